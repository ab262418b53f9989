"""The weights of uniformisation, tabulated for a geometric series of mean numbers of steps.

Over a cell, with its time scaled to [0, 1], the population is the sum over n of Poisson(n; mean
× time) z[n], where z[n + 1] is z[n] after one step of the uniformised chain, plus any arrivals.
"""

from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaln, poch

from mimac.core.arrays import Floats, Integers
from mimac.macro.lexis_grid import ORDER

_MIN_MEAN = 2.0**-8
_LEVELS_PER_DOUBLING = 2
_NEGLIGIBLE = 1e-14


class PoissonWeights(NamedTuple):
    """By level of the mean, then by step."""

    means: Floats
    steps: Integers
    """How many steps matter: without arrivals, and with them."""
    end: Floats
    """For the population at the end."""
    moments: Floats
    """For its integrals against the Legendre polynomials. The first is its mean over the cell."""
    arrivals: Floats
    """What each Legendre moment of the arrivals adds in the step."""


def weights_up_to(mean: float) -> PoissonWeights:
    """A table whose highest level is above `mean`."""
    return _tabulate(int(np.log2(max(mean, 1) / _MIN_MEAN) + 2) * _LEVELS_PER_DOUBLING)


@cache
def _tabulate(levels: int) -> PoissonWeights:
    means = _MIN_MEAN * 2 ** (np.arange(levels) / _LEVELS_PER_DOUBLING)
    mean, power = means[:, None, None], np.arange(ORDER)
    step = np.arange(int(means[-1] + 12 * means[-1] ** 0.5) + 40)[:, None]
    legendre = np.array(
        [[(-1) ** (j + k) * comb(j, k) * comb(j + k, k) for j in power] for k in power]
    )
    end = np.exp(step * np.log(mean) - mean - gammaln(step + 1))[..., 0]
    moments = poch(step + 1, power) * gammainc(step + power + 1, mean) / mean ** (power + 1)
    falling = np.cumprod(np.where(power == 0, 1.0, step - power + 1), axis=1)
    arrivals = (falling / mean ** (power + 1)) @ legendre * (2 * power + 1)
    sizes = np.stack([end, end * np.abs(arrivals).max(axis=2).clip(1)], axis=1)
    steps = sizes.shape[2] - np.argmax(sizes[..., ::-1] > _NEGLIGIBLE, axis=2)
    return PoissonWeights(means, steps, end, moments @ legendre, arrivals)
