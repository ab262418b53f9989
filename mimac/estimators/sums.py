"""Weighted sums over rows that are alike."""

from collections.abc import Sequence

import numpy as np

from mimac.estimators.source import run_starts


def sum_by_columns(
    columns: Sequence[np.ndarray], values: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """The distinct rows of `columns` in order, and the sum of the rows of `values` for each."""
    order = np.lexsort(columns[::-1])
    ordered = [column[order] for column in columns]
    first = np.flatnonzero(run_starts(*ordered))
    return [column[first] for column in ordered], np.add.reduceat(values[order], first, axis=0)


def weight_powers(weight: np.ndarray) -> np.ndarray:
    """A row for each weight: 1, the weight and its square."""
    return np.column_stack([np.ones(len(weight)), weight, weight**2])
