"""Confidence intervals for counts of events, weighted or not."""

from statistics import NormalDist

import numpy as np


def normal_quantile(level: float) -> float:
    """The half-width of a two-sided normal interval, in standard errors."""
    return NormalDist().inv_cdf((1 + level) / 2)


def gamma_interval(
    total: np.ndarray, variance: np.ndarray, next_weight: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Fay and Feuer's interval for a weighted sum of Poisson counts.

    `next_weight` is the weight that a further event would have. With equal weights this is the
    exact Poisson interval.
    """
    from scipy.special import gammaincinv

    with np.errstate(divide="ignore", invalid="ignore"):
        lower = gammaincinv(total**2 / variance, (1 - level) / 2) * variance / total
        raised, wider = total + next_weight, variance + next_weight**2
        upper = gammaincinv(raised**2 / wider, (1 + level) / 2) * wider / raised
    return np.where(total == 0, 0.0, lower), upper


def log_interval(
    estimate: np.ndarray, log_variance: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """An interval that is normal on the log scale."""
    factor = np.exp(normal_quantile(level) * np.sqrt(log_variance))
    return estimate / factor, estimate * factor


def divide(numerator: np.ndarray | float, denominator: np.ndarray) -> np.ndarray:
    """The ratio, and NaN where the denominator is not above zero."""
    shape = np.broadcast_shapes(np.shape(numerator), np.shape(denominator))
    return np.divide(numerator, denominator, out=np.full(shape, np.nan), where=denominator > 0)
