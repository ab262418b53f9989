"""A study that estimates rates and a life table from histories."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

from mimac.cli.init.draft import Draft
from mimac.cli.init.layout_detection import write_layout
from mimac.cli.init.sample import Sample
from mimac.core import ticks
from mimac.core.errors import InputError
from mimac.histories.adjacent_rows import first_rows
from mimac.histories.episodes import CENSORED, Episodes
from mimac.histories.in_memory import InMemoryHistories, histories_from_frame

MAX_SHARE_DROPPED = 0.1
"""Above this share of faulty rows, a wrong guess is more likely than errors in the data."""


def write_histories(draft: Draft, sample: Sample, layout: str, roles: dict[str, str]) -> None:
    """Finish `[histories]`, try it on the sample, and write the sections that use it."""
    unused = write_layout(draft, sample, layout, roles)
    if draft.questions:
        problems, options = zip(*draft.questions, strict=True)
        mend = f"Draft again with {', and with '.join(options)}"
        raise InputError(". ".join(problems), mend=mend, file=sample.table.name)
    keys = draft.keys["histories"]
    for weight in sample.find("weight", excluding=roles.values()).values():
        draft.suggest("weight", weight, "If this column holds survey weights:")
    strata = [name for name in unused if 2 <= len(sample.labels(name)) <= 12][:2]
    try:
        histories = _read_sample(sample, keys)
        episodes = histories.load()
    except InputError as error:
        draft.warn(f"with these keys, the file cannot be read yet. {error}")
        draft.section("estimate", "Rates by age. Fix the keys above first: run `mimac check`.")
        draft.set("ages", {"from": 0, "to": 100, "by": 5})
        return
    _write_faults(draft, histories, sample.whole)
    _write_estimation(draft, episodes, layout == "panel", strata)


def _read_sample(sample: Sample, keys: dict[str, Any]) -> InMemoryHistories:
    keys = {key: value for key, value in keys.items() if key != "file"} | {"on_fault": "drop"}
    table: Any = sample.table.source.file
    if not sample.whole:
        table = pd.DataFrame({name: sample.block.text(name) for name in sample.table.columns})
        keys = {key: value for key, value in keys.items() if key not in ("sheet", "encoding")}
    with warnings.catch_warnings(action="ignore"):
        return histories_from_frame(table, **keys)


def _write_faults(draft: Draft, histories: InMemoryHistories, whole: bool) -> None:
    dropped = histories.audit.listed.get("dropped", []) if whole else []
    kinds = ", ".join(sorted({fault.kind.replace("_", " ") for fault in dropped if fault.problem}))
    rows = sum(len(fault.rows) for fault in dropped)
    whose = "1 row belongs to a person" if rows == 1 else f"{rows:,} rows belong to persons"
    summary = f"{whose} with faults ({kinds})"
    if not rows:
        draft.suggest(
            "on_fault", "drop", "Faulty rows stop the run, unless their persons are dropped:"
        )
    elif rows <= MAX_SHARE_DROPPED * histories.audit.facts()["rows"]["read"]:
        draft.guess(
            "on_fault", "drop", f"{summary}, and such persons are left out; see also `repairs`"
        )
    else:
        draft.guess(
            "on_fault", "stop", f"{summary}, so a key above may be wrong; run `mimac check`"
        )


def _bands(episodes: Episodes, max_bands: int) -> dict[str, float]:
    """Round bands that cover the episodes, few enough for each to hold some events."""
    first = float(ticks.to_years((episodes.start - episodes.birth).min()))
    last = float(ticks.to_years((episodes.stop - episodes.birth).max()))
    events = int(np.count_nonzero(episodes.destination != CENSORED))
    count = min(max(events // 20, 4), max_bands)
    widths = [0.1, 0.25, 0.5] * (last - first < 5) + [1, 2, 5, 10, 20, 50]
    width = next((width for width in widths if (last - first) / width <= count), 100)
    lowest, highest = math.floor(first / width), math.floor(last / width) + 1
    return {"from": round(lowest * width, 2), "to": round(highest * width, 2), "by": width}


def _write_estimation(draft: Draft, episodes: Episodes, panel: bool, strata: list[str]) -> None:
    ages = _bands(episodes, 4 if panel else 120)
    if panel:
        draft.section("panel", "Rates that fit the states seen at the waves.")
    else:
        draft.section("estimate", "Rates: events over exposure, in each band.")
    draft.set("ages", ages)
    if panel:
        ends = [state for code, state in enumerate(episodes.states) if code not in episodes.origin]
        draft.guess(
            "exact", ends, "these are the states, such as death, whose date is known exactly"
        )
    if strata:
        draft.suggest("by", strata, "For separate rates by group:")
    if len(episodes.states) == 1:
        return
    start = episodes.states[int(np.bincount(episodes.origin[first_rows(episodes)]).argmax())]
    draft.section("life_table", "The years that a person can expect to spend in each state.")
    if panel:
        draft.set("rates", {"panel": True})
    draft.set("from_age", ages["from"])
    draft.set("to_age", ages["to"])
    draft.set("start", {start: 1}, "The share in each state at `from_age`.")
    draft.suggest("bootstrap", 1000, "For confidence intervals:")
