"""One column of a table: its study keys, and decisions that need all of its rows."""

from __future__ import annotations

import copy
import pickle
import uuid
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import pyarrow as pa

from mimac.core.errors import InputError
from mimac.reading import arrow_cells
from mimac.reading.labels import fold
from mimac.reading.slices import FileSlice
from mimac.study.source import Source, TimedSource, dotted, format_options

T = TypeVar("T")

# Cached by process, since each piece reaches a worker with its own copy of the `WholeTable`.
_ANSWERS: dict[tuple[str, str, str], Any] = {}
_MAX_ANSWERS = 1_000
_NOT_CACHED: Any = object()
_FIRST_ROWS = 4_096


def entry_for(source: Source, column: str, by_column: Mapping[str, T]) -> T | None:
    """A column's entry in a key that lists columns, under our name or the file's."""
    names = {fold(column)}
    names |= {
        fold(in_file) for standard, in_file in source.columns.items() if fold(standard) in names
    }
    return next((entry for name, entry in by_column.items() if fold(name) in names), None)


def time_unit_of(source: TimedSource, column: str) -> str:
    """The unit of a column of ages or durations."""
    units = source.time_unit
    return (entry_for(source, column, units) or "years") if isinstance(units, dict) else units


class WholeTable:
    """All slices of a table, for what cannot be decided from one piece, such as a date order."""

    def __init__(
        self, name: str, key: str | None, source: Source, slices: Sequence[FileSlice]
    ) -> None:
        self.name, self.key, self.token = name, key, uuid.uuid4().hex
        # The file may be a large frame, which must not be pickled with every piece.
        self.source = format_options(source)
        self._slices: Sequence[FileSlice] | None = slices
        self._compressed = b""

    def __getstate__(self) -> dict[str, Any]:
        # Every piece carries the list of all slices and few need it, so it is compressed.
        self._compressed = self._compressed or zlib.compress(pickle.dumps(self._slices), 1)
        return self.__dict__ | {"_slices": None}

    @property
    def slices(self) -> Sequence[FileSlice]:
        """Every slice, in order."""
        if self._slices is None:
            self._slices = pickle.loads(zlib.decompress(self._compressed))
        return self._slices


@dataclass(frozen=True)
class Column:
    """A column, by our name for it."""

    name: str
    whole_table: WholeTable

    @property
    def source(self) -> TimedSource:
        """The keys that say how to read the table."""
        return self.whole_table.source

    @property
    def missing(self) -> Sequence[str]:
        """What stands for a missing number or date."""
        return arrow_cells.MISSING_VALUES if self.source.missing is None else self.source.missing

    def entry(self, by_column: dict[str, T]) -> T | None:
        """Its entry in a key that lists columns."""
        return entry_for(self.source, self.name, by_column)

    def refuse_recode(self) -> None:
        """Refuse a `recode` of numbers or dates, where it would have no effect."""
        if self.entry(self.source.recode):
            mend = "Change the values in the file, or list a missing-value code under `missing`"
            raise self.error("holds no categories to recode", mend=mend, setting="recode")

    def distinct_values(self) -> Iterator[pa.Array]:
        """The distinct values of each chunk of rows in turn, without the missing ones."""
        for file_slice in self.whole_table.slices:
            loaded = file_slice.load([self.name])[0][0]
            # Most questions are settled by the first rows.
            for chunk in loaded[:_FIRST_ROWS].chunks + loaded[_FIRST_ROWS:].chunks:
                values = arrow_cells.simplify_type(chunk).unique()
                if arrow_cells.is_number(values):
                    yield arrow_cells.null_missing_codes(values, self.missing).drop_null()
                else:
                    yield arrow_cells.trimmed(values, self.missing).drop_null()

    def decide_once(self, question: Callable[[Column], T]) -> T:
        """Call `question` on the whole column and cache it, so that all pieces get one answer."""
        key = (self.whole_table.token, fold(self.name), question.__qualname__)
        answer = _ANSWERS.get(key, _NOT_CACHED)
        if answer is _NOT_CACHED:
            try:
                answer = question(self)
            except InputError as error:
                # Kept without its traceback, which would hold on to the rows.
                answer = copy.copy(error)
            if len(_ANSWERS) >= _MAX_ANSWERS:
                _ANSWERS.clear()
            _ANSWERS[key] = answer
        if isinstance(answer, InputError):
            raise copy.copy(answer)
        return answer

    def error(self, problem: str, *, mend: str, setting: str) -> InputError:
        """An error about the whole column, which the key `setting` can fix."""
        key = dotted(self.whole_table.key, setting)
        return InputError(
            f"Column {self.name!r} {problem}", mend=mend, file=self.whole_table.name, key=key
        )
