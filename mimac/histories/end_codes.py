"""Dates such as 2099-12-31, which registers write for an episode that has not ended."""

import datetime
from collections import Counter
from collections.abc import Mapping

import numpy as np

from mimac.core.errors import InputError, warn
from mimac.core.ticks import YEAR, Ticks
from mimac.study.histories import Histories

MAX_GAP_YEARS = 5
"""A year is suspect if more than this many years separate it from all earlier dates. Simulated
histories leave no such gap."""
MAX_TYPO_SHARE = 0.001
"""Up to this share of the rows, such dates are more likely to be typing errors than codes."""


def future_years(times: Ticks) -> Counter[int]:
    """How many of the dates are in each future year."""
    next_year = (datetime.date.today().year + 1) * YEAR
    if not len(times) or times.max() < next_year:
        return Counter()
    counts = np.bincount(times[times >= next_year] // YEAR)
    return Counter({int(year): int(counts[year]) for year in np.flatnonzero(counts)})


def refuse_end_codes(years: Mapping[int, int], rows: int, section: Histories) -> None:
    """Raise an error for isolated future dates. Dropping their persons would drop the survivors."""
    until = section.observed_until or 0
    known = until.year if isinstance(until, datetime.date) else until
    latest = max(datetime.date.today().year, known)
    for year, count in sorted(years.items()):
        if year <= latest + MAX_GAP_YEARS:
            latest = max(latest, year)
            continue
        dates = "1 date is" if count == 1 else f"{count:,} dates are"
        problem = f"{dates} in the year {year}, long after today and after all others"
        if count <= MAX_TYPO_SHARE * rows:
            warn(f"In the histories, {problem}.")
            continue
        raise InputError(
            problem,
            mend="If that is a code for no end, list it under `missing` as the file writes it, and "
            "set `observed_until`. If observation really lasts that long, set "
            "`observed_until` to its end",
            key="histories.missing",
        )
