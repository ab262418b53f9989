"""Entries, censorings and events summed by instant: all that a product-limit estimator needs."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from mimac.core.limits import require_within
from mimac.estimators.stays import Stays
from mimac.estimators.strata import rows_by_group
from mimac.estimators.sums import Pile, Sums, sum_by_columns, weight_powers
from mimac.histories.runs import run_starts

ENTRY = -2
MOST_STATES = 510
_SLOT_BITS = 9
_KIND_BITS = 2 * _SLOT_BITS
_SLOT = 2**_SLOT_BITS - 1


@dataclass(frozen=True)
class Steps:
    """Sums by instant, origin and outcome, in that order.

    The outcome is a destination, `CENSORED` or `ENTRY`. `sums` has one column of counts and,
    with weights, two more: the weights and their squares.
    """

    key: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    sums: np.ndarray = field(default_factory=lambda: np.zeros((0, 1)))

    @property
    def instant(self) -> np.ndarray:
        return self.key >> _KIND_BITS

    @property
    def origin(self) -> np.ndarray:
        return (self.key >> _SLOT_BITS & _SLOT).astype(np.int16)

    @property
    def outcome(self) -> np.ndarray:
        return (self.key & _SLOT).astype(np.int16) + ENTRY

    def take(self, rows: np.ndarray) -> Steps:
        """Some of the steps."""
        return Steps(self.key[rows], self.sums[rows])


def weighted(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The summed weights and squared weights, which without weights are both the count."""
    return (sums[:, 0], sums[:, 0]) if sums.shape[1] == 1 else (sums[:, 1], sums[:, 2])


@dataclass(frozen=True)
class Counted:
    """The steps of each group, and how many stays belonged to none."""

    groups: dict[int, Steps]
    left_out: int = 0

    def __getitem__(self, group: int) -> Steps:
        return self.groups.get(group, Steps())


def count_steps(stays: Stays, group: np.ndarray) -> Counted:
    """Sum the stays of each group. Those of group -1 are left out."""
    highest = max(stays.origin.max(initial=0), stays.destination.max(initial=0))
    require_within(int(highest) + 1, MOST_STATES, "states", mend="Merge some of the states")
    if len(group) and not group.any():
        return Counted({0: _count(stays)})
    groups = {index: _count(stays.take(rows)) for index, rows in rows_by_group(group)}
    return Counted(groups, int((group < 0).sum()))


def combine(parts: Iterable[Counted]) -> Counted:
    """Add up the partitions' steps."""
    piles: dict[int, Pile] = {}
    left_out = 0
    for part in parts:
        left_out += part.left_out
        for group, steps in part.groups.items():
            piles[group] = piles.get(group, Pile()) + Pile((([steps.key], steps.sums),))
    return Counted({group: _steps(pile.total()) for group, pile in piles.items()}, left_out)


def _count(stays: Stays) -> Steps:
    origin = stays.origin.astype(np.int64) << _SLOT_BITS
    exits = stays.exit << _KIND_BITS | origin | (stays.destination - ENTRY)
    key = np.concatenate([stays.entry << _KIND_BITS | origin, exits])
    if stays.weight is not None:
        return _steps(sum_by_columns([key], weight_powers(np.tile(stays.weight, 2))))
    key.sort()
    first = np.flatnonzero(run_starts(key))
    return Steps(key[first], np.diff(first, append=len(key)).astype(np.float64)[:, None])


def _steps(summed: Sums) -> Steps:
    (key,), sums = summed
    return Steps(key, sums)


def moves_seen(counted: Counted, states: int) -> np.ndarray:
    """Whether each move, [origin, destination], occurs in any group."""
    seen = np.zeros((states, states), bool)
    for steps in counted.groups.values():
        events = steps.take(steps.outcome >= 0)
        seen[events.origin, events.outcome] = True
    return seen
