"""Rows packed bit by bit into a few words each, bucket by bucket, and unpacked again."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Integers
from mimac.core.jit import bare, bare_kernel, kernel
from mimac.histories.rows import ROW, Rows
from mimac.histories.spans import ANY_WORD, Span, span_of
from mimac.histories.vocabulary import Recode

Words = NDArray[np.uint64]

_NAMES = ROW.names or ()
_CACHED_ROWS = 1 << 14
_NO_TABLE = -1
# Unsigned indices spare numba's test for negative ones.
_u = np.uint64


class Field(NamedTuple):
    """Where one column lies in a packed row."""

    span: Span
    word: int
    shift: int


class Packing(NamedTuple):
    """How one piece's rows are packed: the fields of `ROW`, then the extras."""

    fields: tuple[Field, ...]
    words: int

    @classmethod
    def of(cls, spans: Sequence[Span]) -> Packing:
        """Each column goes into the first word with room for it. The key fills the first of all."""
        fields, used = [], [0, 0]
        for span in spans:
            word = next((at for at, bits in enumerate(used) if bits + span.bits <= 64), len(used))
            used += [0] * (word == len(used))
            fields.append(Field(span, word, used[word] % 64))
            used[word] += span.bits
        return cls(tuple(fields), len(used))


def into_buckets(
    columns: Mapping[str, Any], extras: Integers, buckets: int
) -> tuple[Words, Integers, Packing]:
    """A piece's rows [row, word] bucket by bucket, in their order, and where each bucket begins."""
    arrays = [columns[name] for name in _NAMES] + list(extras.T)
    packing = Packing.of([span_of(values) for values in arrays])
    offsets = _offsets(columns["person"], buckets)
    words, places = np.empty((len(extras), packing.words), np.uint64), offsets.copy()
    for first in range(0, len(words), _CACHED_ROWS):
        block = np.zeros((packing.words, min(_CACHED_ROWS, len(words) - first)), np.uint64)
        for values, (span, word, shift) in zip(arrays, packing.fields, strict=True):
            some = values[first : first + _CACHED_ROWS]
            if span == ANY_WORD:
                block[word] = some.view(np.uint64)
            elif span.bits:
                _pack(
                    np.ascontiguousarray(some, np.int64), span.lowest, span.step, shift, block[word]
                )
        _scatter(block, places, words)
    return words, offsets, packing


@bare
def _bucket(person: Any, buckets: int) -> Any:
    return ((person >> _u(32)) * _u(buckets)) >> _u(32)


@kernel
def _offsets(person: Words, buckets: int) -> Integers:
    offsets = np.zeros(buckets + 1, np.int64)
    for key in person:
        offsets[_bucket(key, buckets) + _u(1)] += 1
    for bucket in range(buckets):
        offsets[bucket + 1] += offsets[bucket]
    return offsets


@bare_kernel
def _pack(values: Integers, lowest: int, step: int, shift: int, words: Words) -> None:
    per_step = 1 / step
    for i in range(len(values)):
        words[i] |= _u(np.int64((values[i] - lowest) * per_step + 0.5)) << _u(shift)


@bare_kernel
def _scatter(block: Words, places: Integers, words: Words) -> None:
    """Move each row of `block` [word, row] to its bucket's next place. Word 0 is the key."""
    for i in range(block.shape[1]):
        bucket = _bucket(block[0, i], len(places) - 1)
        place, places[bucket] = _u(places[bucket]), places[bucket] + 1
        words[place, 0], words[place, 1] = block[0, i], block[1, i]
        for word in range(2, len(block)):
            words[place, _u(word)] = block[_u(word), i]


class Unpacker:
    """Turns the packed rows of all pieces into rows with the vocabulary's codes."""

    def __init__(self, packings: Sequence[Packing], recodes: Sequence[Recode]) -> None:
        self.widths = np.array([packing.words for packing in packings], np.int64)
        tables, fields, size = [np.empty(0, np.int64)], [], 0
        for packing, recode in zip(packings, recodes, strict=True):
            own = {_NAMES.index(name): getattr(recode, name) for name in ("origin", "destination")}
            own |= {len(_NAMES) + place: table for place, table in recode.extras.items()}
            for place, (span, word, shift) in enumerate(packing.fields):
                first, mask = _NO_TABLE, -1 if span == ANY_WORD else (1 << span.bits) - 1
                if place in own and not _is_identity(own[place]):
                    tables.append(own[place][np.arange(span.lowest, span.highest + 1, span.step)])
                    first, size = size, size + len(tables[-1])
                fields.append((word, shift, mask, span.lowest, span.step, first))
        self._fields = np.array(fields, np.int64).reshape(len(packings), -1, 6)
        self._tables = np.concatenate(tables)

    def rows(self, words: Words, starts: Integers, counts: Integers) -> Rows:
        """So many rows of each piece in turn, which lie in `words` from its start on."""
        size, extras = counts.sum(), self._fields.shape[1] - len(_NAMES)
        rows = Rows(np.empty(size, ROW), np.empty((size, extras), np.int64))
        runs = np.column_stack([starts, counts, self.widths])
        _unpack(words, runs, self._fields, self._tables, *rows)
        return rows


def _is_identity(table: NDArray[Any]) -> bool:
    return table[-1] == -1 and np.array_equal(table[:-1], np.arange(len(table) - 1))


@bare
def _field(fields: Integers, piece: int, place: int) -> tuple[Any, ...]:
    own = fields[piece, place]
    return _u(own[0]), _u(own[1]), _u(own[2]), own[3], own[4], own[5]


@bare
def _number(words: Words, row: Any, field: tuple[Any, ...]) -> Any:
    word, shift, mask, lowest, step, _ = field
    return np.int64((words[row + word] >> shift) & mask) * step + lowest


@bare
def _code(words: Words, row: Any, field: tuple[Any, ...], tables: Integers) -> Any:
    word, shift, mask, _, _, table = field
    if table == _NO_TABLE:
        return _number(words, row, field)
    return tables[_u(table) + ((words[row + word] >> shift) & mask)]


@bare_kernel
def _unpack(
    words: Words,
    runs: Integers,
    fields: Integers,
    tables: Integers,
    records: NDArray[Any],
    extras: Integers,
) -> None:
    filled, named = 0, fields.shape[1] - extras.shape[1]
    for piece in range(len(runs)):
        first, count, width = runs[piece, 0], runs[piece, 1], runs[piece, 2]
        birth, start = _field(fields, piece, 1), _field(fields, piece, 2)
        stop, origin = _field(fields, piece, 3), _field(fields, piece, 4)
        destination, tag = _field(fields, piece, 5), _field(fields, piece, 6)
        for i in range(count):
            row, at = records[_u(filled + i)], _u(first + i * width)
            row.person, row.birth = words[at], _number(words, at, birth)
            row.start, row.stop = _number(words, at, start), _number(words, at, stop)
            row.origin, row.tag = _code(words, at, origin, tables), _number(words, at, tag)
            row.destination = _code(words, at, destination, tables)
        for column in range(extras.shape[1]):
            extra = _field(fields, piece, named + column)
            for i in range(count):
                extras[_u(filled + i), column] = _code(words, _u(first + i * width), extra, tables)
        filled += count
