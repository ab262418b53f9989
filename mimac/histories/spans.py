"""Whole numbers as counts of steps above their lowest, which take fewer bits.

Writing a byte to a working file costs more than any check of it. Nothing is lost on the way.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Integers
from mimac.core.jit import kernel
from mimac.core.ticks import MONTH

HALF_MONTH = MONTH // 2
"""The step of dates that lie at the start or the middle of their month or year."""
_MOST_BITS = 32
_WORDS = tuple(np.dtype(f"u{size}") for size in (1, 1, 2, 4, 4, 8, 8, 8, 8))


class Span(NamedTuple):
    """The numbers `lowest`, `lowest + step`, ..., `highest`."""

    lowest: int
    highest: int
    step: int

    @property
    def bits(self) -> int:
        """What it takes to count the steps."""
        return ((self.highest - self.lowest) // self.step).bit_length()

    @property
    def word(self) -> np.dtype[Any]:
        """The smallest unsigned type with that many bits."""
        return _WORDS[(self.bits + 7) // 8]


ANY_WORD = Span(0, 2**64 - 1, 1)
"""The span of whatever does not fit in half a word, and is kept bit for bit."""


def span_of(values: NDArray[Any]) -> Span:
    """The span of an array. Keys and floats have `ANY_WORD`."""
    if values.dtype in (np.uint64, np.float64):
        return ANY_WORD
    if not len(values):
        return Span(0, 0, 1)
    if values.dtype == np.int64:
        return _or_any(Span(*_span_of_ticks(np.ascontiguousarray(values))))
    return Span(int(values.min()), int(values.max()), 1)


def joined(spans: Iterable[Span]) -> Span:
    """A span that holds all of these."""
    lowest, highest, steps = zip(*spans, strict=True)
    return _or_any(Span(min(lowest), max(highest), min(steps)))


def _or_any(span: Span) -> Span:
    return span if span.bits <= _MOST_BITS else ANY_WORD


@kernel
def _span_of_ticks(values: Integers) -> tuple[int, int, int]:
    lowest, highest, remainders = values[0], values[0], 0
    for i in range(len(values)):
        lowest, highest = min(lowest, values[i]), max(highest, values[i])
        remainders |= values[i] - np.int64(np.rint(values[i] * (1 / HALF_MONTH))) * HALF_MONTH
    return lowest, highest, 1 if remainders else HALF_MONTH


class Narrow(NamedTuple):
    """A column as steps within its span, and the type that it had."""

    steps: NDArray[Any]
    span: Span
    kind: np.dtype[Any]


def narrow(values: NDArray[Any]) -> Narrow:
    """A column in the fewest whole bytes."""
    span = span_of(values)
    if span == ANY_WORD:
        return Narrow(np.ascontiguousarray(values).view(np.uint64), span, values.dtype)
    steps = np.empty(len(values), span.word)
    if span.step > 1:
        np.floor_divide(values - span.lowest, span.step, out=steps, casting="unsafe")
    else:
        # A difference that overflows a small type still has the right bits.
        np.subtract(values, span.lowest, out=steps, casting="unsafe")
    return Narrow(steps, span, values.dtype)


def steps_within(span: Span, column: Narrow) -> NDArray[Any]:
    """A column's steps, counted anew in a span that holds its own."""
    steps, own = column.steps.astype(span.word, copy=False), column.span
    if own.step != span.step and own.bits:
        steps = steps * span.word.type(own.step // span.step)
    if own.lowest != span.lowest:
        steps = steps + span.word.type((own.lowest - span.lowest) // span.step % 2**64)
    return steps


def widen(steps: NDArray[Any], span: Span, values: NDArray[Any]) -> None:
    """Fill `values` with the numbers that `steps` stand for, where the span is not `ANY_WORD`."""
    values[:] = steps
    if span.step > 1:
        values *= span.step
    if span.lowest:
        values += span.lowest
