"""Parquet files, split between their row groups. Pages that have a checksum are verified."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from fsspec.core import url_to_fs

from mimac.reading import slices
from mimac.reading.file_access import is_web, open_binary
from mimac.reading.formats.request import OpenRequest
from mimac.reading.slices import LoadedColumns, OpenedFile, Slice

MAX_PIECES_PER_GROUP = 4
"""A larger row group is spooled, since it can only be read from its start."""


@contextmanager
def _parquet_file(url: str, **options: Any) -> Iterator[pq.ParquetFile]:
    system, path = url_to_fs(url)
    with ExitStack() as stack:
        if is_web(url):
            source = pa.BufferReader(stack.enter_context(open_binary(url)).read())
        elif "file" in system.protocol:
            source = path
        else:
            source = stack.enter_context(system.open(path, "rb", cache_type="none"))
        with pq.ParquetFile(source, page_checksum_verification=True, **options) as file:
            yield file


@dataclass(frozen=True)
class RowGroups:
    """Consecutive row groups."""

    url: str
    groups: range
    header: Sequence[str]
    dictionary_columns: Sequence[str]
    rows: int
    first_row: int

    def load(self, positions: Sequence[int]) -> LoadedColumns:
        """The columns at these positions in the header."""
        names = [self.header[position] for position in positions]
        with _parquet_file(self.url, read_dictionary=self.dictionary_columns) as file:
            table = file.read_row_groups(self.groups, list(dict.fromkeys(names)), use_threads=False)
        # Otherwise each of many small row groups would need a conversion of its own.
        table = table.unify_dictionaries().combine_chunks()
        return [table.column(name) for name in names], None


def open_parquet(request: OpenRequest) -> OpenedFile:
    """Read a file's footer."""
    with _parquet_file(request.url) as file:
        names, metadata = file.schema_arrow.names, file.metadata
    positions = [at for at, name in enumerate(names) if not name.startswith("__index_level_")]
    header = [names[position] for position in positions]
    sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
    encoded = _dictionary_columns(metadata) if sizes else []

    def split() -> Iterator[Slice]:
        first_row = 1
        for groups in _group_ranges(sizes):
            rows = sum(sizes[group] for group in groups)
            if rows <= MAX_PIECES_PER_GROUP * slices.PIECE_ROWS and not is_web(request.url):
                yield RowGroups(request.url, groups, header, encoded, rows, first_row)
                first_row += rows
                continue
            with _parquet_file(request.url, read_dictionary=encoded, buffer_size=1 << 20) as file:
                # Selecting by name would put the columns that share a name side by side.
                for batch in file.iter_batches(slices.PIECE_ROWS, groups, use_threads=False):
                    yield request.spool.store_columns(batch.select(positions).columns, first_row)
                    first_row += len(batch)

    return OpenedFile(header, split)


def _dictionary_columns(metadata: Any) -> list[str]:
    """The text columns with few distinct values, which are best kept as dictionaries."""
    group = metadata.row_group(0)
    return [
        column.path_in_schema
        for column in map(group.column, range(group.num_columns))
        if column.physical_type == "BYTE_ARRAY"
        and column.has_dictionary_page
        and column.total_uncompressed_size < 4 * column.num_values + 1_000
    ]


def _group_ranges(sizes: Sequence[int]) -> Iterator[range]:
    """Ranges of row groups with up to `PIECE_ROWS` rows in all, or of one larger group."""
    first = rows = 0
    for group, size in enumerate(sizes):
        if rows and rows + size > slices.PIECE_ROWS:
            yield range(first, group)
            first, rows = group, 0
        rows += size
    yield range(first, len(sizes))
