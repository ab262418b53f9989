"""Weighted sums over the rows that have the same keys."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Self

import numpy as np

from mimac.histories.adjacent_rows import run_starts

Sums = tuple[list[np.ndarray], np.ndarray]
"""Key columns, and a row of values for each of their rows."""


class RowArrays:
    """A dataclass whose fields are arrays with the same rows, or None."""

    def take(self, rows: np.ndarray | slice) -> Self:
        """The rows that a mask, an index or a slice picks."""
        arrays = vars(self).values()
        return type(self)(*(None if array is None else array[rows] for array in arrays))

    @classmethod
    def from_sums(cls, summed: Sums) -> Self:
        """For a class whose fields are the key columns and then their sums."""
        keys, values = summed
        fields = [*keys, values]
        return cls(*fields)

    def to_sums(self) -> Sums:
        """The reverse of `from_sums`."""
        *keys, values = vars(self).values()
        return keys, values


def sum_by_columns(columns: Sequence[np.ndarray], values: np.ndarray) -> Sums:
    """The distinct rows of `columns` in order, and the sum of the rows of `values` for each."""
    order = np.lexsort(columns[::-1])
    ordered = [column[order] for column in columns]
    first = np.flatnonzero(run_starts(*ordered))
    return [column[first] for column in ordered], np.add.reduceat(values[order], first, axis=0)


def weight_powers(weight: np.ndarray) -> np.ndarray:
    """A row for each weight: 1, the weight and its square."""
    return np.column_stack([np.ones(len(weight)), weight, weight**2])


@dataclass(frozen=True)
class PartialSums:
    """Sums that add up with `+`.

    Parts are merged only when their size has doubled, so that many partitions cost neither much
    more memory nor many more sorts than one.
    """

    parts: tuple[Sums, ...] = ()

    def __add__(self, other: PartialSums) -> PartialSums:
        combined = PartialSums(self.parts + other.parts)
        first, *later = (len(values) for _, values in combined.parts)
        return PartialSums((combined.total(),)) if sum(later) > first else combined

    def total(self) -> Sums:
        """All the parts as one."""
        if len(self.parts) == 1:
            return self.parts[0]
        keys, values = zip(*self.parts, strict=True)
        joined = [np.concatenate(column) for column in zip(*keys, strict=True)]
        return sum_by_columns(joined, np.concatenate(values))


def add_up(parts: Iterable[Sums]) -> Sums:
    """The total of one or more parts, each of which has distinct rows in order."""
    return reduce(add, (PartialSums((part,)) for part in parts)).total()
