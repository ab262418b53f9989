"""Pack raw rows into a few 64-bit words each, grouped by bucket, and unpack them again."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Integers
from mimac.core.jit import kernel, no_alloc_helper, no_alloc_kernel, unsigned
from mimac.histories.codebook import Recode
from mimac.histories.compact_columns import FULL_RANGE, ValueRange, range_of
from mimac.histories.raw_rows import ROW, RawRows

Words = NDArray[np.uint64]

_NAMES = ROW.names or ()
_CACHED_ROWS = 1 << 14
_NO_TABLE = -1


class Field(NamedTuple):
    """Where one column is in a packed row."""

    extent: ValueRange
    word: int
    shift: int


class Packing(NamedTuple):
    """How one piece's rows are packed: the fields of `ROW`, then the extras."""

    fields: tuple[Field, ...]
    words: int

    @classmethod
    def for_ranges(cls, extents: Sequence[ValueRange]) -> Packing:
        """Put each column in the first word with room for it. The person's key fills word 0."""
        fields, used = [], [0, 0]
        for extent in extents:
            word = next((at for at, bits in enumerate(used) if bits + extent.bits <= 64), len(used))
            used += [0] * (word == len(used))
            fields.append(Field(extent, word, used[word] % 64))
            used[word] += extent.bits
        return cls(tuple(fields), len(used))


def into_buckets(
    columns: Mapping[str, Any], extras: Integers, buckets: int
) -> tuple[Words, Integers, Packing]:
    """Pack a piece's rows, grouped by bucket and otherwise in their order.

    Returns the words [row, word], the row at which each bucket begins, and the packing.
    """
    arrays = [columns[name] for name in _NAMES] + list(extras.T)
    packing = Packing.for_ranges([range_of(values) for values in arrays])
    offsets = _offsets(columns["person"], buckets)
    words, places = np.empty((len(extras), packing.words), np.uint64), offsets.copy()
    for first in range(0, len(words), _CACHED_ROWS):
        block = np.zeros((packing.words, min(_CACHED_ROWS, len(words) - first)), np.uint64)
        for values, (extent, word, shift) in zip(arrays, packing.fields, strict=True):
            chunk = values[first : first + _CACHED_ROWS]
            if extent == FULL_RANGE:
                block[word] = chunk.view(np.uint64)
            elif extent.bits:
                chunk = np.ascontiguousarray(chunk, np.int64)
                _pack(chunk, extent.lowest, extent.step, shift, block[word])
        _scatter(block, places, words)
    return words, offsets, packing


@no_alloc_helper
def _bucket(person: Any, buckets: int) -> Any:
    return ((person >> unsigned(32)) * unsigned(buckets)) >> unsigned(32)


@kernel
def _offsets(person: Words, buckets: int) -> Integers:
    offsets = np.zeros(buckets + 1, np.int64)
    for key in person:
        offsets[_bucket(key, buckets) + unsigned(1)] += 1
    for bucket in range(buckets):
        offsets[bucket + 1] += offsets[bucket]
    return offsets


@no_alloc_kernel
def _pack(values: Integers, lowest: int, step: int, shift: int, words: Words) -> None:
    per_step = 1 / step
    for i in range(len(values)):
        words[i] |= unsigned(np.int64((values[i] - lowest) * per_step + 0.5)) << unsigned(shift)


@no_alloc_kernel
def _scatter(block: Words, places: Integers, words: Words) -> None:
    """Move each row of `block` [word, row] to its bucket's next place. Word 0 is the key."""
    for i in range(block.shape[1]):
        bucket = _bucket(block[0, i], len(places) - 1)
        place, places[bucket] = unsigned(places[bucket]), places[bucket] + 1
        words[place, 0], words[place, 1] = block[0, i], block[1, i]
        for word in range(2, len(block)):
            words[place, unsigned(word)] = block[unsigned(word), i]


class Unpacker:
    """Unpacks the rows of all pieces, and replaces their codes by those of the codebook."""

    def __init__(self, packings: Sequence[Packing], recodes: Sequence[Recode]) -> None:
        self.widths = np.array([packing.words for packing in packings], np.int64)
        tables, fields, size = [np.empty(0, np.int64)], [], 0
        for packing, recode in zip(packings, recodes, strict=True):
            recoded = {_NAMES.index(key): getattr(recode, key) for key in ("origin", "destination")}
            recoded |= {len(_NAMES) + place: table for place, table in recode.extras.items()}
            for place, (extent, word, shift) in enumerate(packing.fields):
                first, mask = _NO_TABLE, -1 if extent == FULL_RANGE else (1 << extent.bits) - 1
                if place in recoded and not _is_identity(recoded[place]):
                    codes = np.arange(extent.lowest, extent.highest + 1, extent.step)
                    tables.append(recoded[place][codes])
                    first, size = size, size + len(tables[-1])
                fields.append((word, shift, mask, extent.lowest, extent.step, first))
        self._fields = np.array(fields, np.int64).reshape(len(packings), -1, 6)
        self._tables = np.concatenate(tables)

    def rows(self, words: Words, starts: Integers, counts: Integers) -> RawRows:
        """Unpack `counts[i]` rows of each piece i, which begin at `words[starts[i]]`."""
        size, extras = counts.sum(), self._fields.shape[1] - len(_NAMES)
        rows = RawRows(np.empty(size, ROW), np.empty((size, extras), np.int64))
        pieces = np.column_stack([starts, counts, self.widths])
        _unpack(words, pieces, self._fields, self._tables, *rows)
        return rows


def _is_identity(table: NDArray[Any]) -> bool:
    return table[-1] == -1 and np.array_equal(table[:-1], np.arange(len(table) - 1))


@no_alloc_helper
def _field(fields: Integers, piece: int, place: int) -> tuple[Any, ...]:
    field = fields[piece, place]
    return unsigned(field[0]), unsigned(field[1]), unsigned(field[2]), field[3], field[4], field[5]


@no_alloc_helper
def _number(words: Words, row: Any, field: tuple[Any, ...]) -> Any:
    word, shift, mask, lowest, step, _ = field
    return np.int64((words[row + word] >> shift) & mask) * step + lowest


@no_alloc_helper
def _code(words: Words, row: Any, field: tuple[Any, ...], tables: Integers) -> Any:
    word, shift, mask, _, _, table = field
    if table == _NO_TABLE:
        return _number(words, row, field)
    return tables[unsigned(table) + ((words[row + word] >> shift) & mask)]


@no_alloc_kernel
def _unpack(
    words: Words,
    pieces: Integers,
    fields: Integers,
    tables: Integers,
    records: NDArray[Any],
    extras: Integers,
) -> None:
    filled, standard = 0, fields.shape[1] - extras.shape[1]
    for piece in range(len(pieces)):
        first, count, width = pieces[piece, 0], pieces[piece, 1], pieces[piece, 2]
        birth, start = _field(fields, piece, 1), _field(fields, piece, 2)
        stop, origin = _field(fields, piece, 3), _field(fields, piece, 4)
        destination, tag = _field(fields, piece, 5), _field(fields, piece, 6)
        for i in range(count):
            row, at = records[unsigned(filled + i)], unsigned(first + i * width)
            row.person, row.birth = words[at], _number(words, at, birth)
            row.start, row.stop = _number(words, at, start), _number(words, at, stop)
            row.origin, row.tag = _code(words, at, origin, tables), _number(words, at, tag)
            row.destination = _code(words, at, destination, tables)
        for column in range(extras.shape[1]):
            extra = _field(fields, piece, standard + column)
            for i in range(count):
                extras[unsigned(filled + i), column] = _code(
                    words, unsigned(first + i * width), extra, tables
                )
        filled += count
