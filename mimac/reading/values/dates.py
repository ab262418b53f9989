"""Times in every form, as ticks."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mimac.core.arrays import Floats
from mimac.core.jit import kernel
from mimac.core.ticks import MISSING, MONTH, YEAR, Ticks
from mimac.reading import arrow_cells
from mimac.reading.column import Column, time_unit_of
from mimac.reading.values import calendar
from mimac.reading.values.calendar import IMPOSSIBLE, UNREADABLE, YEAR_ALONE
from mimac.reading.values.numerals import is_numeral, to_numbers

DAY = -1
"""In place of a width: that of each date's own day."""

_TEXT_FORMS = ("iso", "dmy", "mdy")
_EPOCHS = {"stata": -3_653, "sas": -3_653, "excel": -25_569}
TICKS_PER_UNIT = {"years": YEAR, "months": MONTH, "weeks": YEAR * 7 / 365.25, "days": YEAR / 365.25}
_MAX_TICKS = 10_000 * YEAR


def form_of(column: Column, default: str | None = None) -> str:
    """The form declared for a column, or the only one that fits it.

    `default` is the form of bare numbers where none is declared. `calendar` stands for dates
    that are typed as such, or written in a way that `calendar.from_text` knows.
    """
    declared = _declared(column)
    if declared:
        return declared
    detected = column.decide_once(_find_form)
    if detected == "calendar":
        return detected
    if default or detected != "numbers":
        return default or detected
    raise column.error(
        "holds bare numbers, which could be dates of several forms",
        mend="Set `dates` to year (decimal years), calendar_year (the year alone), cmc, yyyymm, "
        "stata, sas, excel, age or duration",
        setting="dates",
    )


def _declared(column: Column) -> str | None:
    forms = column.source.dates
    return column.entry(forms) if isinstance(forms, dict) else forms


def _find_form(column: Column) -> str:
    form = "calendar"
    for values in column.distinct_values():
        if arrow_cells.is_text(values) and len(values):
            numeric = is_numeral(values)
            if numeric.mean() <= 0.5 or arrow_cells.matches(values, r"\d{4}-\d\d.*").any():
                return "calendar"
            values = values.filter(numeric)
        numbers = to_numbers(values, column)
        numbers = numbers[np.isfinite(numbers)]
        if not len(numbers):
            continue
        form, median = "numbers", np.median(numbers)
        if 1500_01_01 <= median <= 2300_12_31:
            return "yyyymmdd"
        if numbers.min() < 1500 or numbers.max() > 2300:
            break
        # Two decimals that never pass 12 may as well be months.
        hundredths = np.round(numbers % 1 * 100, 6)
        if ((hundredths > 12) | (hundredths % 1 != 0)).any():
            return "year"
    return form


def to_times(
    values: pa.Array, column: Column, *, default: str | None = None, clip: bool = False
) -> tuple[Ticks, Ticks | int]:
    """Each time at its place in its interval, and the intervals' widths (0 where exact).

    A cell that gives no time gets `MISSING` or one of the reasons in `calendar`.
    """
    column.refuse_recode()
    values, declared = arrow_cells.simplify_type(values), _declared(column)
    if arrow_cells.is_text(values) and declared in (None, *_TEXT_FORMS):
        clean = arrow_cells.cast_or_none(values, pa.date32())
        values = values if clean is None else clean
    if arrow_cells.is_date(values):
        if declared in ("age", "duration"):
            raise column.error(
                f"holds dates, not {declared}s",
                mend='Give `dates` a form for each column, as in `{ birth = "iso", stop = "age" }`',
                setting="dates",
            )
        return _from_typed(values, column), DAY
    form = form_of(column, default)
    if form in ("calendar", *_TEXT_FORMS):
        return _from_text(values, column, form, clip)
    if form in ("yyyymmdd", "yyyymm"):
        indices, digits = arrow_cells.factorise(values)
        times, width = _from_digits(to_numbers(digits, column), form, clip)
        return _placed(times, width, column)[indices], width
    is_plain = arrow_cells.is_number(values) and not values.null_count and not column.source.missing
    numbers = values.to_numpy() if is_plain else to_numbers(values, column)
    return _from_numbers(numbers, column, form)


def _from_typed(values: pa.Array, column: Column) -> Ticks:
    times = calendar.from_typed(values)
    for code in column.source.missing or ():
        day = arrow_cells.cast_or_none(pa.array([code]), pa.date32())
        if day is not None:
            start = calendar.from_typed(day)
            times[(times >= start) & (times < start + calendar.day_widths(start))] = MISSING
    return times


def _from_text(values: pa.Array, column: Column, form: str, clip: bool) -> tuple[Ticks, Ticks]:
    indices, text = arrow_cells.factorise(values)
    starts, widths = calendar.from_text(
        arrow_cells.trimmed(text, column.missing), column, form, clip
    )
    if column.source.date_place is None:
        starts[widths == YEAR] = YEAR_ALONE
    return _placed(starts, widths, column)[indices], widths[indices]


def _from_digits(numbers: Floats, form: str, clip: bool) -> tuple[Ticks, int]:
    whole = (numbers >= 1000_01) & (numbers < 1e8) & (numbers == np.floor(numbers))
    digits = np.where(whole, numbers, 0).astype(np.int64)
    digits = digits if form == "yyyymmdd" else digits * 100 + 1
    year, month, day = digits // 10_000, digits // 100 % 100, digits % 100
    times = calendar.from_parts(year, month, calendar.clip_days(year, month, day) if clip else day)
    times[~whole | (year < 1000)] = UNREADABLE
    times[np.isnan(numbers)] = MISSING
    return times, DAY if form == "yyyymmdd" else MONTH


def _from_numbers(numbers: NDArray[Any], column: Column, form: str) -> tuple[Ticks, int]:
    if form in _EPOCHS:
        days = numbers.astype(np.float64) + _EPOCHS[form]
        if form == "excel":
            # Excel counts a 29 February 1900, which did not exist, and has no earlier years.
            days = np.where(numbers < 61, days + 1, days)
            days[(numbers < 1) | (np.floor(numbers) == 60)] = calendar.FIRST_DAY - 1
        return np.where(np.isinf(numbers), UNREADABLE, calendar.from_days(days)), DAY
    unit, origin, width = {
        "cmc": (MONTH, 1900 * YEAR - MONTH, MONTH),
        "calendar_year": (YEAR, 0, YEAR),
        "year": (YEAR, 0, 0),
    }.get(form, (TICKS_PER_UNIT[time_unit_of(column.source, column.name)], 0, 0))
    offset = origin + int(_offsets(width, column))
    return _scale(numbers, float(unit), offset, form == "calendar_year"), width


@kernel
def _scale(numbers: NDArray[Any], unit: float, offset: int, whole: bool) -> Ticks:
    times = np.empty(len(numbers), np.int64)
    for row in range(len(numbers)):
        number = np.float64(numbers[row])
        scaled = np.rint(number * unit)
        if abs(scaled) < _MAX_TICKS and not (whole and number != np.floor(number)):
            times[row] = np.int64(scaled) + offset
        elif number != number:
            times[row] = MISSING
        else:
            times[row] = IMPOSSIBLE if abs(number) < np.inf and not whole else UNREADABLE
    return times


def _offsets(widths: Ticks | int, column: Column) -> Ticks:
    """How far into its month or year a date is placed. The end is the last tick inside it."""
    place, widths = column.source.date_place, np.asarray(widths)
    if place is None:
        return np.where(widths == YEAR, YEAR // 2, 0)
    offsets = {"start": widths * 0, "middle": widths // 2, "end": widths - 1}[place]
    return np.where(widths >= MONTH, offsets, 0)


def _placed(starts: Ticks, widths: Ticks | int, column: Column) -> Ticks:
    return np.where(starts > YEAR_ALONE, starts + _offsets(widths, column), starts)
