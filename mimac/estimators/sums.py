"""Weighted sums over rows that are alike."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from mimac.histories.runs import run_starts

Sums = tuple[list[np.ndarray], np.ndarray]
"""Key columns, and a row of values for each of their rows."""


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
class Pile:
    """Sums that add up with `+`.

    They are merged only when they have doubled, so that many partitions cost neither much more
    memory nor many more sorts than one.
    """

    parts: tuple[Sums, ...] = ()

    def __add__(self, other: Pile) -> Pile:
        pile = Pile(self.parts + other.parts)
        first, *later = (len(values) for _, values in pile.parts)
        return Pile((pile.total(),)) if sum(later) > first else pile

    def total(self) -> Sums:
        """All the parts as one."""
        if len(self.parts) == 1:
            return self.parts[0]
        columns, values = zip(*self.parts, strict=True)
        joined = [np.concatenate(column) for column in zip(*columns, strict=True)]
        return sum_by_columns(joined, np.concatenate(values))


def add_up(parts: Iterable[Sums]) -> Sums:
    """The total of one or more parts, each of which has distinct rows in order."""
    return reduce(add, (Pile((part,)) for part in parts)).total()
