"""The bootstrap over persons: weights that depend on the seed, the person and the replicate."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.draws import derive, stream, uniform
from mimac.core.jit import kernel
from mimac.study.estimation import LifeTable
from mimac.study.keys import section_of

Keys = NDArray[np.uint64]

GROUPS = 2048
MAX_UNGROUPED_PERSONS = 2 * GROUPS
_POISSON_CDF = np.cumsum([math.exp(-1) / math.factorial(count) for count in range(16)])


@dataclass(frozen=True)
class Resampling:
    """Poisson(1) weights for units, which are persons or, in large data, random groups of them.

    Groups cut across partitions. A group inside one birth cohort would share that cohort's
    departure from the pooled rate, and the intervals would come out too wide.
    """

    seed: int
    persons: int
    """The number of persons in all partitions together."""

    @property
    def grouped(self) -> bool:
        """Whether the units are the same `GROUPS` groups in every partition."""
        return self.persons > MAX_UNGROUPED_PERSONS

    def units(self, person: Keys) -> tuple[NDArray[np.int32], Keys]:
        """Each episode's unit, as an index into the units' keys, and those keys."""
        if not self.grouped:
            keys, inverse = np.unique(person, return_inverse=True)
            return inverse.astype(np.int32), keys
        index = np.empty(len(person), np.int32)
        _assign_groups(np.array(person), stream(self.seed, "bootstrap groups"), index)
        return index, np.arange(GROUPS, dtype=np.uint64)

    def weights(self, keys: Keys, replicates: int) -> NDArray[np.float64]:
        """How often each unit is drawn, [replicate, unit]."""
        drawn = np.empty((replicates, len(keys)))
        _draw_counts(np.array(keys), stream(self.seed, "bootstrap"), _POISSON_CDF, drawn)
        return drawn

    def resample(self, sums: np.ndarray, keys: Keys, replicates: int) -> NDArray[np.float64]:
        """Turn the units' sums [unit, ...] into the replicates' sums [replicate, ...]."""
        flat = sums.reshape(len(keys), -1)
        used = np.flatnonzero(flat.any(axis=0))
        values = flat[:, used].astype(np.float64)
        # Rounded to 46 bits, every sum is exact, so the order in which BLAS adds cannot matter.
        step = np.exp2(np.ceil(np.log2(np.abs(values).sum(axis=0))) - 46)
        resampled = np.zeros((replicates, flat.shape[1]))
        resampled[:, used] = self.weights(keys, replicates) @ np.rint(values / step) * step
        return resampled.reshape(replicates, *sums.shape[1:])


def checked_replicates(bootstrap: Any) -> int:
    """The argument `bootstrap` of a Python call, checked as the study's key is."""
    return section_of(LifeTable, {"bootstrap": bootstrap}).bootstrap


def percentile_interval(draws: np.ndarray, level: float = 0.95) -> NDArray[np.float64]:
    """The lower and upper ends [2, ...] over the first axis.

    NaN draws are left out, and where more than a tenth are NaN there is no interval. An end may be
    infinite, which numpy's `nanquantile` would turn into NaN.
    """
    ordered = np.sort(draws, axis=0)
    known = (~np.isnan(draws)).sum(axis=0, keepdims=True)
    ends = []
    for share in ((1 - level) / 2, (1 + level) / 2):
        # The rank (n + 1) p keeps the coverage right when the draws are few.
        rank = np.clip((known + 1) * share - 1, 0, np.maximum(known - 1, 0))
        below, above = (
            np.take_along_axis(ordered, rounded(rank).astype(np.intp), axis=0)
            for rounded in (np.floor, np.ceil)
        )
        with np.errstate(invalid="ignore"):
            end = np.where(above == below, below, below + rank % 1 * (above - below))
        ends.append(np.where(known >= 0.9 * len(draws), end, np.nan))
    return np.concatenate(ends)


@kernel
def _assign_groups(person: Any, key: Any, index: Any) -> None:
    for row in range(len(person)):
        index[row] = derive(key, person[row]) % np.uint64(GROUPS)


@kernel
def _draw_counts(keys: Any, key: Any, cumulative: Any, drawn: Any) -> None:
    for replicate in range(len(drawn)):
        replicate_key = derive(key, np.uint64(replicate))
        for unit in range(len(keys)):
            draw, count = uniform(derive(replicate_key, keys[unit])), 0
            # Most counts are found without a branch that could be mispredicted.
            for bound in range(4):
                count += draw > cumulative[bound]
            while count < len(cumulative) and draw > cumulative[count]:
                count += 1
            drawn[replicate, unit] = count
