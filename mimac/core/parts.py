"""Data in parts, so that one estimator serves a frame in memory and a register on workers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeVar

T = TypeVar("T")


class Parts(Protocol):
    """Values to sum over, in an order that depends only on the data."""

    def map(self, function: Callable[..., T], *shared: Any) -> Iterator[T]:
        """`function(value, *shared)` for each value, in order."""

    def keep(self, function: Callable[..., Any], *shared: Any) -> Parts:
        """Like `map`, but the results stay where they were computed, for repeated use."""


@dataclass(frozen=True)
class InProcess:
    """`Parts` in this process."""

    values: Sequence[Any]

    def map(self, function: Callable[..., T], *shared: Any) -> Iterator[T]:
        return (function(value, *shared) for value in self.values)

    def keep(self, function: Callable[..., Any], *shared: Any) -> InProcess:
        return InProcess(list(self.map(function, *shared)))


class Additive:
    """A dataclass of one part's sums, which adds up field by field."""

    def __add__(self, other: Self) -> Self:
        fields = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(left + right for left, right in fields))
