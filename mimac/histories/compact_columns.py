"""Lossless compaction of columns: each integer is stored as steps above the column's lowest.

This saves time as well as space, since writing a byte takes longer than compacting it.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Integers
from mimac.core.jit import kernel
from mimac.core.ticks import MONTH

HALF_MONTH = MONTH // 2
"""The step between dates that are at the start or the middle of their month or year."""
_MAX_BITS = 32
_UNSIGNED_BY_BYTES = tuple(np.dtype(f"u{size}") for size in (1, 1, 2, 4, 4, 8, 8, 8, 8))


class ValueRange(NamedTuple):
    """The numbers `lowest`, `lowest + step`, ..., `highest`."""

    lowest: int
    highest: int
    step: int

    @property
    def bits(self) -> int:
        """The bits needed for the largest number of steps."""
        return ((self.highest - self.lowest) // self.step).bit_length()

    @property
    def word(self) -> np.dtype[Any]:
        """The smallest unsigned type with that many bits."""
        return _UNSIGNED_BY_BYTES[(self.bits + 7) // 8]


FULL_RANGE = ValueRange(0, 2**64 - 1, 1)
"""The range of any column that does not fit in 32 bits. Such a column is stored unchanged."""


def range_of(values: NDArray[Any]) -> ValueRange:
    """The range of an array. Keys and floats have `FULL_RANGE`."""
    if values.dtype in (np.uint64, np.float64):
        return FULL_RANGE
    if not len(values):
        return ValueRange(0, 0, 1)
    if values.dtype == np.int64:
        return _or_full(ValueRange(*_range_of_ticks(np.ascontiguousarray(values))))
    return ValueRange(int(values.min()), int(values.max()), 1)


def covering_range(extents: Iterable[ValueRange]) -> ValueRange:
    """A range that holds all of these."""
    lowest, highest, steps = zip(*extents, strict=True)
    return _or_full(ValueRange(min(lowest), max(highest), min(steps)))


def _or_full(extent: ValueRange) -> ValueRange:
    return extent if extent.bits <= _MAX_BITS else FULL_RANGE


@kernel
def _range_of_ticks(values: Integers) -> tuple[int, int, int]:
    lowest, highest, remainders = values[0], values[0], 0
    for i in range(len(values)):
        lowest, highest = min(lowest, values[i]), max(highest, values[i])
        remainders |= values[i] - np.int64(np.rint(values[i] * (1 / HALF_MONTH))) * HALF_MONTH
    return lowest, highest, 1 if remainders else HALF_MONTH


class CompactColumn(NamedTuple):
    """A column as steps within its range, and its original type."""

    steps: NDArray[Any]
    extent: ValueRange
    dtype: np.dtype[Any]


def compact(values: NDArray[Any]) -> CompactColumn:
    """A column in the fewest whole bytes."""
    extent = range_of(values)
    if extent == FULL_RANGE:
        return CompactColumn(np.ascontiguousarray(values).view(np.uint64), extent, values.dtype)
    steps = np.empty(len(values), extent.word)
    if extent.step > 1:
        np.floor_divide(values - extent.lowest, extent.step, out=steps, casting="unsafe")
    else:
        # A difference that overflows a small type still has the right bits.
        np.subtract(values, extent.lowest, out=steps, casting="unsafe")
    return CompactColumn(steps, extent, values.dtype)


def steps_within(extent: ValueRange, column: CompactColumn) -> NDArray[Any]:
    """A column's steps, counted in a wider range."""
    steps, old = column.steps.astype(extent.word, copy=False), column.extent
    if old.step != extent.step and old.bits:
        steps = steps * extent.word.type(old.step // extent.step)
    if old.lowest != extent.lowest:
        steps = steps + extent.word.type((old.lowest - extent.lowest) // extent.step % 2**64)
    return steps


def expand(steps: NDArray[Any], extent: ValueRange, values: NDArray[Any]) -> None:
    """Fill `values` with the numbers that `steps` stand for. Not for `FULL_RANGE`."""
    values[:] = steps
    if extent.step > 1:
        values *= extent.step
    if extent.lowest:
        values += extent.lowest
