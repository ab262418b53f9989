"""Gompertz and Makeham curves that carry rates past the estimated ages."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

STEEPEST = 0.3
_GOLDEN = (np.sqrt(5) - 1) / 2


def extrapolate(
    rate: np.ndarray, exposure: np.ndarray, ages: np.ndarray, targets: np.ndarray, *, makeham: bool
) -> np.ndarray:
    """Fit each series [..., age] by Poisson likelihood, and read the curve at `targets`.

    Gompertz is A exp(b x), and Makeham adds a constant. A series with events in fewer than two
    bands shows no slope, and gets its mean rate.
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
        result[sloped] *= _shape(events[sloped], shares, ages - centre, targets - centre, makeham)
    return result


def _shape(
    events: np.ndarray, shares: np.ndarray, ages: np.ndarray, targets: np.ndarray, makeham: bool
) -> np.ndarray:
    """The fitted curve over its mean. At the maximum, expected and observed totals are equal."""

    def curve(slope: np.ndarray, at: np.ndarray) -> np.ndarray:
        return np.exp(slope * at) / (shares * np.exp(slope * ages)).sum(axis=-1, keepdims=True)

    def constant(relative: np.ndarray) -> np.ndarray:
        """The constant's share of the events, by bisection on the score."""
        share = np.full((len(events), 1), 0.5)
        for step in 0.5 ** np.arange(2, 30):
            score = events * (1 - relative) / (share + (1 - share) * relative)
            share += step * np.sign(score.sum(axis=-1, keepdims=True))
        return share

    def likelihood(slope: np.ndarray, mixed: bool) -> np.ndarray:
        relative = curve(slope, ages)
        share = constant(relative) if mixed else 0.0
        return (events * np.log(share + (1 - share) * relative)).sum(axis=-1, keepdims=True)

    bound = np.full((len(events), 1), STEEPEST)
    slope = _maximise(lambda slope: likelihood(slope, False), -bound, bound)
    if not makeham:
        return curve(slope, targets)
    slope = _maximise(lambda slope: likelihood(slope, True), slope, np.sign(slope) * bound)
    share = constant(curve(slope, ages))
    return share + (1 - share) * curve(slope, targets)


def _maximise(
    function: Callable[[np.ndarray], np.ndarray], one: np.ndarray, other: np.ndarray
) -> np.ndarray:
    """Golden-section search between two bounds, for many series at once."""
    best = other + _GOLDEN * (one - other)
    height = function(best)
    for _ in range(36):
        # `best` is nearer to `one`, and the trial is its mirror image.
        trial = one + _GOLDEN * (other - one)
        tried = function(trial)
        better = tried > height
        one, other = np.where(better, best, trial), np.where(better, other, one)
        best, height = np.where(better, trial, best), np.maximum(tried, height)
    return best
