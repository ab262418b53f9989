"""Compiled decoding of Parquet's pages, after the specification at parquet.apache.org.

The bytes come from a user's file, so every length and index is checked before it is followed.
A kernel that meets anything unexpected gives up, and leaves the verdict to pyarrow.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Integers
from mimac.core.jit import bare, bare_kernel

Bytes = NDArray[np.uint8]

SLACK = 64
"""Every array has this many spare items at its end, so that loops need no exact tails."""
FIELDS = 16
GIVEN_UP = -1
_WIDEST_INDEX = 28
TRUE, FALSE = 1, 2
_INT16, _INT64, _BINARY, _STRUCT = 4, 6, 8, 12
_LEVELS = (np.uint8(0), np.uint8(1))
# Unsigned indices spare numba's test for negative ones, and let neighbouring loads merge.
_u = np.uint64


@bare
def _word(data: Bytes, at: Any) -> Any:
    """Eight bytes, the lowest first."""
    word = _u(0)
    for byte in range(8):
        word |= _u(data[_u(at) + _u(byte)]) << _u(8 * byte)
    return word


@bare
def _varint(data: Bytes, at: int) -> tuple[int, int]:
    """A number in groups of seven bits, and where it ends."""
    number: Any = 0
    for shift in range(0, 70, 7):
        byte, at = np.int64(data[_u(at)]), at + 1
        number |= (byte & 127) << shift
        if byte < 128:
            break
    return number, at


@bare_kernel
def read_headers(chunk: Bytes, first: int, headers: Integers) -> tuple[int, int]:
    """Read the headers of the pages from `first` on, which are in Thrift's compact protocol.

    `headers` [page, depth, field] starts as zeros. It gets each number by its field's id, 1 for a
    struct, and `TRUE` or `FALSE`. Field 0 of depth 0 is where the page's body begins.
    Returns how many pages were read, and where the next begins.
    """
    at, end = first, len(chunk) - SLACK
    for page in range(len(headers)):
        if at == end:
            return page, at
        # The last field's id at each depth, as digits of base `FIELDS`.
        depth = path = 0
        while depth >= 0:
            if at >= end:
                return GIVEN_UP, at
            step, kind, at = chunk[at] >> 4, np.int64(chunk[at] & 15), at + 1
            if kind == 0:
                depth, path = depth - 1, path // FIELDS
                continue
            field = path % FIELDS + step
            if step == 0 or field >= FIELDS or depth == headers.shape[1]:
                return GIVEN_UP, at
            path += step
            if kind == _STRUCT:
                headers[page, depth, field] = 1
                depth, path = depth + 1, path * FIELDS
            elif TRUE <= kind <= FALSE:
                headers[page, depth, field] = kind
            elif _INT16 <= kind <= _INT64:
                zigzag, at = _varint(chunk, at)
                headers[page, depth, field] = (zigzag >> 1) ^ -(zigzag & 1)
            elif kind == _BINARY:
                length, at = _varint(chunk, at)
                at = at + length if 0 <= length < end else end
            else:
                return GIVEN_UP, at
        headers[page, 0, 0], size = at, headers[page, 0, 3]
        if not 0 <= size <= end - at:
            return GIVEN_UP, at
        at += size
    return len(headers), at


@bare
def _look_up_packed(
    data: Bytes, at: int, width: int, at_once: int, table: Any, values: Any, first: int, count: int
) -> Any:
    """Look up indices in groups of eight, `at_once` from each word. Returns the highest."""
    mask, highest = _u((1 << width) - 1), _u(0)
    for group in range((count + 7) >> 3):
        for part in range(8 // at_once):
            bit, place = part * at_once * width, _u(first + 8 * group + part * at_once)
            word = _word(data, at + group * width + (bit >> 3)) >> _u(bit & 7)
            for item in range(at_once):
                values[place + _u(item)], highest = table[word & mask], max(highest, word & mask)
                word >>= _u(width)
    return highest


@bare
def _look_up(
    data: Bytes, at: int, end: int, width: int, table: Any, values: Any, count: int
) -> Any:
    """Fill `count` values from `table`, by indices in runs that are repeated or bit-packed.

    The table has a place for every index of `width` bits. Returns the highest that was met.
    """
    filled, highest, size = 0, _u(0), (width + 7) >> 3
    while filled < count:
        header, at = _varint(data, at)
        if at > end or not 1 < header < 1 << 32:
            return GIVEN_UP
        if header & 1:
            length = min(8 * (header >> 1), count - filled)
            if at + (header >> 1) * width > end:
                return GIVEN_UP
            if width <= 16:
                index = _look_up_packed(data, at, width, 4, table, values, filled, length)
            else:
                index = _look_up_packed(data, at, width, 2, table, values, filled, length)
            at += (header >> 1) * width
        else:
            length = header >> 1
            index, at = _word(data, at) & _u((1 << 8 * size) - 1), at + size
            if at > end or index >> _u(width) or length > count - filled:
                return GIVEN_UP
            value = table[index]
            for block in range((length + 31) >> 5):
                for item in range(32):
                    values[_u(filled + 32 * block) + _u(item)] = value
        filled, highest = filled + length, max(highest, index)
    return np.int64(highest) if at == end else GIVEN_UP


@bare_kernel
def read_levels(data: Bytes, size: int, rows: int, present: Bytes) -> tuple[Any, int]:
    """Mark which of a page's rows have a value. Returns how many, and where the values begin."""
    end: Any = 4 + np.int64(_word(data, 0) & _u(0xFFFFFFFF))
    if end > size or _look_up(data, 4, end, 1, _LEVELS, present, rows) == GIVEN_UP:
        return GIVEN_UP, end
    count = np.uint32(0)
    for row in range(rows):
        count = np.uint32(count + present[row])
    return np.int64(count), end


@bare_kernel
def read_indexed(data: Bytes, start: int, size: int, table: Any, values: Any, count: int) -> int:
    """Fill `count` values from a page of indices into `table`. Returns the highest index."""
    width: Any = np.int64(data[start])
    if start >= size or width > _WIDEST_INDEX or 1 << width > len(table):
        return GIVEN_UP
    return _look_up(data, start + 1, size, width, table, values, count)


@bare_kernel
def spread(dense: Any, present: Bytes, values: Any) -> None:
    """Give the rows that are `present` their values in turn. A null gets the next row's."""
    taken = _u(0)
    for row in range(len(present)):
        values[row] = dense[taken]
        taken += present[row]
