"""Extrapolate rates past the estimated ages with a Gompertz or Makeham curve."""

from collections.abc import Callable

import numpy as np

from mimac.rates.gompertz import hazard

MAX_SLOPE = 0.3
_GOLDEN = (np.sqrt(5) - 1) / 2


def extrapolate(
    rate: np.ndarray, exposure: np.ndarray, ages: np.ndarray, targets: np.ndarray, *, makeham: bool
) -> np.ndarray:
    """Fit each series [..., age] by Poisson likelihood, and evaluate the curve at `targets`.

    A series with events in fewer than two bands has no slope to estimate, and gets its mean rate.
    """
    weight = np.where(np.isnan(rate), 0.0, exposure)
    events = np.nan_to_num(rate) * weight
    with np.errstate(invalid="ignore"):
        mean = events.sum(axis=-1) / weight.sum(axis=-1)
    result = np.repeat(mean[..., None], len(targets), axis=-1)
    sloped = (events > 0).sum(axis=-1) >= 2
    if sloped.any():
        shares = weight[sloped] / weight[sloped].sum(axis=-1, keepdims=True)
        centre = ages.mean()
        parameters = _fit(events[sloped], shares, ages - centre, makeham)
        result[sloped] *= hazard(targets - centre, *parameters)
    return result


def _fit(
    events: np.ndarray, shares: np.ndarray, ages: np.ndarray, makeham: bool
) -> tuple[np.ndarray, ...]:
    """The level, slope and constant of each series' curve, as a multiple of its mean rate.

    At the maximum, expected and observed events have the same total, so only the slope and the
    constant are searched for. `shares` holds each band's share of the exposure.
    """

    def gompertz(slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The curve scaled to a mean of 1, and the mean that it had at level 0."""
        curve = hazard(ages, 0, slope)
        mean = (shares * curve).sum(axis=-1, keepdims=True)
        return curve / mean, mean

    def best_constant(curve: np.ndarray) -> np.ndarray:
        """The constant's share of the events, by bisection on the score."""
        constant = np.full((len(events), 1), 0.5)
        for step in 0.5 ** np.arange(2, 30):
            score = events * (1 - curve) / (constant + (1 - constant) * curve)
            constant += step * np.sign(score.sum(axis=-1, keepdims=True))
        return constant

    def likelihood(slope: np.ndarray, with_constant: bool) -> np.ndarray:
        curve = gompertz(slope)[0]
        constant = best_constant(curve) if with_constant else 0.0
        return (events * np.log(constant + (1 - constant) * curve)).sum(axis=-1, keepdims=True)

    bound = np.full((len(events), 1), MAX_SLOPE)
    slope = _maximise(lambda slope: likelihood(slope, False), -bound, bound)
    if makeham:
        slope = _maximise(lambda slope: likelihood(slope, True), slope, np.sign(slope) * bound)
    curve, mean = gompertz(slope)
    constant = best_constant(curve) if makeham else np.zeros_like(slope)
    return np.log((1 - constant) / mean), slope, constant


def _maximise(
    function: Callable[[np.ndarray], np.ndarray], near: np.ndarray, far: np.ndarray
) -> np.ndarray:
    """Golden-section search between two bounds, for many series at once."""
    best = far + _GOLDEN * (near - far)
    best_value = function(best)
    for _ in range(36):
        # `best` is closer to `near`, and the trial is its mirror image.
        trial = near + _GOLDEN * (far - near)
        value = function(trial)
        better = value > best_value
        near, far = np.where(better, best, trial), np.where(better, far, near)
        best, best_value = np.where(better, trial, best), np.maximum(value, best_value)
    return best
