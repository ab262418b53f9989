"""What every format provides: a header, and slices of rows that any worker can load."""

from __future__ import annotations

import posixpath
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from fsspec.core import url_to_fs
from numpy.typing import NDArray

from mimac.core.errors import InputError
from mimac.core.files import write_atomically
from mimac.reading.file_access import as_input_errors
from mimac.reading.labels import fold

PIECE_ROWS = 1 << 20
PIECE_BYTES = 24 << 20
MAX_BYTES_IN_MEMORY = 4 << 20
ROW_NUMBER = "#row"
"""In the key `columns`, this name stands for the table's row numbers, counted from 1."""
ROW_NUMBER_POSITION = -1

LoadedColumns = tuple[list[pa.ChunkedArray], NDArray[np.int64] | None]
"""Columns, and their row numbers, which are None if they are consecutive."""


class Slice(Protocol):
    """Consecutive rows of one file."""

    @property
    def rows(self) -> int:
        """How many there are."""

    @property
    def first_row(self) -> int:
        """The number of the first."""

    def load(self, positions: Sequence[int]) -> LoadedColumns:
        """The columns at these positions in the header."""


@dataclass(frozen=True)
class OpenedFile:
    """A file whose header has been read. Splitting it may take a pass over the rest."""

    header: Sequence[str]
    split: Callable[[], Iterable[Slice]]
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Other names for its columns."""
    point_is_decimal: bool = True
    """False where the file may come from a place that writes a thousand as `1.000`."""
    constants: Mapping[int, str] = field(default_factory=dict)
    """By position: the columns whose one value is in a folder's name, as in `sex=female`."""

    def with_constants(self, values: Mapping[str, str]) -> OpenedFile:
        """Add those of these constant columns that the file does not have itself."""
        in_file = {fold(name) for name in self.header}
        added = {
            unquote(name): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "")
            for name, value in values.items()
            if fold(unquote(name)) not in in_file
        }
        constants = dict(enumerate(added.values(), start=len(self.header)))
        return replace(self, header=[*self.header, *added], constants=constants)


@dataclass(frozen=True)
class FileSlice:
    """A slice, with its file and the positions of our columns in it."""

    file: str
    slice: Slice
    positions: Mapping[str, Sequence[int]]
    """By folded name. A name that the header repeats has several."""
    constants: Mapping[int, str]
    point_is_decimal: bool
    rows_before: int
    """The number of rows before it in the whole table."""

    def load(self, names: Sequence[str]) -> LoadedColumns:
        """The columns that we call `names`."""
        for name in names:
            count = len(self.positions.get(fold(name), ()))
            if count != 1:
                raise InputError(
                    f"There {'are several columns' if count else 'is no column'} {name!r}",
                    mend="Give every file of the table exactly one column of that name",
                    file=self.file,
                )
        wanted = [self.positions[fold(name)][0] for name in names]
        generated = {ROW_NUMBER_POSITION, *self.constants}
        with as_input_errors(self.file):
            columns, numbers = self.slice.load([at for at in wanted if at not in generated])
        for index, position in enumerate(wanted):
            if position in generated:
                columns.insert(index, pa.chunked_array([self._generate(position)]))
        return columns, numbers

    def _generate(self, position: int) -> pa.Array:
        if position == ROW_NUMBER_POSITION:
            return pa.array(self.rows_before + 1 + np.arange(self.slice.rows))
        zeros = np.zeros(self.slice.rows, np.int32)
        return pa.DictionaryArray.from_arrays(zeros, [self.constants[position]])


@dataclass(frozen=True)
class ByteRange:
    """Bytes in a file."""

    url: str
    start: int
    stop: int
    spool: Spool | None = field(default=None, compare=False)
    """Keeps a temporary file alive."""


def fetch(data: bytes | ByteRange) -> bytes:
    """The bytes, from memory or from their file."""
    if not isinstance(data, ByteRange):
        return data
    system, path = url_to_fs(data.url)
    return system.cat_file(path, start=data.start, end=data.stop)


class Spool:
    """Stores the pieces of files that can only be read from their start, such as gzipped ones.

    A little stays in memory. The rest goes to `scratch`, or else to a private temporary folder
    that is removed along with the last piece.
    """

    def __init__(self, scratch: str | None) -> None:
        self.scratch, self._folder, self._bytes_in_memory = scratch, scratch, 0

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.scratch,)

    def store(self, data: bytes) -> bytes | ByteRange:
        """Store `data` for `fetch`."""
        if self._bytes_in_memory + len(data) <= MAX_BYTES_IN_MEMORY:
            self._bytes_in_memory += len(data)
            return data
        if self._folder is None:
            self._folder = tempfile.mkdtemp(prefix="mimac-")
            weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        url = posixpath.join(self._folder, f"{uuid.uuid4().hex}.piece")
        with write_atomically(url) as file:
            file.write(data)
        return ByteRange(url, 0, len(data), self)

    def store_columns(
        self, columns: Sequence[Any], first_row: int, numbers: NDArray[np.int64] | None = None
    ) -> ArrowSlice:
        """Store typed columns as a slice."""
        table, sink = as_table(columns), pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table)
        return ArrowSlice(self.store(sink.getvalue().to_pybytes()), len(table), first_row, numbers)


def as_table(columns: Sequence[Any]) -> pa.Table:
    """Columns named by their positions, since a header may repeat a name."""
    return pa.table(list(columns), names=[str(position) for position in range(len(columns))])


@dataclass(frozen=True)
class ArrowSlice:
    """Typed columns, in memory or spooled."""

    data: pa.Table | bytes | ByteRange
    rows: int
    first_row: int
    numbers: NDArray[np.int64] | None = None

    def load(self, positions: Sequence[int]) -> LoadedColumns:
        """The columns at these positions in the header."""
        table = self.data
        if not isinstance(table, pa.Table):
            table = pa.ipc.open_stream(fetch(table)).read_all()
        return [table.column(position) for position in positions], self.numbers
