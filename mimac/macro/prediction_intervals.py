"""Prediction intervals from replicates, with separate sampling and Monte Carlo variances."""

import numpy as np

from mimac.core.arrays import Floats

_FAN_QUANTILES = {
    "lower_80": 0.1,
    "lower_50": 0.25,
    "median": 0.5,
    "upper_50": 0.75,
    "upper_80": 0.9,
}


def intervals(
    values: Floats, *, level: float, scale: float = 1.0, drawn: bool = True
) -> dict[str, Floats]:
    """Summarise figures of the shape (draw of the rates, run, figure).

    Exact expectations have one run per draw. With several, a one-way analysis of variance
    separates the draws' spread from the runs'. `drawn` is false if all draws have equal rates.
    """
    draws, runs, _ = values.shape
    # Deviations from the first value are exactly zero for a figure that never varies.
    shifted = values - values[0, 0]
    mean = shifted.mean(axis=(0, 1))
    centres = shifted.mean(axis=1, keepdims=True) if drawn else mean[None, None]
    within, freedom = shifted - centres, max(draws * runs - len(centres), 1)
    monte_carlo = (within**2).sum(axis=(0, 1)) / freedom
    between = ((centres - mean) ** 2).sum(axis=(0, 1)) / (draws - 1)
    # A run at a scale above 1 varies less by chance than the real population will.
    widening = np.sqrt(1 + max(scale - 1, 0) * draws * runs / freedom)
    outcomes = (centres + widening * within).reshape(draws * runs, values.shape[2])
    # With these plotting positions a new draw falls between the ends as often as the level says.
    shares = {"lower": (1 - level) / 2, "upper": (1 + level) / 2, **_FAN_QUANTILES}
    quantiles = np.quantile(outcomes, list(shares.values()), axis=0, method="weibull")
    return {
        "mean": values[0, 0] + mean,
        "sampling_variance": np.maximum(between - monte_carlo / runs, 0),
        "monte_carlo_variance": monte_carlo,
        **dict(zip(shares, values[0, 0] + quantiles, strict=True)),
    }


def is_noisy(sampling: float, monte_carlo: float, *, draws: int, runs: int) -> bool:
    """Whether the runs' noise gives the sampling variance a standard error of over half of it."""
    return bool(monte_carlo / runs * np.sqrt(2 / (draws - 1)) > sampling / 2)
