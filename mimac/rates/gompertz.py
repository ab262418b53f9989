"""The Gompertz hazard exp(level + slope * age), to which Makeham's adds a constant."""

from typing import Any

import numpy as np


def log_hazard(age: Any, level: Any, slope: Any) -> np.ndarray:
    """The log of the Gompertz hazard at exact ages. The arguments broadcast."""
    return level + slope * age


def hazard(age: Any, level: Any, slope: Any, constant: Any = 0.0) -> np.ndarray:
    """The hazard at exact ages."""
    return np.exp(log_hazard(age, level, slope)) + constant


def mean_hazard(lower: Any, upper: Any, level: Any, slope: Any, constant: Any = 0.0) -> np.ndarray:
    """The average of `hazard` over each band from `lower` to `upper`."""
    from scipy.special import exprel

    return hazard(lower, level, slope) * exprel(slope * (upper - lower)) + constant
