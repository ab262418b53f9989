"""Newton's method for one equation on collapsed cells, and the choice of its penalties."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg

from mimac.core.arrays import Floats
from mimac.regression import family_kernels
from mimac.regression.cells import Cells
from mimac.regression.predictor import Predictor, separation_offsets

_VALUES_PER_CHUNK = 2_000_000
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def normal_constant(predictor: Predictor, parameters: Floats) -> float:
    """What each observation adds to a normal log-likelihood, beside its squared residual."""
    return -parameters[-1] - _LOG_ROOT_TWO_PI if predictor.normal else 0.0


class Likelihood:
    """An equation's log-likelihood without random effects, less the terms in the data alone."""

    def __init__(self, predictor: Predictor, inputs: Floats, cells: Cells) -> None:
        # Levels seen only where there is no exposure give NaN, and those rows count for nothing.
        self.predictor, self.inputs = predictor, np.nan_to_num(inputs)
        self.offsets, counted = separation_offsets(predictor.limits(inputs))
        self.sums = cells.sums * counted[:, None, None]
        self.size = np.ascontiguousarray(self.sums[:, 0, 0])
        self.events = np.ascontiguousarray(self.sums[:, 0, 1:])
        self._family = family_kernels.CODES[predictor.response.equation.family]
        self._no_effects = np.zeros(self.events.shape)

    def eta(self, parameters: Floats) -> Floats:
        """[cell, outcome]."""
        return self.predictor.value(self.inputs, parameters) + self.offsets

    def value(self, parameters: Floats) -> float:
        """The log-likelihood."""
        slopes = np.empty((len(self.size), 1, self.events.shape[1]))
        rows = self._rows(parameters, self.events, self.size)
        total = family_kernels.node_sums(rows, self._no_effects, slopes)[0].sum()
        return float(total + self.size.sum() * normal_constant(self.predictor, parameters))

    def derivatives(self, parameters: Floats, *, expected: bool = True) -> tuple[Floats, Floats]:
        """The gradient, and the expected or observed information."""
        rows = self._rows(parameters, self.events, self.size)
        scores, observed, fisher = family_kernels.curvature(rows, self._no_effects)
        gradient = self.predictor.gradient(self.inputs, parameters, scores)
        information = self._quadratic(parameters, fisher if expected else observed)
        if self.predictor.normal:
            gradient[-1] -= self.size.sum()
            information[-1, -1] += self.size.sum()
        return gradient, information

    def score_variance(self, parameters: Floats) -> Floats:
        """The middle of the sandwich: squared scores, summed by squared survey weight."""
        size, events = self.sums[:, 1, 0], self.sums[:, 1, 1:]
        if self.predictor.normal:
            scores = -self.eta(parameters) * self.predictor.jacobian(self.inputs, parameters)[:, 0]
            scores[:, -1] -= 1
            return (scores.T * size) @ scores
        if self._family == family_kernels.POISSON:
            return self._quadratic(parameters, events[:, :, None])
        outcomes = events.shape[1]
        counts = np.column_stack([events, size - events.sum(axis=1)])
        squares = np.zeros((len(size), outcomes, outcomes))
        for result, count in zip(np.eye(outcomes + 1, outcomes), counts.T, strict=True):
            trial = self._rows(parameters, np.tile(result, (len(size), 1)), np.ones(len(size)))
            score = family_kernels.curvature(trial, self._no_effects)[0]
            squares += np.einsum("n,nr,ns->nrs", count, score, score)
        return self._quadratic(parameters, squares)

    def _rows(self, parameters: Floats, events: Floats, size: Floats) -> family_kernels.Arrays:
        # Each cell is treated as a person with one row.
        starts, ones = np.arange(len(size) + 1), np.ones((len(size), 1))
        eta = np.ascontiguousarray(self.eta(parameters))
        return self._family, starts, eta, family_kernels.exponential(eta), events, size, ones

    def _quadratic(self, parameters: Floats, weights: Floats) -> Floats:
        count = self.predictor.count
        total = np.zeros((count, count))
        rows = max(_VALUES_PER_CHUNK // max(count * weights.shape[1], 1), 1)
        for first in range(0, len(weights), rows):
            slopes = self.predictor.jacobian(self.inputs[first : first + rows], parameters)
            weighted = np.einsum("nrs,nsk->nrk", weights[first : first + rows], slopes)
            total += np.tensordot(slopes, weighted, axes=((0, 1), (0, 1)))
        return total


@dataclass(frozen=True)
class Maximum:
    """Where the search ended, and the step that it would have taken next."""

    parameters: Floats
    step: Floats
    reached: bool


def maximise(likelihood: Likelihood, start: Floats, penalty: Floats, iterations: int) -> Maximum:
    """Maximise the log-likelihood minus half the quadratic form in `penalty`."""

    def objective(at: Floats) -> float:
        return likelihood.value(at) - float(at @ penalty @ at) / 2

    parameters, step, best = start, np.zeros(len(start)), objective(start)
    for _ in range(iterations):
        gradient, information = likelihood.derivatives(parameters, expected=False)
        gradient -= penalty @ parameters
        step = solve(information + penalty, gradient)
        # Stop while separated cells still have weight, or the step would be only rounding error.
        if gradient @ step < max(1e-10, 1e-13 * likelihood.events.sum()):
            finite = np.isfinite(objective(parameters + step))
            return Maximum(parameters + step * finite, step, True)
        eta = likelihood.eta(parameters)
        with np.errstate(all="ignore"):
            moved = np.abs(likelihood.eta(parameters + step) - eta) / (5 + np.abs(eta))
            length = 1 / max(1.0, float(np.nan_to_num(moved, nan=0, posinf=1e3).max()))
            while not (new := objective(parameters + length * step)) >= best - 1e-13 * abs(best):
                length /= 2
                if length < 1e-12:
                    return Maximum(parameters, step, False)
        parameters, best = parameters + length * step, new
    return Maximum(parameters, step, False)


def solve(matrix: Floats, right: Floats) -> Floats:
    """Solve a symmetric system, ignoring any direction in which it is singular."""
    try:
        return linalg.cho_solve(linalg.cho_factor(matrix), right)
    except linalg.LinAlgError:
        return linalg.pinvh(matrix) @ right


class Penalties:
    """The splines' penalties in an equation's parameters, each with its weight."""

    def __init__(self, predictor: Predictor) -> None:
        design = predictor.design
        self.blocks = list(product(range(len(predictor.basis)), design.smooths))
        self.matrices: list[Floats] = []
        for outcome, smooth in self.blocks:
            rows = np.zeros((len(design.terms[smooth.name]), predictor.count))
            rows[:, predictor.linear] = predictor.basis[outcome, design.terms[smooth.name]]
            self.matrices += [rows.T @ penalty @ rows for penalty in smooth.penalties]
        self.weights = np.ones(len(self.matrices))
        self._count = predictor.count

    @property
    def total(self) -> Floats:
        """The weighted sum."""
        pairs = zip(self.weights, self.matrices, strict=True)
        return sum((weight * matrix for weight, matrix in pairs), np.zeros((self._count,) * 2))

    def choose(self, likelihood: Likelihood, maximum: Maximum, iterations: int) -> Maximum:
        """Set the weights by restricted likelihood, with the Fellner-Schall update."""
        before = np.zeros(len(self.weights))
        for _ in range(10 * iterations if self.matrices else 0):
            parameters = maximum.parameters
            information = likelihood.derivatives(parameters)[1]
            covariance = solve(information + self.total, np.eye(self._count))
            shrinkage = self.weights * [np.sum(covariance * matrix) for matrix in self.matrices]
            df = np.maximum(self._ranks() - shrinkage, 1e-12)
            if np.abs(df - before).max() < 1e-5 or not maximum.reached:
                return maximum
            roughness = np.maximum([parameters @ m @ parameters for m in self.matrices], 1e-30)
            wanted = np.clip(df / roughness, self.weights / 20, self.weights * 20)
            # A spline that is straight already would only lose precision to a greater weight.
            self.weights = np.where(df < 1e-4, np.minimum(wanted, self.weights), wanted)
            self.weights, before = np.maximum(self.weights, 1e-8), df
            maximum = maximise(likelihood, parameters, self.total, iterations)
        return Maximum(maximum.parameters, maximum.step, maximum.reached and not self.matrices)

    def _ranks(self) -> Floats:
        """Each penalty's share of its spline's rank."""
        ranks: list[float] = []
        for _, smooth in self.blocks:
            weights = self.weights[len(ranks) : len(ranks) + len(smooth.penalties)]
            parts = [w * penalty for w, penalty in zip(weights, smooth.penalties, strict=True)]
            values, vectors = linalg.eigh(sum(parts))
            root = vectors[:, -smooth.rank :] / np.sqrt(values[-smooth.rank :])
            ranks += [np.sum(root * (part @ root)) for part in parts]
        return np.array(ranks)
