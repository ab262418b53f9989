"""An equation's predictor as a function of its free parameters.

The parameters are coordinates in an orthogonal basis of what the data can identify. So badly
scaled covariates cost no precision, and collinear or separated terms never reach the optimiser.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import compress

import numpy as np
import pandas as pd
from scipy import linalg

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.regression.cells import RESPONSE, Response
from mimac.regression.curves import CURVES
from mimac.regression.design import Design

_COLLINEAR = 1e-9
_DIFFERENCE = 1e-6
DIVERGING_STEP = 0.01
"""A predictor that a Newton step still moves this far at the maximum diverges to infinity."""


@dataclass(frozen=True)
class Span:
    """The combinations of coefficients that some rows of a model matrix identify."""

    basis: Floats
    """[column, parameter], with a row of zeros for each column in `held`."""
    null: Floats
    """[column, held]: the changes of the coefficients that move none of the rows."""
    held: list[int]
    """The columns that depend on others, whose coefficients are held at zero."""
    scale: Floats

    @classmethod
    def from_matrix(cls, matrix: Floats, order: list[int] | None = None) -> Span:
        """Keep, in `order`, each column that is linearly independent of those before it."""
        count = matrix.shape[1]
        scale = np.sqrt((matrix**2).sum(axis=0))
        scale[scale == 0] = 1
        triangle = np.asarray(np.linalg.qr(matrix / scale, mode="r"))
        kept: list[int] = []
        directions = np.empty((len(triangle), 0))
        for column in order or range(count):
            residual = triangle[:, column]
            for _ in range(2):
                residual = residual - directions @ (directions.T @ residual)
            if np.linalg.norm(residual) > _COLLINEAR:
                kept.append(column)
                directions = np.column_stack([directions, residual / np.linalg.norm(residual)])
        held = sorted(set(range(count)) - set(kept))
        basis = np.zeros((count, len(kept)))
        basis[kept] = linalg.solve_triangular(directions.T @ triangle[:, kept], np.eye(len(kept)))
        null = np.eye(count)[:, held] - basis @ directions.T @ triangle[:, held]
        null[np.abs(null) < 1e-7] = 0
        root = np.sqrt(max(len(matrix), 1))
        return cls(basis * root / scale[:, None], null / scale[:, None], held, scale)

    def determines(self, matrix: Floats) -> np.ndarray:
        """Whether the data determine the predictor of each row."""
        finite = np.asarray(np.isfinite(matrix).all(axis=1))
        if not self.held:
            return finite
        size = np.abs(matrix / self.scale).max(axis=1, keepdims=True)
        tolerance = 1e-6 * size * np.abs(self.null * self.scale[:, None]).sum(axis=0)
        return finite & (np.abs(matrix @ self.null) <= tolerance).all(axis=1)


@dataclass(frozen=True)
class Predictor:
    """The parameters are the curve's, then the terms', then a normal response's log sd."""

    response: Response
    design: Design
    basis: Floats
    """[outcome, column, parameter]."""
    whole: Span
    """Of all the cells with exposure."""
    spans: tuple[Span, ...]
    """For each outcome, of the cells that are not separated."""
    escape: Floats
    """[outcome, column]: the direction in which separated coefficients diverge."""
    held: Floats = field(default_factory=lambda: np.empty(0))
    """For each of a curve's constants, the bound at which it is held, or NaN if it is free."""

    @property
    def curve_names(self) -> tuple[str, ...]:
        """The names of the curve's free parameters."""
        curve = self.response.equation.curve
        return tuple(compress(CURVES[curve].parameters, np.isnan(self.held))) if curve else ()

    @property
    def normal(self) -> bool:
        """Whether the response is continuous."""
        return self.response.equation.family == "normal"

    @property
    def linear(self) -> slice:
        """The positions of the terms' parameters."""
        return slice(len(self.curve_names), len(self.curve_names) + self.basis.shape[2])

    @property
    def count(self) -> int:
        """The number of free parameters."""
        return self.linear.stop + self.normal

    def inputs(self, frame: pd.DataFrame) -> Floats:
        """The model matrix, followed by a curve's band edges or the continuous response."""
        extra = np.empty((len(frame), 0))
        if self.curve_names:
            clock = self.response.equation.clock
            if clock not in frame:
                raise InputError(f"The curve reads {clock!r}, which is no column", mend="Add it")
            lower, middle = frame[[clock, f"{clock}_mid"]].to_numpy(float).T
            extra = np.column_stack([lower, 2 * middle - lower])
        elif RESPONSE in frame:
            extra = frame[[RESPONSE]].to_numpy(float)
        return np.hstack([self.design.matrix(frame), extra])

    def mean(self, inputs: Floats, parameters: Floats) -> Floats:
        """The predictor [row, outcome], on the scale of the link."""
        coefficients = np.einsum("rpk,k->rp", self.basis, parameters[self.linear])
        eta = np.einsum("np,rp->nr", self._matrix(inputs), coefficients)
        return eta + self._log_curve(inputs, parameters)[:, None] if self.curve_names else eta

    def value(self, inputs: Floats, parameters: Floats) -> Floats:
        """What the kernels take: the predictor, or for a normal response the scaled residual."""
        eta = self.mean(inputs, parameters)
        return (eta - inputs[:, -1:]) * np.exp(-parameters[-1]) if self.normal else eta

    def jacobian(self, inputs: Floats, parameters: Floats) -> Floats:
        """The slopes of `value`, [row, outcome, parameter]."""
        slopes = np.zeros((len(inputs), len(self.basis), self.count))
        for outcome, basis in enumerate(self.basis):
            slopes[:, outcome, self.linear] = self._matrix(inputs) @ basis
        slopes[:, 0, : len(self.curve_names)] = self._curve_slopes(inputs, parameters)
        if self.normal:
            slopes *= np.exp(-parameters[-1])
            slopes[..., -1] = -self.value(inputs, parameters)
        return slopes

    def gradient(self, inputs: Floats, parameters: Floats, scores: Floats) -> Floats:
        """The sum of `scores` [row, outcome] times `jacobian`, without making the latter."""
        # einsum adds in one order however many threads BLAS has.
        by_column = np.einsum("np,nr->rp", self._matrix(inputs), scores)
        linear = np.einsum("rpk,rp->k", self.basis, by_column)
        if self.normal:
            log_sd = -(scores * self.value(inputs, parameters)).sum()
            return np.append(linear * np.exp(-parameters[-1]), log_sd)
        curve = np.einsum("nk,n->k", self._curve_slopes(inputs, parameters), scores[:, 0])
        return np.append(curve, linear)

    def limits(self, inputs: Floats) -> Floats:
        """What to add to `mean`: 0, an infinity under separation, or NaN where nothing is known."""
        matrix = self._matrix(inputs)
        direction = matrix @ self.escape.T
        diverging = (np.abs(direction) > DIVERGING_STEP) & self.whole.determines(matrix)[:, None]
        determined = np.column_stack([span.determines(matrix) for span in self.spans])
        limit = np.where(diverging, np.copysign(np.inf, direction), np.nan)
        return np.where(determined, 0.0, limit)

    def _matrix(self, inputs: Floats) -> Floats:
        return inputs[:, : self.basis.shape[1]]

    def _log_curve(self, inputs: Floats, parameters: Floats) -> Floats:
        curve = CURVES[str(self.response.equation.curve)]
        constants = self.held.copy()
        constants[np.isnan(constants)] = parameters[: len(self.curve_names)]
        return curve.log_rate(constants, inputs[:, -2], inputs[:, -1])

    def _curve_slopes(self, inputs: Floats, parameters: Floats) -> Floats:
        slopes = np.empty((len(inputs), len(self.curve_names)))
        for index, step in enumerate(_DIFFERENCE * np.eye(len(self.curve_names), len(parameters))):
            above, below = (self._log_curve(inputs, parameters + sign * step) for sign in (1, -1))
            slopes[:, index] = (above - below) / (2 * _DIFFERENCE)
        return slopes


def stack_bases(spans: tuple[Span, ...]) -> Floats:
    """One basis [outcome, column, parameter], in which each outcome has parameters of its own."""
    joint = linalg.block_diag(*(span.basis for span in spans))
    return joint.reshape(len(spans), len(spans[0].basis), joint.shape[1])


def separation_offsets(limits: Floats) -> tuple[Floats, np.ndarray]:
    """Offsets that put separated outcomes at zero, and which rows still add to the likelihood."""
    return np.where(limits == 0, 0.0, -150.0), (limits <= 0).all(axis=1) & (limits == 0).any(axis=1)
