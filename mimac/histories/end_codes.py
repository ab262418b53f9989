"""Dates such as 2099-12-31, which registers write for an episode that has not ended."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Mapping

import numpy as np

from mimac.core.errors import InputError, warn
from mimac.core.ticks import YEAR, Ticks
from mimac.study.histories import Histories

APART = 5
"""The years without a date that set a code apart. Simulated histories leave no such gap."""
SLIPS = 0.001
"""Up to this many for each row, such dates are likelier to be slips of the keyboard."""


def future_years(times: Ticks) -> Counter[int]:
    """How many of the dates lie in each year to come."""
    next_year = (datetime.date.today().year + 1) * YEAR
    if not len(times) or times.max() < next_year:
        return Counter()
    counts = np.bincount(times[times >= next_year] // YEAR)
    return Counter({int(year): int(counts[year]) for year in np.flatnonzero(counts)})


def refuse_end_codes(years: Mapping[int, int], rows: int, section: Histories) -> None:
    """Stop at future dates that stand apart. Dropping their persons would drop the survivors."""
    until = section.observed_until or 0
    known = until.year if isinstance(until, datetime.date) else until
    latest = max(datetime.date.today().year, known)
    for year, count in sorted(years.items()):
        if year <= latest + APART:
            latest = max(latest, year)
            continue
        dates = "1 date lies" if count == 1 else f"{count:,} dates lie"
        problem = f"{dates} in the year {year}, long after today and after all others"
        if count <= SLIPS * rows:
            warn(f"Of the histories, {problem}.")
            continue
        raise InputError(
            problem,
            mend="If that is a code for no end, list it under `missing` as the file writes it, and "
            "set `observed_until`. If observation does go on so long, say so with `observed_until`",
            key="histories.missing",
        )
