"""Rows in memory, converted a column at a time into checked arrays."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.core.ticks import MISSING, Ticks
from mimac.reading import arrow_cells
from mimac.reading.column import Column, WholeTable
from mimac.reading.labels import fold, mask_digits, quoted_list, tidy
from mimac.reading.row_faults import Fault, Faults
from mimac.reading.slices import FileSlice
from mimac.reading.values import calendar, categories, dates, ids
from mimac.reading.values.band_labels import to_intervals
from mimac.reading.values.numerals import to_numbers

_DATE_FAULTS = {
    calendar.UNREADABLE: (
        "unreadable_date",
        "is not a date in the expected form",
        "Correct it, or set `dates` to the form that the file uses",
    ),
    calendar.IMPOSSIBLE: (
        "impossible_date",
        "is a date that does not exist",
        "Correct it, list it under `missing` if it is a code, or check the form in `dates`",
    ),
    calendar.SHORT_YEAR: (
        "unreadable_date",
        "has a year of two digits, so its century is unknown",
        "Save the file with years of four digits",
    ),
    calendar.YEAR_ALONE: (
        "unreadable_date",
        "is a year alone",
        'Set `dates = "calendar_year"`, or `date_place` if only some dates are so coarse',
    ),
}


def _join(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """One array that the caller may write to."""
    return arrays[0] if len(arrays) == 1 and arrays[0].flags.writeable else np.concatenate(arrays)


class Block:
    """Some columns of some rows of a table.

    A conversion raises `InputError` at bad cells, or records them in `faults` where that is
    given. Bad cells, and the missing ones of an `optional` column, come back as -1, NaN or
    `ticks.MISSING`.
    """

    def __init__(
        self, whole_table: WholeTable, slices: Sequence[FileSlice], names: Sequence[str]
    ) -> None:
        self._whole_table, self._slices = whole_table, slices
        unique = list({fold(name): name for name in names}.values())
        self._loaded = [file_slice.load(unique) for file_slice in slices]
        self._positions = {fold(name): position for position, name in enumerate(unique)}
        self._ends = np.cumsum([0, *(file_slice.slice.rows for file_slice in slices)])
        files = {file_slice.file for file_slice in slices}
        self.file: str = files.pop() if len(files) == 1 else whole_table.name

    def __len__(self) -> int:
        return int(self._ends[-1])

    @cached_property
    def rows(self) -> NDArray[np.int64]:
        """Each row's number in its file."""
        parts = [
            np.arange(part.slice.first_row, part.slice.first_row + part.slice.rows)
            if numbers is None
            else numbers
            for part, (_, numbers) in zip(self._slices, self._loaded, strict=True)
        ]
        return _join(parts or [np.empty(0, np.int64)])

    def has(self, name: str) -> bool:
        """Whether the column was read."""
        return fold(name) in self._positions

    def error(self, position: int, problem: str, *, mend: str) -> InputError:
        """An error that names the file and row at `position`."""
        file = self._slices[int(np.searchsorted(self._ends, position, side="right")) - 1].file
        return InputError(problem, mend=mend, file=file, row=int(self.rows[position]))

    def flag(
        self,
        bad: NDArray[np.bool_],
        *,
        kind: str,
        problem: str,
        mend: str,
        faults: Faults | None = None,
    ) -> None:
        """Raise at the rows that are `bad`, if there are any, or record them in `faults`."""
        if not bad.any():
            return
        recorded = Faults() if faults is None else faults
        for file_slice, start, stop in zip(self._slices, self._ends, self._ends[1:], strict=False):
            positions = start + np.flatnonzero(bad[start:stop])
            if len(positions):
                recorded.add(
                    Fault(kind, problem, mend, file_slice.file, self.rows[positions], positions)
                )
        if faults is None:
            raise recorded.error()

    def text(self, name: str) -> NDArray[np.object_]:
        """The cells as trimmed strings, empty where blank."""
        parts = []
        for chunk in self._chunks(name):
            shown = (
                chunk.field("label")
                if arrow_cells.is_labelled(chunk)
                else arrow_cells.simplify_type(chunk)
            )
            indices, values = arrow_cells.factorise(shown)
            parts.append(np.asarray(arrow_cells.trimmed(values, ()).fill_null(""))[indices])
        return _join(parts)

    def categories(
        self,
        name: str,
        allowed: Sequence[str] | None = None,
        optional: bool = False,
        *,
        keep: Sequence[str] = (),
        faults: Faults | None = None,
    ) -> tuple[NDArray[np.int32], tuple[str, ...]]:
        """Codes, and their labels: `allowed`, or else those that occur, sorted.

        `NA` and the like are missing only in an `optional` column, and not if `allowed` or `keep`
        has them, or if the other values show that `NA` is a name. The key `missing` overrides this.
        """
        column = self._column(name)
        parts = [categories.find_spellings(chunk, column) for chunk in self._chunks(name)]
        missing: Sequence[str] | None = column.source.missing
        if missing is None and allowed is not None:
            missing = arrow_cells.MISSING_LABELS
        if missing is None:
            markers = categories.default_missing_markers(parts, column) if optional else ()
            missing = [marker for marker in markers if marker not in keep]
        labels = categories.labels_in(parts, missing) if allowed is None else tuple(allowed)
        tables = [
            categories.encode(part, labels, missing, given=allowed is not None) for part in parts
        ]
        pairs = list(zip(parts, tables, strict=True))
        codes = _join([categories.expand(table, part.indices) for part, table in pairs])
        unknown = {
            mask_digits(tidy(part.names[index][0])): None
            for part, table in pairs
            for index in np.flatnonzero(table == categories.UNKNOWN)
        }
        if not optional and len(codes) and codes.min() < 0:
            self._flag_missing(codes == categories.ABSENT, name, faults)
        if unknown:
            self.flag(
                codes == categories.UNKNOWN,
                kind="unknown_category",
                problem=f"Column {name!r} has an unknown category: {quoted_list(list(unknown), 3)}",
                mend=f"Use one of {quoted_list(labels)}, or map it to one with `recode`",
                faults=faults,
            )
            codes[codes < 0] = categories.ABSENT
        return codes, labels

    def numbers(self, name: str, optional: bool = False, *, faults: Faults | None = None) -> Floats:
        """Finite floats."""
        numbers = _join([to_numbers(chunk, self._column(name)) for chunk in self._chunks(name)])
        mend = "Write a plain number, or list the codes for missing values under `missing`"
        return self._finite(numbers, name, optional, faults, "a number", mend)

    def ages(self, name: str, *, faults: Faults | None = None) -> tuple[Floats, Floats]:
        """Lower and upper edges: `5-9` is (5, 10), `85+` is (85, inf) and `37` is (37, NaN)."""
        mend = "Write it like 37, 5-9 or 85+, and take out rows of totals"
        return self._intervals(name, False, faults, "an age or an age group", mend)

    def periods(self, name: str, *, faults: Faults | None = None) -> tuple[Floats, Floats]:
        """As `ages`. The next period shows whether `2020-2025` ends on 1 January 2025."""
        mend = "Write it like 2020 or 2020-2025, and take out rows of totals"
        return self._intervals(name, True, faults, "a year or a period", mend)

    def dates(
        self,
        name: str,
        optional: bool = False,
        *,
        default: str | None = None,
        clip: bool = False,
        faults: Faults | None = None,
    ) -> Ticks:
        """Ticks, with coarse dates at their `date_place`.

        `default` is the form of bare numbers when the source declares none. With `clip`, a day
        such as 30 February becomes its month's last day.
        """
        times = _join([times for times, _ in self._times(name, default, clip)])
        if len(times) and times.min() <= calendar.YEAR_ALONE:
            if not optional:
                self._flag_missing(times == MISSING, name, faults)
            for reason, (kind, problem, mend) in _DATE_FAULTS.items():
                problem = f"The value in column {name!r} {problem}"
                self.flag(times == reason, kind=kind, problem=problem, mend=mend, faults=faults)
            times[times <= calendar.YEAR_ALONE] = MISSING
        return times

    def date_widths(self, name: str, *, default: str | None = None, clip: bool = False) -> Ticks:
        """The length of each date's day, month or year, and 0 where it is exact or missing."""
        parts = []
        for times, widths in self._times(name, default, clip):
            known = times > calendar.YEAR_ALONE
            if isinstance(widths, int) and widths == dates.DAY:
                widths = calendar.day_widths(np.where(known, times, 0))
            parts.append(np.where(known, widths, 0))
        return _join(parts)

    def ids(self, name: str, *, faults: Faults | None = None) -> NDArray[np.uint64]:
        """Hashed keys. `7`, `"7"` and `7.0` are one person, and `"007"` is another."""
        parts = [ids.to_keys(chunk, self._column(name)) for chunk in self._chunks(name)]
        keys, status = (_join(arrays) for arrays in zip(*parts, strict=True))
        if status.any():
            self._flag_missing(status == ids.ABSENT, name, faults)
            self.flag(
                status == ids.ROUNDED,
                kind="rounded_id",
                problem=f"The id in column {name!r} was kept as a number and lost its last digits",
                mend="Export the ids again, as text",
                faults=faults,
            )
        return keys

    def _column(self, name: str) -> Column:
        return Column(name, self._whole_table)

    def _chunks(self, name: str) -> list[pa.Array]:
        position = self._positions[fold(name)]
        chunks = [chunk for columns, _ in self._loaded for chunk in columns[position].chunks]
        if any(chunk.type.num_fields and not arrow_cells.is_labelled(chunk) for chunk in chunks):
            mend = "Name a column that has one value in each row"
            raise self._column(name).error("holds lists or records", mend=mend, setting="columns")
        return [chunk for chunk in chunks if len(chunk)] or [pa.array([], pa.string())]

    def _times(self, name: str, default: str | None, clip: bool) -> list[tuple[Ticks, Ticks | int]]:
        column, chunks = self._column(name), self._chunks(name)
        return [dates.to_times(chunk, column, default=default, clip=clip) for chunk in chunks]

    def _intervals(
        self, name: str, periods: bool, faults: Faults | None, what: str, mend: str
    ) -> tuple[Floats, Floats]:
        column = self._column(name)
        parts = [to_intervals(chunk, column, periods=periods) for chunk in self._chunks(name)]
        lower, upper = (_join(edges) for edges in zip(*parts, strict=True))
        return self._finite(lower, name, False, faults, what, mend), upper

    def _finite(
        self,
        numbers: Floats,
        name: str,
        optional: bool,
        faults: Faults | None,
        what: str,
        mend: str,
    ) -> Floats:
        if np.isfinite(numbers).all():
            return numbers
        if not optional:
            self._flag_missing(np.isnan(numbers), name, faults)
        bad, problem = np.isinf(numbers), f"The value in column {name!r} is not {what}"
        self.flag(bad, kind="unreadable_number", problem=problem, mend=mend, faults=faults)
        return np.where(bad, np.nan, numbers)

    def _flag_missing(self, bad: NDArray[np.bool_], name: str, faults: Faults | None) -> None:
        problem, mend = f"Column {name!r} has no value", "Fill it in, or take the row out"
        self.flag(bad, kind="missing_value", problem=problem, mend=mend, faults=faults)
