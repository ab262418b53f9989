"""One column of a table: the keys that govern it, and what only the whole of it can show."""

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
from mimac.reading import cells
from mimac.reading.labels import fold
from mimac.reading.slices import Located
from mimac.study.source import Source, TimedSource, dotted, spelling_of

T = TypeVar("T")

# Pieces reach a worker one by one, each with its own copy of the survey.
_ANSWERS: dict[tuple[str, str, str], Any] = {}
_ANSWERS_KEPT = 1_000
_UNASKED: Any = object()
_FIRST_ROWS = 4_096


def entry_for(source: Source, column: str, by_column: Mapping[str, T]) -> T | None:
    """A column's entry in a key that lists columns, under our name or the file's."""
    names = {fold(column)}
    names |= {fold(its) for ours, its in source.columns.items() if fold(ours) in names}
    return next((entry for name, entry in by_column.items() if fold(name) in names), None)


def time_unit_of(source: TimedSource, column: str) -> str:
    """The unit of a column of ages or durations."""
    units = source.time_unit
    return (entry_for(source, column, units) or "years") if isinstance(units, dict) else units


class Survey:
    """All of a table, for the questions that one piece cannot answer alone."""

    def __init__(
        self, name: str, key: str | None, source: Source, slices: Sequence[Located]
    ) -> None:
        self.name, self.key, self.token = name, key, uuid.uuid4().hex
        # The file may be a large frame, which must not travel with every piece.
        self.source = spelling_of(source)
        self._slices: Sequence[Located] | None = slices
        self._packed = b""

    def __getstate__(self) -> dict[str, Any]:
        # Every piece carries the list of all slices and few need it, so it travels packed.
        self._packed = self._packed or zlib.compress(pickle.dumps(self._slices), 1)
        return self.__dict__ | {"_slices": None}

    @property
    def slices(self) -> Sequence[Located]:
        """Every slice, in order."""
        if self._slices is None:
            self._slices = pickle.loads(zlib.decompress(self._packed))
        return self._slices


@dataclass(frozen=True)
class Column:
    """A column, by our name for it."""

    name: str
    survey: Survey

    @property
    def source(self) -> TimedSource:
        """The keys that say how the table is spelled."""
        return self.survey.source

    @property
    def missing(self) -> Sequence[str]:
        """What stands for a missing number or date."""
        return cells.MISSING_VALUES if self.source.missing is None else self.source.missing

    def entry(self, by_column: dict[str, T]) -> T | None:
        """Its entry in a key that lists columns."""
        return entry_for(self.source, self.name, by_column)

    def refuse_recode(self) -> None:
        """Refuse a `recode` of numbers or dates, which would be read as they are written."""
        if self.entry(self.source.recode):
            mend = "Change the values in the file, or list a code for no value under `missing`"
            raise self.error("holds no categories to recode", mend=mend, setting="recode")

    def scan(self) -> Iterator[pa.Array]:
        """The distinct values of each run of rows in turn, without the missing ones."""
        for located in self.survey.slices:
            loaded = located.load([self.name])[0][0]
            # Most questions are settled by the first rows.
            for chunk in loaded[:_FIRST_ROWS].chunks + loaded[_FIRST_ROWS:].chunks:
                values = cells.plain(chunk).unique()
                if cells.is_number(values):
                    yield cells.without(values, self.missing).drop_null()
                else:
                    yield cells.trimmed(values, self.missing).drop_null()

    def decide(self, question: Callable[[Column], T]) -> T:
        """Ask about the whole column once, so that every piece gets the same answer."""
        key = (self.survey.token, fold(self.name), question.__qualname__)
        answer = _ANSWERS.get(key, _UNASKED)
        if answer is _UNASKED:
            try:
                answer = question(self)
            except InputError as refusal:
                # Kept without its traceback, which would hold on to the rows.
                answer = copy.copy(refusal)
            if len(_ANSWERS) >= _ANSWERS_KEPT:
                _ANSWERS.clear()
            _ANSWERS[key] = answer
        if isinstance(answer, InputError):
            raise copy.copy(answer)
        return answer

    def error(self, problem: str, *, mend: str, setting: str) -> InputError:
        """A fault of the whole column, which the key `setting` settles."""
        key = dotted(self.survey.key, setting)
        return InputError(
            f"Column {self.name!r} {problem}", mend=mend, file=self.survey.name, key=key
        )
