"""A quick way through the commonest columns of Parquet: flat, and plain or in a dictionary.

pyarrow is several times slower on these, above all where they have nulls or short runs. It still
reads every other kind, and every column that seems damaged.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mimac.reading.parquet_pages import (
    FIELDS,
    GIVEN_UP,
    SLACK,
    WIDEST_INDEX,
    look_up,
    read_headers,
    spread,
)

_DATA, _DICTIONARY, _SECOND_DATA = 0, 2, 3
_PLAIN, _PLAIN_DICTIONARY, _RUNS, _RUNS_DICTIONARY = 0, 2, 3, 8
_ENCODINGS = {"PLAIN", "PLAIN_DICTIONARY", "RLE", "RLE_DICTIONARY", "BIT_PACKED"}
_CODECS = ("UNCOMPRESSED", "SNAPPY", "ZSTD")
_SMALL = (pa.int8(), pa.int16(), pa.int32(), pa.uint8(), pa.uint16(), pa.uint32(), pa.date32())
_KINDS = {
    "INT32": _SMALL,
    "INT64": (pa.int64(), pa.uint64()),
    "FLOAT": (pa.float32(),),
    "DOUBLE": (pa.float64(),),
}
_HEADERS_AT_ONCE = 64
_LEVELS = np.array([0, 1], np.uint8)
_PADDING = bytes(SLACK)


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
    except (_UnusualError, OSError, pa.ArrowInvalid):
        return None


def _is_usual(chunk: Any, rows: int) -> bool:
    known = chunk.compression in _CODECS and _ENCODINGS.issuperset(chunk.encodings)
    return known and chunk.num_values == rows and not chunk.file_path


class _Page(NamedTuple):
    is_dictionary: bool
    encoding: int
    count: int
    """Its rows, or a dictionary's entries."""
    data: bytes
    """Decompressed, and with the size of any levels in its first four bytes."""


def _pages(file: Any, chunk: Any, optional: bool) -> Iterator[_Page]:
    start = min(chunk.data_page_offset, chunk.dictionary_page_offset or chunk.data_page_offset)
    size, largest = chunk.total_compressed_size, chunk.total_uncompressed_size
    if not 0 < start < start + size <= file.seek(0, 2):
        raise _UnusualError
    stored = np.empty(size + SLACK, np.uint8)
    file.seek(start)
    if file.readinto(stored[:size].data) != size:
        raise _UnusualError
    codec = None if chunk.compression == "UNCOMPRESSED" else pa.Codec(chunk.compression)
    for header, own in _headers(stored):
        start, kind, size, stored_size = header[:4]
        body = stored.data[start : start + stored_size]
        if not (0 <= size <= largest and 0 <= own[1] < 1 << 31):
            raise _UnusualError
        if (kind == _DICTIONARY and header[7]) or (
            kind == _DATA and header[5] and (own[3] == _RUNS or not optional)
        ):
            yield _Page(kind == _DICTIONARY, own[2], own[1], _decompressed(codec, body, size))
            continue
        # The second version of a page has its levels uncompressed, and their size in its header.
        count, _, _, encoding, levels, repetitions, compressed = own[1:]
        most = min(size, stored_size) if optional else 0
        if kind != _SECOND_DATA or not header[8] or repetitions or not 0 <= levels <= most:
            raise _UnusualError
        values = _decompressed(None if compressed == 2 else codec, body[levels:], size - levels)
        prefix = levels.to_bytes(4, "little") if optional else b""
        yield _Page(False, encoding, count, b"".join([prefix, body[:levels], values]))


def _headers(stored: NDArray[np.uint8]) -> Iterator[list[list[int]]]:
    """Each page's fields by their ids, and those of the header of its own type."""
    at = 0
    while at < len(stored) - SLACK:
        headers = np.zeros((_HEADERS_AT_ONCE, 3, FIELDS), np.int64)
        count, at = read_headers(stored, at, headers)
        if count == GIVEN_UP:
            raise _UnusualError
        for header, own in headers[:count, :2, :9].tolist():
            yield [header, own[:8]]


def _decompressed(codec: Any, body: memoryview, size: int) -> bytes:
    if codec is None or not size:
        return bytes(body[:size])
    # Snappy's data begins with its size. pyarrow would fill up one that is too small at random.
    if codec.name == "snappy" and body[: len(opening := _as_varint(size))] != opening:
        raise _UnusualError
    return codec.decompress(body, size, asbytes=True)


@lru_cache(maxsize=256)
def _as_varint(number: int) -> bytes:
    return (
        bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _as_varint(number >> 7)
    )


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
            elif self.filled + page.count <= end:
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
        entries = self._codes(page) if self.is_text else self._plain(page.data, 0, page.count)
        self.entries, self.table = page.count, entries.astype(self.values.dtype)

    def _codes(self, page: _Page) -> NDArray[np.int64]:
        """The entries of a dictionary of text, as indices into the labels of all chunks."""
        codes, at = [], 0
        while at < len(page.data):
            start = at + 4
            at = start + int.from_bytes(page.data[at:start], "little")
            codes.append(self.labels.setdefault(page.data[start:at], len(self.labels)))
        if at != len(page.data) or len(codes) != page.count:
            raise _UnusualError
        if len(self.labels) > np.iinfo(np.int8).max:
            self.values = self.values.astype(np.uint32, copy=False)
        return np.array(codes, np.int64)

    def _plain(self, data: bytes, start: int, count: int) -> NDArray[Any]:
        if self.is_text or start + count * self.stored_as.itemsize > len(data):
            raise _UnusualError
        return np.frombuffer(data, self.stored_as, count, start)

    def _add_page(self, page: _Page) -> None:
        values, present = self.values[self.filled :], self.present[self.filled :]
        start, count = 0, page.count
        if self.optional:
            start = 4 + int.from_bytes(page.data[:4], "little")
            if start > len(page.data):
                raise _UnusualError
            _look_up(page.data[4:start], 1, _LEVELS, len(_LEVELS), present, count)
            count = int(np.count_nonzero(present[:count]))
        dense = values if count == page.count else np.zeros(count + SLACK, values.dtype)
        if page.encoding == _PLAIN:
            dense[:count] = self._plain(page.data, start, count)
        elif page.encoding not in (_PLAIN_DICTIONARY, _RUNS_DICTIONARY):
            raise _UnusualError
        elif count:
            width = page.data[start] if start < len(page.data) else WIDEST_INDEX + 1
            if width > WIDEST_INDEX:
                raise _UnusualError
            if len(self.table) < 1 << width:
                self.table = np.resize(self.table, 1 << width)
            _look_up(page.data[start + 1 :], width, self.table, self.entries, dense, count)
        if count < page.count:
            spread(dense, present[: page.count], values)
        self.filled, self.nulls = self.filled + page.count, self.nulls + page.count - count


def _look_up(
    data: bytes, width: int, table: NDArray[Any], entries: int, values: NDArray[Any], count: int
) -> None:
    padded = np.frombuffer(data + _PADDING, np.uint8)
    if not 0 <= look_up(padded, width, table, values, count) < entries:
        raise _UnusualError
