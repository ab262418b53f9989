"""Time as an integer, so that birthdays and ties are exact and partitions add up exactly.

Tick 0 is 1 January of year 0. Every year has the same number of ticks, every month a twelfth of
them, and every day the same place in its month. February always has room for its 29th.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Ticks = NDArray[np.int64]

YEAR = 12_000_000
MONTH = YEAR // 12
DAY = YEAR / 365.25
MISSING = int(np.iinfo(np.int64).min)
DAYS_IN_MONTH = np.array([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def from_years(years: ArrayLike) -> Ticks:
    """Decimal years, ages or durations as ticks; NaN becomes `MISSING`."""
    scaled = np.rint(np.asarray(years, dtype=np.float64) * YEAR)
    return np.where(np.isnan(scaled), MISSING, scaled).astype(np.int64)


def to_years(ticks: ArrayLike) -> NDArray[np.float64]:
    """Ticks as decimal years; `MISSING` becomes NaN."""
    values = np.asarray(ticks)
    return np.where(values == MISSING, np.nan, values / YEAR)


def from_calendar(year: ArrayLike, month: ArrayLike, day: ArrayLike) -> Ticks:
    """The start of each day. Months and days count from 1."""
    years, months, days = (np.asarray(part, dtype=np.int64) for part in (year, month, day))
    return years * YEAR + (months - 1) * MONTH + (days - 1) * MONTH // DAYS_IN_MONTH[months - 1]


def on_whole_days(spans: Ticks) -> Ticks:
    """Durations between rounded times, corrected where they are one tick off a whole day.

    A day is not a whole number of ticks, so two equal numbers of days might otherwise not tie.
    """
    whole = np.rint(np.rint(spans / DAY) * DAY).astype(np.int64)
    return np.where(np.abs(whole - spans) <= 1, whole, spans)
