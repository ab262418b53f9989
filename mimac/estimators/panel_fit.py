"""Maximising one stratum's panel likelihood, and the covariance of its log rates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from mimac.estimators.panel_likelihood import ExpectedSums
from mimac.rates.gompertz import log_hazard

Evaluate = Callable[[np.ndarray, bool], ExpectedSums]

EM_STEPS = 6
MAX_ITERATIONS = 1000
MAX_MOVES = 30
"""Moves per mean time between waves. Waves cannot distinguish such a rate from infinity."""
MAX_SE = 10
"""The standard error, in the same unit, past which a rate counts as undetermined."""
MIN_EVENTS = 1e-6


@dataclass(frozen=True)
class PairMeans:
    """A stratum's means over its pairs of waves."""

    weight: float
    years: float
    changes: float
    weighted: bool


@dataclass(frozen=True)
class PanelFit:
    """Arrays are [band, move]. A rate that the data do not determine is NaN."""

    rates: np.ndarray
    root: np.ndarray
    """[band, move, parameter]: times its own transpose, the covariance of the log rates."""
    expected: ExpectedSums
    parameters: int
    converged: bool


def fit_rates(
    evaluate: Evaluate, shape: tuple[int, int], means: PairMeans, midpoints: np.ndarray | None
) -> PanelFit:
    """A rate for each band and move or, given the bands' `midpoints`, a Gompertz curve per move."""
    max_rate = MAX_MOVES / means.years
    rates = np.full(shape, max(means.changes, 0.01) / means.years / shape[1])
    for _ in range(EM_STEPS):
        expected = evaluate(rates, False)
        pooled = expected.events.sum(axis=0) / np.maximum(expected.exposure.sum(axis=0), 1e-300)
        rates = np.broadcast_to(np.clip(pooled, 1e-9, max_rate), shape)
    objective = _Objective(evaluate, means.weight, max_rate)
    if midpoints is None:
        return _finish(evaluate, *_fit_free(objective, rates, expected), means)
    return _finish(evaluate, *_fit_gompertz(objective, rates, expected, midpoints), means)


@dataclass(frozen=True)
class _Objective:
    evaluate: Evaluate
    weight: float
    max_rate: float

    def minimise(
        self,
        rates_at: Callable[[np.ndarray], np.ndarray],
        chain: Callable[[np.ndarray, np.ndarray], np.ndarray],
        start: np.ndarray,
    ) -> np.ndarray:
        """The best rates. `chain` turns the gradient in log rates into that in the parameters."""

        def loss(parameters: np.ndarray) -> tuple[float, np.ndarray]:
            uncapped = rates_at(parameters)
            rates = np.minimum(uncapped, self.max_rate)
            expected = self.evaluate(rates, False)
            gradient = (expected.events - rates * expected.exposure) * (uncapped < self.max_rate)
            gradient = chain(parameters, gradient)
            return -expected.log_likelihood / self.weight, -gradient / self.weight

        options = {"maxiter": MAX_ITERATIONS, "ftol": 1e-15, "gtol": 1e-6, "maxcor": 30}
        best = minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x
        return np.minimum(rates_at(best), self.max_rate)


def _fit_free(
    objective: _Objective, rates: np.ndarray, expected: ExpectedSums
) -> tuple[np.ndarray, np.ndarray]:
    """Search over 2 sqrt(expected events), where variances are equal and zero is no boundary."""
    unit = 4 * np.maximum(expected.exposure / objective.weight, 1e-6)

    def chain(roots: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return 2 * gradient.ravel() / np.where(roots == 0, 1, roots)

    start = np.sqrt(rates * unit).ravel()
    best = objective.minimise(lambda roots: roots.reshape(unit.shape) ** 2 / unit, chain, start)
    return best, np.eye(best.size)


def _fit_gompertz(
    objective: _Objective, rates: np.ndarray, expected: ExpectedSums, midpoints: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Search over each move's level and slope, scaled to about one standard error."""
    bands, moves = rates.shape
    design = np.zeros((bands, moves, 2, moves))
    for move in range(moves):
        share = expected.exposure[:, move] + 1e-12 * objective.weight
        centred = midpoints - np.average(midpoints, weights=share)
        spread = max(np.sqrt(np.average(centred**2, weights=share)), 1.0)
        events = max(expected.events[:, move].sum() / objective.weight, 1.0)
        # The log hazard is linear in level and slope, so a unit of each gives its column.
        columns = log_hazard(centred[:, None] / spread, level=[1, 0], slope=[0, 1])
        design[:, move, :, move] = columns / np.sqrt(events)
    matrix, start = design.reshape(rates.size, -1), np.zeros(2 * moves)

    def rates_at(parameters: np.ndarray) -> np.ndarray:
        return rates * np.exp(np.minimum(matrix @ parameters, 100)).reshape(rates.shape)

    best = objective.minimise(rates_at, lambda _, gradient: gradient.ravel() @ matrix, start)
    return best, matrix


def _finish(
    evaluate: Evaluate, rates: np.ndarray, design: np.ndarray, means: PairMeans
) -> PanelFit:
    """Decide which rates are zero or undetermined, and confirm the maximum by a Newton step."""
    expected = evaluate(rates, True)
    nonzero = design != 0
    used = expected.events.ravel() @ nonzero > MIN_EVENTS * means.weight
    exposed = nonzero @ (expected.exposure.ravel() @ nonzero > MIN_EVENTS * means.weight) > 0
    zero, design = ~nonzero[:, used].any(axis=1), design[:, used]
    inverse = _inverse(design.T @ expected.information @ design)
    gradient, covariance = (expected.events - rates * expected.exposure).ravel(), inverse
    if means.weighted:
        covariance = inverse @ design.T @ expected.scores @ design @ inverse
    values, vectors = np.linalg.eigh(covariance)
    # The symmetric root, unlike the eigenvectors' signs, is the same on every machine.
    root = design @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    flat = rates.ravel()
    se = flat * np.sqrt(np.einsum("ij,ij->i", design @ inverse, design) * means.weight)
    unknown = ~exposed | (se * means.years > MAX_SE) | (flat * means.years >= MAX_MOVES * 0.999)
    gradient = np.where(unknown, 0, gradient) @ design
    converged = bool(gradient @ inverse @ gradient < 1e-3 * means.weight)
    fitted = np.where(unknown | (not converged), np.nan, np.where(zero, 0, flat))
    root = root.reshape(*rates.shape, len(values))
    return PanelFit(fitted.reshape(rates.shape), root, expected, len(values), converged)


def _inverse(information: np.ndarray) -> np.ndarray:
    """The inverse, in which a direction without information gets a huge variance."""
    size = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-300))
    unit = np.outer(size, size)
    values, vectors = np.linalg.eigh((information + information.T) / 2 / unit)
    return (vectors / np.where(values > 1e-5, values, 1e-10)) @ vectors.T / unit
