"""Penalised cubic B-splines over one or two columns: the terms `s(age)` and `s(age, period)`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from mimac.core.arrays import Floats
from mimac.core.errors import InputError

_DEGREE = 3


@dataclass(frozen=True)
class Smooth:
    """A spline that averages zero over the cells, for everybody or for one level of `by`."""

    name: str
    columns: tuple[str, ...]
    knots: tuple[Floats, ...]
    centring: Floats
    """Maps this term's coefficients to those of the plain B-splines."""
    penalties: tuple[Floats, ...]
    """Squared second differences, one matrix for each column."""
    by: str | None = None
    level: object = None

    @property
    def rank(self) -> int:
        """How many directions are penalised: all but straight lines and planes."""
        return len(self.centring) - 2 ** len(self.columns)

    def matrix(self, frame: pd.DataFrame) -> Floats:
        """The term's columns at each row of `frame`."""
        columns = _basis(frame, self.columns, self.knots) @ self.centring
        if self.by is None:
            return columns
        return columns * (frame[self.by].to_numpy() == self.level)[:, None]


def smooths(
    name: str, frame: pd.DataFrame, *columns: str, k: int | None = None, by: str | None = None
) -> list[Smooth]:
    """What the term `s(*columns, k=k, by=by)` stands for on these cells."""
    # A band's rate belongs at its middle, which matters where the bands are uneven.
    columns = tuple(f"{column}_mid" if f"{column}_mid" in frame else column for column in columns)
    if not 1 <= len(columns) <= 2 or (k is not None and k <= _DEGREE):
        mend = "Write s(age), s(age, period) or s(age, k=12, by=sex), with k of 4 or more"
        raise InputError(f"{name} is not a spline over one or two columns", mend=mend)
    max_size = 30 if len(columns) == 1 else 10
    knots = tuple(_knots(name, frame[column], k, max_size) for column in columns)
    basis = _basis(frame, columns, knots)
    penalties = _penalties([len(each) - _DEGREE - 1 for each in knots])
    terms = []
    for level in [None] if by is None else frame[by].drop_duplicates().sort_values():
        rows = slice(None) if by is None else frame[by].to_numpy() == level
        centring = linalg.null_space(basis[rows].mean(axis=0, keepdims=True))
        centred = tuple(centring.T @ penalty @ centring for penalty in penalties)
        label = name if by is None else f"{name}[{level}]"
        terms.append(Smooth(label, columns, knots, centring, centred, by, level))
    return terms


def _knots(name: str, values: pd.Series, size: int | None, max_size: int) -> Floats:
    if not pd.api.types.is_numeric_dtype(values) or values.nunique() < 3:
        mend = "Use C() for it instead"
        raise InputError(f"{name} needs a numeric column with three or more values", mend=mend)
    spans = (size or int(np.clip(values.nunique() // 2, 5, max_size))) - _DEGREE
    low, high = float(values.min()), float(values.max())
    return low + (high - low) / spans * np.arange(-_DEGREE, spans + _DEGREE + 1)


def _basis(frame: pd.DataFrame, columns: Sequence[str], knots: Sequence[Floats]) -> Floats:
    from scipy.interpolate import BSpline

    product = np.ones((len(frame), 1))
    for column, edges in zip(columns, knots, strict=True):
        spline = BSpline(edges, np.eye(len(edges) - _DEGREE - 1), _DEGREE)
        values = frame[column].to_numpy(float)
        # Beyond the data the spline continues as a straight line.
        inside = np.clip(values, edges[_DEGREE], edges[-_DEGREE - 1])
        margin = spline(inside) + (values - inside)[:, None] * spline(inside, 1)
        product = (product[:, :, None] * margin[:, None, :]).reshape(len(frame), -1)
    return product


def _penalties(sizes: list[int]) -> list[np.ndarray]:
    differences = [np.diff(np.eye(size), 2, axis=0) for size in sizes]
    squares = [difference.T @ difference for difference in differences]
    if len(sizes) == 1:
        return squares
    return [np.kron(squares[0], np.eye(sizes[1])), np.kron(np.eye(sizes[0]), squares[1])]
