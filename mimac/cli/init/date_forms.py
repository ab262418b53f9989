"""Guessing how a table writes its times."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from mimac.cli.init.draft import Draft
from mimac.cli.init.sample import Sample, bare_name
from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.core.ticks import MISSING, YEAR
from mimac.reading.labels import fold, quoted_list
from mimac.reading.row_faults import Faults
from mimac.reading.values.dates import TICKS_PER_UNIT

Columns = dict[str, Floats]

MAX_AGE = 125
_MAX_FOLLOW_UP_YEARS = 60
_MEANINGS = {
    "dmy": "day first, though month first (mdy) fits too",
    "calendar_year": 'some time in that year, while "year" would mean 1 January',
    "year": "decimal years",
    "yyyymm": "a year and a month",
    "cmc": "century month codes, where 1 is January 1900",
    "excel": 'Excel\'s days from 1900, while "stata" counts from 1960',
    "stata": 'days from 1960, while "excel" counts from 1900',
    "age": "ages",
    "duration": "time since the start",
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
    named = re.search("time|follow|dur|days|weeks|months|years", fold(name))
    return bool(named) and not _has_clear_form(sample, name)


def write_dates(draft: Draft, sample: Sample, names: Sequence[str], birth: str | None) -> None:
    """Write `dates` and `time_unit` for those of the columns whose form is unclear."""
    clear = [name for name in names if _has_clear_form(sample, name)]
    if birth is None:
        # Even decimal years would then be read as ages.
        clear = [name for name in clear if sample.table.date_form(name) != "year"]
    ambiguous = {name: sample.numbers(name) for name in names if name not in clear}
    numeric = {name: numbers for name, numbers in ambiguous.items() if len(numbers)}
    forms = dict.fromkeys((name for name in ambiguous if name not in numeric), "dmy")
    if birth is None:
        forms |= _forms_without_birth(sample, numeric)
    else:
        forms |= _forms_with_birth(sample, numeric, names, birth, bool(clear))
    if used := list(dict.fromkeys(forms.values())):
        for_all = len(used) == 1 and len(forms) == len(names)
        columns = {form: [name for name in forms if forms[name] == form] for form in used}
        comment = "; ".join(
            f"{quoted_list(columns[form])} read as {_MEANINGS[form]}" for form in used
        )
        if birth is None and used == ["duration"]:
            comment += "; no age is known, so `ages` below means that time"
        draft.guess("dates", used[0] if for_all else forms, comment)
    # An age at entry in years often goes with a time under observation in another unit.
    form = "duration" if "duration" in used else "age"
    if columns_in_unit := {name: numeric[name] for name in numeric if forms[name] == form}:
        _write_unit(draft, columns_in_unit, form, alone=not {"age", "duration"} <= set(used))
    if form == "duration":
        _warn_of_whole_ages(
            draft, {name: numeric[name] for name in numeric if forms[name] == "age"}
        )


def _warn_of_whole_ages(draft: Draft, ages: Columns) -> None:
    for name, numbers in ages.items():
        if not (numbers % 1).any():
            draft.warn(
                f"{name!r} holds whole numbers, which are read as exact ages; if they are ages at "
                "the last birthday, add 0.5 in the file, or everybody is half a year too young"
            )


def _forms_without_birth(sample: Sample, numeric: Columns) -> dict[str, str]:
    named = [name for name in numeric if _is_age_name(name)]
    spans = [name for name in numeric if is_elapsed(sample, name) and name not in named]
    lowest = min((numbers.min() for numbers in numeric.values()), default=0)
    highest = max((numbers.max() for numbers in numeric.values()), default=0)
    if not spans and lowest >= 1800 and highest <= 2200:
        return dict.fromkeys(numeric, "year")
    # Time under observation starts at 0 for most, while ages at entry do not.
    are_ages = named or (len(numeric) > 1 and not spans and lowest > 0)
    return {name: "age" if are_ages and name not in spans else "duration" for name in numeric}


def _forms_with_birth(
    sample: Sample, numeric: Columns, names: Sequence[str], birth: str, has_exact_dates: bool
) -> dict[str, str]:
    instants = [name for name in names if not is_elapsed(sample, name)]
    forms = {name: "duration" for name in numeric if name not in instants and len(instants) > 1}
    small = [name for name in numeric if name != birth and np.abs(numeric[name]).max() <= MAX_AGE]
    forms = dict.fromkeys(small, "age") | forms
    if dated := [name for name in numeric if name not in forms]:
        numbers = np.concatenate([numeric[name] for name in dated])
        forms |= dict.fromkeys(dated, _numeric_form(numbers, has_exact_dates))
    return {name: forms[name] for name in numeric}


def _is_age_name(name: str) -> bool:
    return bool(re.search("^age|age$", bare_name(name)))


def _write_unit(draft: Draft, columns_in_unit: Columns, form: str, *, alone: bool) -> None:
    numbers = np.concatenate(list(columns_in_unit.values()))
    given = draft.time_unit or _named_unit(columns_in_unit)
    unit = given or _likely_unit(numbers, form)
    if unit is None:
        problem = f"The times in {quoted_list(list(columns_in_unit))} could be in any unit"
        draft.questions.append((problem, f"--time-unit and one of {', '.join(TICKS_PER_UNIT)}"))
        return
    value = unit if alone else dict.fromkeys(columns_in_unit, unit)
    if given:
        draft.set("time_unit", value)
    elif (form, unit) != ("age", "years"):
        years = numbers.max() * TICKS_PER_UNIT[unit] / YEAR
        comment = f"in {unit}, the greatest {form} is {years:.0f} years"
        draft.guess(
            "time_unit", value, f"{comment}; for another unit, draft again with --time-unit"
        )


def _named_unit(names: Iterable[str]) -> str | None:
    named = {unit for unit in TICKS_PER_UNIT for name in names if unit in bare_name(name)}
    return named.pop() if len(named) == 1 else None


def _likely_unit(numbers: Floats, form: str) -> str | None:
    longest = numbers.max()
    if form == "age":
        return "years" if longest <= MAX_AGE else "months" if longest <= 12 * MAX_AGE else "days"
    if longest > 12 * _MAX_FOLLOW_UP_YEARS:
        return "days"
    return "years" if longest <= _MAX_FOLLOW_UP_YEARS and (numbers % 1).any() else None


def _has_clear_form(sample: Sample, name: str) -> bool:
    try:
        sample.block.dates(name, optional=True, faults=Faults())
    except InputError:
        return False
    return True


def _numeric_form(numbers: Floats, has_exact_dates: bool) -> str:
    lowest, highest = np.quantile(numbers, [0.01, 0.99])
    if lowest >= 1500 and highest <= 2300:
        return "year" if has_exact_dates or (numbers % 1).any() else "calendar_year"
    if lowest >= 1500_01 and highest <= 2300_12:
        return "yyyymm"
    if lowest >= -1200 and highest <= 1800:
        return "cmc"
    return "excel" if lowest > 0 and highest > 27_000 else "stata"
