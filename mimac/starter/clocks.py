"""Guessing how a table writes its times."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from mimac.core.errors import InputError
from mimac.core.ticks import MISSING
from mimac.reading.faults import Faults
from mimac.reading.labels import fold
from mimac.starter.draft import Draft
from mimac.starter.sample import Sample

OLDEST = 125
_MEANINGS = {
    "dmy": "the dates fit both day first (dmy) and month first (mdy)",
    "calendar_year": 'whole years are taken for some time in that year; "year" means 1 January',
    "year": "the numbers are taken for decimal years",
    "yyyymm": "the numbers are taken for a year and a month",
    "cmc": "the numbers are taken for century month codes, where 1 is January 1900",
    "excel": 'the numbers are taken for Excel\'s days from 1900; "stata" counts from 1960',
    "stata": 'the numbers are taken for days from 1960; "excel" counts from 1900',
    "age": "the times are taken for ages",
    "duration": "the times are taken for durations; where no age is known, `ages` divides these",
}


def looks_dated(sample: Sample, name: str) -> bool:
    """Whether a column holds dates, by its cells or, for bare numbers, by its name."""
    try:
        times = sample.block.dates(name, optional=True, faults=(faults := Faults()))
    except InputError:
        return not len(sample.numbers(name)) or bool(re.search("dat|year", fold(name)))
    return bool((times != MISSING).sum() > 4 * faults.mask(len(times)).sum())


def is_elapsed(sample: Sample, name: str) -> bool:
    """Whether a column seems to hold time under observation."""
    return bool(re.search("time|follow|dur", fold(name))) and not _is_evident(sample, name)


def write_dates(draft: Draft, sample: Sample, names: Sequence[str], birth: str | None) -> None:
    """Write `dates` and `time_unit` for those of the columns whose form is in doubt."""
    doubtful = {name: sample.numbers(name) for name in names if not _is_evident(sample, name)}
    bare = {name: numbers for name, numbers in doubtful.items() if len(numbers)}
    forms = dict.fromkeys((name for name in doubtful if name not in bare), "dmy")
    if birth is None:
        aged = "age" in fold(" ".join(bare))
        # An age at entry often goes with a follow-up time in another unit.
        spans = [name for name in bare if is_elapsed(sample, name) and "age" not in fold(name)]
        elapsed = spans if aged and spans else list(bare)
        forms |= dict.fromkeys(bare, "age" if aged else "duration")
        forms |= dict.fromkeys(spans, "duration")
    else:
        placed = [name for name in names if not is_elapsed(sample, name)]
        elapsed = [name for name in bare if name not in placed and len(placed) > 1]
        rest = [name for name in bare if name not in elapsed]
        ages = [name for name in rest if name != birth and np.abs(bare[name]).max() <= OLDEST]
        dated = [bare[name] for name in rest if name not in ages]
        form = _numeric_form(np.concatenate(dated), len(doubtful) < len(names)) if dated else ""
        forms |= {name: "age" if name in ages else form for name in rest}
        forms |= dict.fromkeys(elapsed, "duration")
    used = list(dict.fromkeys(forms.values()))
    if used:
        for_all = len(used) == 1 and len(forms) == len(names)
        draft.guess(
            "dates", used[0] if for_all else forms, "; ".join(map(_MEANINGS.__getitem__, used))
        )
    if elapsed:
        longest = max(bare[name].max() for name in elapsed)
        unit = "years" if longest <= OLDEST else "months" if longest <= 500 else "days"
        units = dict.fromkeys(elapsed, unit) if {"age", "duration"} <= set(used) else unit
        draft.guess("time_unit", units, "the unit may be years, months, weeks or days")


def _is_evident(sample: Sample, name: str) -> bool:
    try:
        sample.block.dates(name, optional=True, faults=Faults())
    except InputError:
        return False
    return True


def _numeric_form(numbers: np.ndarray, beside_exact: bool) -> str:
    lowest, highest = np.quantile(numbers, [0.01, 0.99])
    if lowest >= 1500 and highest <= 2300:
        return "year" if beside_exact or (numbers % 1).any() else "calendar_year"
    if lowest >= 1500_01 and highest <= 2300_12:
        return "yyyymm"
    if lowest >= -1200 and highest <= 1800:
        return "cmc"
    return "excel" if lowest > 0 and highest > 27_000 else "stata"
