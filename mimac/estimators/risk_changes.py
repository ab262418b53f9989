"""Entries, censorings and events summed by instant: all that a product-limit estimator needs."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from mimac.core.limits import require_within
from mimac.estimators.grouped_sums import PartialSums, RowArrays, sum_by_columns, weight_powers
from mimac.estimators.stays import Stays
from mimac.estimators.strata import rows_by_group

ENTRY = -2
MAX_STATES = 510
_SLOT_BITS = 9
_KIND_BITS = 2 * _SLOT_BITS
_SLOT = 2**_SLOT_BITS - 1


@dataclass(frozen=True)
class Changes(RowArrays):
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


def weighted(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The summed weights and squared weights, which without weights are both the count."""
    return (sums[:, 0], sums[:, 0]) if sums.shape[1] == 1 else (sums[:, 1], sums[:, 2])


@dataclass(frozen=True)
class GroupChanges:
    """The sums of each group, and how many stays belonged to none."""

    groups: dict[int, Changes]
    left_out: int = 0

    def __getitem__(self, group: int) -> Changes:
        return self.groups.get(group, Changes())


def count_changes(stays: Stays, group: np.ndarray) -> GroupChanges:
    """Sum the stays of each group. Those of group -1 are left out."""
    highest = max(stays.origin.max(initial=0), stays.destination.max(initial=0))
    require_within(int(highest) + 1, MAX_STATES, "states", mend="Merge some of the states")
    if len(group) and not group.any():
        return GroupChanges({0: _count(stays)})
    groups = {index: _count(stays.take(rows)) for index, rows in rows_by_group(group)}
    return GroupChanges(groups, int((group < 0).sum()))


def combine(parts: Iterable[GroupChanges]) -> GroupChanges:
    """Add up the partitions' sums."""
    totals: dict[int, PartialSums] = defaultdict(PartialSums)
    left_out = 0
    for part in parts:
        left_out += part.left_out
        for group, changes in part.groups.items():
            totals[group] += PartialSums((changes.to_sums(),))
    groups = {group: Changes.from_sums(sums.total()) for group, sums in totals.items()}
    return GroupChanges(groups, left_out)


def _count(stays: Stays) -> Changes:
    origin = stays.origin.astype(np.int64) << _SLOT_BITS
    exits = stays.exit << _KIND_BITS | origin | (stays.destination - ENTRY)
    key = np.concatenate([stays.entry << _KIND_BITS | origin, exits])
    if stays.weight is not None:
        return Changes.from_sums(sum_by_columns([key], weight_powers(np.tile(stays.weight, 2))))
    key, counts = np.unique(key, return_counts=True)
    return Changes(key, counts.astype(np.float64)[:, None])


def moves_seen(counted: GroupChanges, states: int) -> np.ndarray:
    """Whether each move, [origin, destination], occurs in any group."""
    seen = np.zeros((states, states), bool)
    for changes in counted.groups.values():
        events = changes.take(changes.outcome >= 0)
        seen[events.origin, events.outcome] = True
    return seen
