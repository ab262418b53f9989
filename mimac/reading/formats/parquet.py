"""Parquet files, cut between their row groups."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from mimac.reading import slices
from mimac.reading.formats.parquet_chunks import read_column
from mimac.reading.inputs import is_web, open_binary, system_of
from mimac.reading.slices import Loaded, Opened, Request, Slice

LARGEST_GROUP = 4
"""In pieces. A larger row group is spooled, since it can only be read from its start."""
QUICK_ROWS = 100_000
"""Smaller row groups would not repay the quick way's overhead and its compiling."""


@contextmanager
def _opened(url: str, **options: Any) -> Iterator[pq.ParquetFile]:
    system, path = system_of(url)
    if is_web(url):
        with open_binary(url) as file:
            yield pq.ParquetFile(pa.BufferReader(file.read()), **options)
    elif "file" in system.protocol:
        with pq.ParquetFile(path, **options) as parquet:
            yield parquet
    else:
        with system.open(path, "rb", cache_type="none") as file:
            yield pq.ParquetFile(file, **options)


@dataclass(frozen=True)
class RowGroups:
    """Neighbouring row groups."""

    url: str
    groups: range
    header: Sequence[str]
    repetitive: Sequence[str]
    """Text columns of few values, which stay dictionaries."""
    rows: int
    first_row: int

    def load(self, positions: Sequence[int]) -> Loaded:
        """The columns at these places in the header."""
        names = [self.header[place] for place in positions]
        with _opened(self.url, read_dictionary=self.repetitive) as file:
            found = self._read_quickly(file, names)
            if rest := [name for name in dict.fromkeys(names) if name not in found]:
                table = file.read_row_groups(self.groups, rest, use_threads=False)
                found |= {name: table.column(name) for name in rest}
        columns = [found[name] for name in names]
        return [part if part.num_chunks < 2 else _combined(part) for part in columns], None

    def _read_quickly(self, parquet: Any, names: Sequence[str]) -> dict[str, pa.ChunkedArray]:
        """Those of the columns that need no help from pyarrow."""
        system, path = system_of(self.url)
        if self.rows < QUICK_ROWS * len(self.groups) or "file" not in system.protocol:
            return {}
        groups = [parquet.metadata.row_group(group) for group in self.groups]
        found = {}
        with open(path, "rb", buffering=0) as file:
            for place, field in _flat_fields(parquet):
                if field.name in names:
                    chunks = [(group.column(place), group.num_rows) for group in groups]
                    column = read_column(file, chunks, field.type, optional=field.nullable)
                    if column is not None:
                        found[field.name] = pa.chunked_array([column])
        return found


def _flat_fields(parquet: Any) -> Iterator[tuple[int, pa.Field]]:
    """The columns of one value a row and an unshared name, with their places among the leaves."""
    fields = parquet.schema_arrow
    for place, leaf in enumerate(parquet.schema):
        index = fields.get_field_index(leaf.name)
        if index >= 0 and leaf.path == leaf.name and not leaf.max_repetition_level:
            yield place, fields[index].with_nullable(leaf.max_definition_level > 0)


def _combined(column: Any) -> Any:
    """Many small row groups would each pay for a conversion of their own."""
    return pa.table([column], names=[""]).unify_dictionaries().combine_chunks().column(0)


def open_parquet(request: Request) -> Opened:
    """Read a file's footer."""
    with _opened(request.url) as file:
        names, metadata = file.schema_arrow.names, file.metadata
    header = [name for name in names if not name.startswith("__index_level_")]
    sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
    repetitive = _repetitive(metadata) if sizes else []

    def cut() -> Iterator[Slice]:
        first_row = 1
        for groups in _bundles(sizes):
            rows = sum(sizes[group] for group in groups)
            if rows <= LARGEST_GROUP * slices.PIECE_ROWS and not is_web(request.url):
                yield RowGroups(request.url, groups, header, repetitive, rows, first_row)
                first_row += rows
                continue
            with _opened(request.url, read_dictionary=repetitive, buffer_size=1 << 20) as file:
                for batch in file.iter_batches(
                    slices.PIECE_ROWS, groups, header, use_threads=False
                ):
                    yield request.spool.keep_columns(batch.columns, first_row)
                    first_row += len(batch)

    return Opened(header, cut)


def _repetitive(metadata: Any) -> list[str]:
    group = metadata.row_group(0)
    return [
        column.path_in_schema
        for column in map(group.column, range(group.num_columns))
        if column.physical_type == "BYTE_ARRAY"
        and column.has_dictionary_page
        and column.total_uncompressed_size < 4 * column.num_values + 1_000
    ]


def _bundles(sizes: Sequence[int]) -> Iterator[range]:
    first = rows = 0
    for group, size in enumerate(sizes):
        if rows and rows + size > slices.PIECE_ROWS:
            yield range(first, group)
            first, rows = group, 0
        rows += size
    yield range(first, len(sizes))
