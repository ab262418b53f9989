"""Episodes as unbroken stays on one clock, with simultaneous moves put in order."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mimac.core import ticks
from mimac.core.errors import InputError
from mimac.core.jit import kernel
from mimac.estimators.grouped_sums import RowArrays
from mimac.histories.adjacent_rows import first_rows, follows_on, run_starts
from mimac.histories.episodes import CENSORED, Episodes

INSTANTS = 64
"""Instants per tick. A stay of no length lasts one, so that its event follows its entry."""


@dataclass(frozen=True)
class Stays(RowArrays):
    """A person's stays are adjacent and in order. Each is at risk over (entry, exit] instants."""

    person: np.ndarray
    entry: np.ndarray
    exit: np.ndarray
    origin: np.ndarray
    destination: np.ndarray
    stratum: np.ndarray
    """-1 where an attribute or the time on the clock is unknown."""
    weight: np.ndarray | None

    @property
    def joined(self) -> np.ndarray:
        """Whether each stay begins where the same person's last one ended."""
        return ~run_starts(self.person) & (self.entry == np.roll(self.exit, 1))


def stays_of(episodes: Episodes, stratum: np.ndarray, clock: str = "age") -> Stays:
    """Join episodes that were only split, and drop those that have no weight."""
    zero = _clock_zero(episodes, clock)
    unknown = zero == ticks.MISSING
    zero, stratum = np.where(unknown, episodes.start, zero), np.where(unknown, -1, stratum)
    joined, uneventful = follows_on(episodes), episodes.destination[:-1] == CENSORED
    if clock == "duration":
        joined[1:] &= (zero[1:] == zero[:-1]) & uneventful
    split = joined.copy()
    split[1:] &= uneventful
    for column in (episodes.origin, stratum, episodes.weight):
        if column is not None:
            split[1:] &= column[1:] == column[:-1]
    first = np.flatnonzero(~split)
    last = np.append(first[1:], len(episodes))[: len(first)] - 1
    entry = ticks.on_whole_days((episodes.start - zero)[first]) * INSTANTS
    leaving = ticks.on_whole_days((episodes.stop - zero)[last]) * INSTANTS
    if _order_instants(entry, leaving, joined[first]) >= INSTANTS:
        problem = f"Somebody has more than {INSTANTS - 1} episodes at one moment"
        raise InputError(problem, mend="Remove the repeated episodes of no length")
    weight = None if episodes.weight is None else episodes.weight[first]
    ends = (episodes.origin[first], episodes.destination[last])
    stays = Stays(episodes.person[first], entry, leaving, *ends, stratum[first], weight)
    return stays if weight is None or weight.all() else stays.take(np.flatnonzero(weight))


def moves_only(episodes: Episodes) -> Episodes:
    """The same episodes, where a move within a state counts as none."""
    within = episodes.destination == episodes.origin
    return replace(episodes, destination=np.where(within, CENSORED, episodes.destination))


def _clock_zero(episodes: Episodes, clock: str) -> np.ndarray:
    if clock == "age":
        return episodes.birth
    if clock == "follow_up":
        first = first_rows(episodes)
        return episodes.start[first][np.cumsum(first) - 1]
    if episodes.entered is None:
        raise ValueError("the duration clock needs episodes loaded with durations=True")
    return episodes.entered


@kernel
def _order_instants(entry: Any, leaving: Any, joined: Any) -> int:
    longest = 0
    for row in range(len(entry)):
        if joined[row]:
            entry[row] = leaving[row - 1]
        if leaving[row] <= entry[row]:
            longest = max(longest, entry[row] + 1 - leaving[row])
            leaving[row] = entry[row] + 1
    return longest
