"""Days of the calendar as ticks, from counts of days and from text."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mimac.core import ticks
from mimac.core.arrays import Integers, Mask
from mimac.core.jit import kernel
from mimac.core.ticks import MISSING, MONTH, YEAR, Ticks
from mimac.reading import arrow_cells
from mimac.reading.column import Column

UNREADABLE, IMPOSSIBLE, SHORT_YEAR, YEAR_ALONE = MISSING + 1, MISSING + 2, MISSING + 3, MISSING + 4
"""In place of a tick: why a cell gave none."""

FIRST_DAY, LAST_DAY = -719_162, 2_932_896
"""1 January of year 1 and 31 December 9999, in days since 1970."""

_MONTHS = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
)
_TIME = (
    r"(?:(?:t|,? +|:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|[-+]\d\d(?::?\d\d)?)?)?"
)
_SEPARATOR, _NAME = r"(?:[-/]|\. ?| )", r"(?P<name>[a-zäéûç]{3,})\.?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4})"
_YEAR_FIRST = rf"{_YEAR}{_SEPARATOR}(?P<month>\d\d?){_SEPARATOR}(?P<day>\d\d?)\.?{_TIME}"
_YEAR_LAST = rf"(?P<day>\d\d?){_SEPARATOR}(?P<month>\d\d?){_SEPARATOR}{_YEAR}\.?{_TIME}"
_SPELLINGS = (
    _YEAR_FIRST,
    _YEAR_LAST,
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d){_TIME}",
    rf"{_DAY}{_SEPARATOR}?{_NAME},?{_SEPARATOR}?{_YEAR}{_TIME}",
    rf"{_NAME} {_DAY},? {_YEAR}{_TIME}",
    rf"{_YEAR}[-/m](?P<month>\d\d?)",
    rf"(?P<month>\d\d?)[-/.]{_YEAR}",
    rf"{_NAME}{_SEPARATOR}?{_YEAR}",
    _YEAR,
)
_TWO_DIGIT_YEAR = rf"(?:\d\d?{_SEPARATOR}(?:\d\d?|[a-z]{{3}}){_SEPARATOR}|[a-z]{{3}}-)\d\d(?: .*)?"


def from_days(days: NDArray[Any]) -> Ticks:
    """Days since 1970 as ticks. A fraction is the time of day, and NaN is missing."""
    first, last = _day_range(days)
    dates = np.arange(first, max(last, first) + 1).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    starts = ticks.from_calendar(year + 1970, month + 1, (dates - months).astype(np.int64) + 1)
    return _look_up(days, first, starts, MONTH // ticks.DAYS_IN_MONTH[month])


@kernel
def _day_range(days: NDArray[Any]) -> tuple[int, int]:
    first, last = LAST_DAY, FIRST_DAY
    for day in days:
        if FIRST_DAY <= day < LAST_DAY + 1:
            first, last = min(first, int(np.floor(day))), max(last, int(np.floor(day)))
    return first, last


@kernel
def _look_up(days: NDArray[Any], first: int, starts: Ticks, lengths: Ticks) -> Ticks:
    times = np.empty(len(days), np.int64)
    for row in range(len(days)):
        day = days[row]
        if FIRST_DAY <= day < LAST_DAY + 1:
            whole = int(np.floor(day))
            times[row] = starts[whole - first]
            if day != whole:
                times[row] += int((day - whole) * lengths[whole - first] + 1e-3)
        else:
            times[row] = MISSING if day != day else IMPOSSIBLE
    return times


def from_typed(dates: pa.Array) -> Ticks:
    """Dates or timestamps as ticks, in the local time of their zone."""
    if pa.types.is_date32(dates.type):
        return from_days(np.asarray(dates.view(pa.int32())))
    if getattr(dates.type, "tz", None):
        dates = pc.local_timestamp(dates)
    seconds = dates.cast(pa.timestamp("s"), safe=False).view(pa.int64())
    return from_days(np.asarray(seconds) / 86_400)


def from_parts(year: NDArray[Any], month: NDArray[Any], day: NDArray[Any]) -> Ticks:
    """The start of each day, or `IMPOSSIBLE` where the calendar has none."""
    known = np.clip(month, 1, 12)
    exists = (month == known) & (year >= 1) & (year <= 9999) & (day >= 1)
    exists &= day <= _month_length(year, known)
    return np.where(exists, ticks.from_calendar(year, known, day), IMPOSSIBLE)


def _month_length(year: NDArray[Any], month: NDArray[Any]) -> Integers:
    leap = (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))
    return ticks.DAYS_IN_MONTH[month - 1] - ((month == 2) & ~leap)


def day_widths(times: Ticks) -> Ticks:
    """From the start of each tick's day to the start of the next."""
    year, month = times // YEAR, times % YEAR // MONTH + 1
    day = ((times % MONTH + 1) * ticks.DAYS_IN_MONTH[month - 1] - 1) // MONTH + 1
    following = np.where(
        day >= _month_length(year, month),
        year * YEAR + month * MONTH,
        ticks.from_calendar(year, month, day + 1),
    )
    return following - ticks.from_calendar(year, month, day)


def from_text(text: pa.Array, column: Column, form: str, clip: bool) -> tuple[Ticks, Ticks]:
    """Written dates as the starts and widths of their days, months or years."""
    text = pc.utf8_lower(text)
    unparsed = arrow_cells.not_null(text).copy()
    starts, widths = np.where(unparsed, UNREADABLE, MISSING), np.zeros(len(text), np.int64)
    for spelling in _SPELLINGS:
        if not unparsed.any() or (spelling is _YEAR_LAST and form == "iso"):
            continue
        fits, parts = _extract(text.filter(unparsed), spelling)
        rows = np.flatnonzero(unparsed)[fits]
        if spelling is _YEAR_LAST and len(rows) and _order(parts, column, form, text) == "mdy":
            parts["day"], parts["month"] = parts["month"], parts["day"]
        starts[rows], widths[rows] = _from_fields(parts, clip)
        unparsed[rows] = False
    if unparsed.any():
        starts[unparsed & arrow_cells.matches(text, _TWO_DIGIT_YEAR)] = SHORT_YEAR
    return starts, widths


def _extract(text: pa.Array, spelling: str) -> tuple[Mask, dict[str, Ticks]]:
    groups = pc.extract_regex(text, f"^{spelling}$")
    fits, parts = arrow_cells.not_null(groups), {}
    for name, field in zip(groups.type.names, groups.filter(fits).flatten(), strict=True):
        indices, words = arrow_cells.factorise(field)
        numbers = np.array([_number(name, word) for word in words[:-1].to_pylist()], np.int64)
        parts["month" if name == "name" else name] = numbers[indices]
    return fits, parts


def _number(field: str, word: str) -> int:
    if field == "name":
        return _month_number(word)
    return ("", "am", "pm").index(word) if field == "half" else int(word or 0)


def _month_number(word: str) -> int:
    numbers = {
        number
        for names in _MONTHS
        for number, name in enumerate(names.split(), start=1)
        if name.startswith(word)
    }
    return numbers.pop() if len(numbers) == 1 else 0


def _from_fields(parts: dict[str, Ticks], clip: bool) -> tuple[Ticks, Ticks]:
    year, ones = parts["year"], np.ones_like(parts["year"])
    month, day = parts.get("month", ones), parts.get("day", ones)
    starts = from_parts(year, month, clip_days(year, month, day) if clip else day)
    if "day" not in parts:
        return starts, ones * (MONTH if "month" in parts else YEAR)
    hour = np.where(parts["half"], parts["hour"] % 12 + 12 * (parts["half"] - 1), parts["hour"])
    seconds = hour * 3600 + parts["minute"] * 60 + parts["second"]
    exists = (starts != IMPOSSIBLE) & (seconds < 86_400) & (parts["minute"] < 60)
    within = seconds * (MONTH // ticks.DAYS_IN_MONTH[np.clip(month, 1, 12) - 1]) // 86_400
    return np.where(exists, starts + within, IMPOSSIBLE), day_widths(np.where(exists, starts, 0))


def clip_days(year: NDArray[Any], month: NDArray[Any], day: NDArray[Any]) -> NDArray[Any]:
    """Days such as 30 February moved to their month's last day."""
    return np.where(day <= 31, np.minimum(day, _month_length(year, np.clip(month, 1, 12))), day)


def _count_unambiguous(parts: dict[str, Ticks]) -> dict[str, int]:
    """How many dates can only be day first, and how many only month first."""
    first, second = parts["day"], parts["month"]
    return {
        "dmy": int(((first > 12) & (first <= 31) & (second >= 1) & (second <= 12)).sum()),
        "mdy": int(((second > 12) & (second <= 31) & (first >= 1) & (first <= 12)).sum()),
    }


def _order(parts: dict[str, Ticks], column: Column, form: str, text: pa.Array) -> str:
    if form in ("dmy", "mdy"):
        return form
    if arrow_cells.matches(text, _YEAR_FIRST).any():
        raise column.error(
            "has the year first in some rows and last in others. A spreadsheet leaves dates so "
            "when it has swapped the day and month of some",
            mend='Check the dates against their source, then set `dates = "dmy"` or `"mdy"`',
            setting="dates",
        )
    order = column.decide_once(_find_order)
    if _count_unambiguous(parts)["mdy" if order == "dmy" else "dmy"]:
        raise column.error(
            "has the day first in some rows and the month first in others",
            mend='Set `dates = "dmy"` or `dates = "mdy"` to have the other rows listed',
            setting="dates",
        )
    return order


def _find_order(column: Column) -> str:
    """The order of the column's first unambiguous dates. `_order` checks the rest against it."""
    order_matters = False
    for text in filter(arrow_cells.is_text, column.distinct_values()):
        parts = _extract(pc.utf8_lower(text), _YEAR_LAST)[1]
        unambiguous = _count_unambiguous(parts)
        if any(unambiguous.values()):
            return max(unambiguous, key=unambiguous.__getitem__)
        order_matters |= bool((parts["day"] != parts["month"]).any())
    if order_matters:
        raise column.error(
            "is ambiguous: its dates fit both day first and month first",
            mend='Set `dates = "dmy"` for day first, or `dates = "mdy"` for month first',
            setting="dates",
        )
    return "dmy"
