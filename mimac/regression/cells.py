"""Data for one equation: rows of persons, and the cells into which they collapse."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mimac.core.arrays import Floats
from mimac.study.regression import Equation

Index = NDArray[np.intp]

RESPONSE = "_response"
"""The column of a frame that holds a continuous response."""
ARROW = "->"
"""Between the two states in the name of an equation, which users have to type."""


@dataclass(frozen=True)
class Response:
    """One equation's place in a model. Only a multinomial has several outcomes."""

    name: str
    """Empty where the model has no other equation."""
    equation: Equation
    outcomes: tuple[str, ...]
    process: str = ""
    origins: tuple[str, ...] = ()

    @property
    def labels(self) -> tuple[str, ...]:
        """The prefix of each outcome's coefficient names."""
        if len(self.outcomes) == 1:
            return (self.name,)
        prefix = self.name + ARROW if self.name else ""
        return tuple(prefix + outcome for outcome in self.outcomes)


@dataclass(frozen=True)
class Cells:
    """Sums over the rows that share their covariates.

    `sums` is [cell, moment, 1 + outcome]: the exposure or trials, then the events. With survey
    weights there are two moments, summed by weight and by its square.
    """

    frame: pd.DataFrame
    sums: Floats

    def __len__(self) -> int:
        return len(self.sums)

    @property
    def size(self) -> Floats:
        """Exposure or trials."""
        return self.sums[:, 0, 0]

    @property
    def events(self) -> Floats:
        """[cell, outcome]."""
        return self.sums[:, 0, 1:]

    @property
    def weighted(self) -> bool:
        """Whether there are survey weights."""
        return self.sums.shape[1] == 2

    def collapsed(self) -> Cells:
        """One cell for each distinct row, sorted. Empty cells are dropped."""
        frame, cell = distinct(self.frame)
        sums = sum_by(cell, self.sums, len(frame))
        filled = sums.any(axis=(1, 2))
        return Cells(frame[filled].reset_index(drop=True), sums[filled])

    def __add__(self, other: Cells) -> Cells:
        frame = pd.concat([self.frame, other.frame], ignore_index=True)
        return Cells(frame, np.concatenate([self.sums, other.sums])).collapsed()

    def rescaled(self, factor: float) -> Cells:
        """The same, with every weight multiplied by `factor`."""
        return replace(self, sums=self.sums * np.array([[factor], [factor**2]]))


@dataclass(frozen=True)
class Rows:
    """Persons' rows. `sums` [row, 1 + outcome] is as in `Cells`, but unweighted."""

    frame: pd.DataFrame
    sums: Floats
    person: NDArray[np.uint64]
    weight: Floats | None = None

    def take(self, which: np.ndarray) -> Rows:
        """The rows that a mask or an index picks."""
        weight = None if self.weight is None else self.weight[which]
        return Rows(self.frame.iloc[which], self.sums[which], self.person[which], weight)

    def cells(self) -> Cells:
        """Collapse over persons."""
        sums = self.sums[:, None, :]
        if self.weight is not None:
            sums = sums * self.weight[:, None, None] ** np.array([[1], [2]])
        return Cells(self.frame, sums).collapsed()


def distinct(frame: pd.DataFrame) -> tuple[pd.DataFrame, Index]:
    """A frame's distinct rows, sorted, and each row's index among them."""
    index, count = np.zeros(len(frame), np.intp), 1
    for _, column in frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes, values = column.cat.codes.to_numpy(), column.cat.categories
        else:
            codes, values = pd.factorize(column, sort=True)
        if count * len(values) > 2**62:
            index, count = pd.factorize(index, sort=True)[0], len(frame)
        index, count = index * len(values) + codes, count * len(values)
    index, keys = pd.factorize(index, sort=True)
    example = np.empty(len(keys), np.intp)
    example[index] = np.arange(len(index))
    return frame.iloc[example].reset_index(drop=True), index


def sum_by(index: Index, values: Floats, count: int) -> Floats:
    """Add up `values` [row, ...] within each of `count` groups."""
    columns = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
    sums = [np.bincount(index, column, count) for column in columns]
    return np.stack(sums, axis=1, dtype=np.float64).reshape(count, *values.shape[1:])
