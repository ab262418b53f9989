"""Maximising one stratum's panel likelihood, and the covariance of its log rates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from mimac.estimators.panel_likelihood import Expected
from mimac.rates.gompertz import log_hazard

Evaluate = Callable[[np.ndarray, bool], Expected]

WARM_UP = 6
MOST_ROUNDS = 1000
FASTEST = 30
"""Moves in a mean time between waves. Waves cannot tell such a rate from an infinite one."""
VAGUEST = 10
"""The standard error, in the same unit, past which a rate counts as undetermined."""
NO_EVENTS = 1e-6


@dataclass(frozen=True)
class Scale:
    """A stratum's means over its pairs of waves."""

    weight: float
    years: float
    changes: float
    weighted: bool


@dataclass(frozen=True)
class Fit:
    """Arrays are [band, move]. A rate that the data do not determine is NaN."""

    rates: np.ndarray
    root: np.ndarray
    """[band, move, parameter]: times its own transpose, the covariance of the log rates."""
    expected: Expected
    parameters: int
    converged: bool


def fit_rates(
    evaluate: Evaluate, shape: tuple[int, int], scale: Scale, midpoints: np.ndarray | None
) -> Fit:
    """A rate for each band and move or, given the bands' `midpoints`, a Gompertz line a move."""
    fastest = FASTEST / scale.years
    rates = np.full(shape, max(scale.changes, 0.01) / scale.years / shape[1])
    for _ in range(WARM_UP):
        expected = evaluate(rates, False)
        pooled = expected.events.sum(axis=0) / np.maximum(expected.exposure.sum(axis=0), 1e-300)
        rates = np.broadcast_to(np.clip(pooled, 1e-9, fastest), shape)
    objective = _Objective(evaluate, scale.weight, fastest)
    if midpoints is None:
        return _finish(evaluate, *_free(objective, rates, expected), scale)
    return _finish(evaluate, *_gompertz(objective, rates, expected, midpoints), scale)


@dataclass(frozen=True)
class _Objective:
    evaluate: Evaluate
    weight: float
    fastest: float

    def minimise(
        self,
        rates_at: Callable[[np.ndarray], np.ndarray],
        chain: Callable[[np.ndarray, np.ndarray], np.ndarray],
        start: np.ndarray,
    ) -> np.ndarray:
        """The best rates. `chain` turns the slope by log rates into the slope by parameters."""

        def loss(parameters: np.ndarray) -> tuple[float, np.ndarray]:
            wanted = rates_at(parameters)
            rates = np.minimum(wanted, self.fastest)
            expected = self.evaluate(rates, False)
            slope = (expected.events - rates * expected.exposure) * (wanted < self.fastest)
            return -expected.log_likelihood / self.weight, -chain(parameters, slope) / self.weight

        options = {"maxiter": MOST_ROUNDS, "ftol": 1e-15, "gtol": 1e-6, "maxcor": 30}
        best = minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x
        return np.minimum(rates_at(best), self.fastest)


def _free(
    objective: _Objective, rates: np.ndarray, expected: Expected
) -> tuple[np.ndarray, np.ndarray]:
    """Search over twice the root of the expected events, on which scale all are equally well
    known and a rate of zero is no boundary."""
    unit = 4 * np.maximum(expected.exposure / objective.weight, 1e-6)

    def chain(roots: np.ndarray, slope: np.ndarray) -> np.ndarray:
        return 2 * slope.ravel() / np.where(roots == 0, 1, roots)

    start = np.sqrt(rates * unit).ravel()
    best = objective.minimise(lambda roots: roots.reshape(unit.shape) ** 2 / unit, chain, start)
    return best, np.eye(best.size)


def _gompertz(
    objective: _Objective, rates: np.ndarray, expected: Expected, midpoints: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Search over each move's level and slope, scaled by what its events would tell of them."""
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
    lines = design.reshape(rates.size, -1)

    def rates_at(line: np.ndarray) -> np.ndarray:
        return rates * np.exp(np.minimum(lines @ line, 100)).reshape(rates.shape)

    best = objective.minimise(rates_at, lambda _, slope: slope.ravel() @ lines, np.zeros(2 * moves))
    return best, lines


def _finish(evaluate: Evaluate, rates: np.ndarray, design: np.ndarray, scale: Scale) -> Fit:
    """Settle which rates are zero or undetermined, and confirm the maximum by a Newton step."""
    expected = evaluate(rates, True)
    touches = design != 0
    used = expected.events.ravel() @ touches > NO_EVENTS * scale.weight
    exposed = touches @ (expected.exposure.ravel() @ touches > NO_EVENTS * scale.weight) > 0
    zero, design = ~touches[:, used].any(axis=1), design[:, used]
    inverse = _inverse(design.T @ expected.information @ design)
    slope, covariance = (expected.events - rates * expected.exposure).ravel(), inverse
    if scale.weighted:
        covariance = inverse @ design.T @ expected.scores @ design @ inverse
    values, vectors = np.linalg.eigh(covariance)
    # The symmetric root, unlike the eigenvectors' signs, is the same on every machine.
    root = design @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    flat = rates.ravel()
    doubt = flat * np.sqrt(np.einsum("ij,ij->i", design @ inverse, design) * scale.weight)
    unknown = ~exposed | (doubt * scale.years > VAGUEST) | (flat * scale.years >= FASTEST * 0.999)
    slope = np.where(unknown, 0, slope) @ design
    converged = bool(slope @ inverse @ slope < 1e-3 * scale.weight)
    fitted = np.where(unknown | (not converged), np.nan, np.where(zero, 0, flat))
    root = root.reshape(*rates.shape, len(values))
    return Fit(fitted.reshape(rates.shape), root, expected, len(values), converged)


def _inverse(information: np.ndarray) -> np.ndarray:
    """The inverse, in which a direction that the data leave flat has a vast variance."""
    size = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-300))
    unit = np.outer(size, size)
    values, vectors = np.linalg.eigh((information + information.T) / 2 / unit)
    return (vectors / np.where(values > 1e-5, values, 1e-10)) @ vectors.T / unit
