"""A quick way through the commonest columns of Parquet: flat, and plain or in a dictionary.

pyarrow is several times slower on these, above all where they have nulls or short runs. It still
reads every other kind, and every column that seems damaged.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import cramjam
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mimac.reading.formats.parquet_pages import (
    FALSE,
    FIELDS,
    GIVEN_UP,
    SLACK,
    Bytes,
    read_headers,
    read_indexed,
    read_levels,
    spread,
)

_DATA, _DICTIONARY, _SECOND_DATA = 0, 2, 3
_PLAIN, _PLAIN_DICTIONARY, _RUNS, _RUNS_DICTIONARY = 0, 2, 3, 8
_ENCODINGS = {"PLAIN", "PLAIN_DICTIONARY", "RLE", "RLE_DICTIONARY", "BIT_PACKED"}
_SMALL = (pa.int8(), pa.int16(), pa.int32(), pa.uint8(), pa.uint16(), pa.uint32(), pa.date32())
_KINDS = {
    "INT32": _SMALL,
    "INT64": (pa.int64(), pa.uint64()),
    "FLOAT": (pa.float32(),),
    "DOUBLE": (pa.float64(),),
}
_HEADERS_AT_ONCE = 64


def _copy(source: Bytes, target: Bytes) -> int:
    target[: len(source)] = source[: len(target)]
    return len(source)


# cramjam's snappy is more than twice as fast as pyarrow's, and tells how much it wrote.
_CODECS: dict[str, Callable[[Any, Any], int]] = {
    "UNCOMPRESSED": _copy,
    "SNAPPY": cramjam.snappy.decompress_raw_into,
    "ZSTD": cramjam.zstd.decompress_into,
}


class _UnusualError(Exception):
    """The column is one for pyarrow."""


def read_column(
    file: Any, chunks: Sequence[tuple[Any, int]], kind: pa.DataType, *, optional: bool
) -> pa.Array | None:
    """A flat column as one array, or None to leave it to pyarrow.

    `chunks` has the column's metadata in each row group, with the group's rows.
    """
    physical = chunks[0][0].physical_type
    if pa.types.is_dictionary(kind):
        usual = physical == "BYTE_ARRAY" and kind.value_type in (pa.string(), pa.large_string())
    else:
        timestamps = physical == "INT64" and pa.types.is_timestamp(kind)
        usual = timestamps or kind in _KINDS.get(physical, ())
    if not (usual and all(_is_usual(*chunk) for chunk in chunks)):
        return None
    column = _Column(kind, sum(rows for _, rows in chunks), optional)
    try:
        for chunk, rows in chunks:
            column.add_chunk(_pages(file, chunk, optional), rows)
        return column.finish()
    except (_UnusualError, cramjam.DecompressionError, pa.ArrowInvalid):
        return None


def _is_usual(chunk: Any, rows: int) -> bool:
    known = chunk.compression in _CODECS and _ENCODINGS.issuperset(chunk.encodings)
    return known and chunk.num_values == rows and not chunk.file_path


class _Page(NamedTuple):
    is_dictionary: bool
    encoding: int
    items: int
    """Its rows, or a dictionary's entries."""
    data: Bytes
    """Decompressed, with the size of any levels in front. The next page reuses the array."""
    size: int


def _pages(file: Any, chunk: Any, optional: bool) -> Iterator[_Page]:
    stored, codec = _stored(file, chunk), _CODECS[chunk.compression]
    headers = _headers(stored)
    sizes = [header[2] for header, _ in headers]
    if not 0 <= min(sizes) <= max(sizes) <= chunk.total_uncompressed_size:
        raise _UnusualError
    data = np.empty(max(sizes) + 4 + SLACK, np.uint8)
    for header, own in headers:
        start, kind, size, stored_size = header[:4]
        body = stored[start : start + stored_size]
        if kind == _SECOND_DATA and header[8]:
            yield _second_page(body, size, own, codec, data, optional)
            continue
        is_dictionary, has_runs = kind == _DICTIONARY, own[3] == _RUNS or not optional
        usual = header[7] if is_dictionary else kind == _DATA and header[5] and has_runs
        if not usual or own[1] < 0 or codec(body, data[:size]) != size:
            raise _UnusualError
        yield _Page(is_dictionary, own[2], own[1], data, size)


def _second_page(
    body: Bytes, size: int, own: Sequence[int], codec: Any, data: Bytes, optional: bool
) -> _Page:
    """The second version of a page has its levels uncompressed, and their size in its header."""
    rows, _, _, encoding, levels, repetitions, compressed = own[1:8]
    if rows < 0 or repetitions or not 0 <= levels <= min(size, len(body)) * optional:
        raise _UnusualError
    first = 4 * optional
    data[:4], data[first : first + levels] = list(levels.to_bytes(4, "little")), body[:levels]
    codec = _copy if compressed == FALSE or levels == len(body) else codec
    if codec(body[levels:], data[first + levels : first + size]) != size - levels:
        raise _UnusualError
    return _Page(False, encoding, rows, data, first + size)


def _stored(file: Any, chunk: Any) -> Bytes:
    start = min(chunk.data_page_offset, chunk.dictionary_page_offset or chunk.data_page_offset)
    size = chunk.total_compressed_size
    if not 0 < start < start + size <= file.seek(0, 2):
        raise _UnusualError
    stored = np.empty(size + SLACK, np.uint8)
    file.seek(start)
    if file.readinto(stored[:size].data) != size:
        raise _UnusualError
    return stored


def _headers(stored: Bytes) -> list[list[list[int]]]:
    """Each page's fields by their ids, and those of the header of its own type."""
    found, at = [], 0
    while at < len(stored) - SLACK:
        headers = np.zeros((_HEADERS_AT_ONCE, 3, FIELDS), np.int64)
        count, at = read_headers(stored, at, headers)
        if count == GIVEN_UP:
            raise _UnusualError
        found += headers[:count, :2, :9].tolist()
    return found


class _Column:
    """Fills one array page by page. Values are handled as unsigned words of their size."""

    def __init__(self, kind: pa.DataType, rows: int, optional: bool) -> None:
        self.kind, self.optional, self.filled = kind, optional, 0
        self.is_text = pa.types.is_dictionary(kind)
        size = 1 if self.is_text else kind.byte_width
        self.stored_as = np.dtype(f"<u{max(size, 4)}")
        self.values = np.empty(rows + SLACK, f"u{size}")
        self.present = np.empty(rows + SLACK, np.uint8)
        self.nulls, self.entries, self.table = 0, 0, self.values[:0]
        self.labels: dict[bytes, int] = {}

    def add_chunk(self, pages: Iterator[_Page], rows: int) -> None:
        end, self.entries = self.filled + rows, 0
        for page in pages:
            if page.is_dictionary:
                self._set_dictionary(page)
            elif self.filled + page.items <= end:
                self._add_page(page)
            else:
                raise _UnusualError
        if self.filled != end:
            raise _UnusualError

    def finish(self) -> pa.Array:
        present = self.present[: self.filled]
        valid = pa.py_buffer(np.packbits(present, bitorder="little")) if self.nulls else None
        buffers = [valid, pa.py_buffer(self.values)]
        if not self.is_text:
            return pa.Array.from_buffers(self.kind, self.filled, buffers, self.nulls)
        labels = pa.array(list(self.labels), pa.binary()).cast(self.kind.value_type)
        kind = pa.dictionary(pa.from_numpy_dtype(f"i{self.values.itemsize}"), labels.type)
        return pa.DictionaryArray.from_buffers(kind, self.filled, buffers, labels, self.nulls)

    def _set_dictionary(self, page: _Page) -> None:
        if self.entries or page.encoding not in (_PLAIN, _PLAIN_DICTIONARY):
            raise _UnusualError
        if self.is_text:
            entries = self._codes(page.data[: page.size].tobytes())
        else:
            entries = self._plain(page, 0, page.items)
        if len(entries) != page.items:
            raise _UnusualError
        # The spare places are for indices that a damaged page may hold.
        self.entries = page.items
        self.table = np.empty(2 << self.entries.bit_length(), self.values.dtype)
        self.table[: self.entries] = entries

    def _codes(self, dictionary: bytes) -> NDArray[Any]:
        """The entries of a dictionary of text, as indices into the labels of all chunks."""
        codes, at = [], 0
        while at < len(dictionary):
            start = at + 4
            at = start + int.from_bytes(dictionary[at:start], "little")
            codes.append(self.labels.setdefault(dictionary[start:at], len(self.labels)))
        if at != len(dictionary):
            raise _UnusualError
        if len(self.labels) > np.iinfo(np.int8).max:
            self.values = self.values.astype(np.uint32, copy=False)
        return np.array(codes, np.uint32)

    def _plain(self, page: _Page, start: int, count: int) -> NDArray[Any]:
        if self.is_text or start + count * self.stored_as.itemsize > page.size:
            raise _UnusualError
        return np.frombuffer(page.data, self.stored_as, count, start)

    def _add_page(self, page: _Page) -> None:
        values, present = self.values[self.filled :], self.present[self.filled :]
        rows, count, start = page.items, page.items, 0
        if self.optional:
            count, start = read_levels(page.data, page.size, rows, present)
            if count == GIVEN_UP:
                raise _UnusualError
        dense = values if count == rows else np.empty(count + SLACK, values.dtype)
        if page.encoding == _PLAIN:
            dense[:count] = self._plain(page, start, count)
        elif page.encoding not in (_PLAIN_DICTIONARY, _RUNS_DICTIONARY):
            raise _UnusualError
        elif count:
            highest = read_indexed(page.data, start, page.size, self.table, dense, count)
            if not 0 <= highest < self.entries:
                raise _UnusualError
        if count < rows:
            dense[count] = 0
            spread(dense, present[:rows], values)
        self.filled, self.nulls = self.filled + rows, self.nulls + rows - count
