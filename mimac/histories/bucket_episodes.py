"""The episodes of a bucket before they are stored, and how spells are turned into them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Integers, Mask
from mimac.core.ticks import MISSING, Ticks
from mimac.histories.episodes import CENSORED


@dataclass(frozen=True)
class BucketEpisodes:
    """Episodes in order. `origin`, `destination` and `entered` have shape (variable, episode)."""

    person_row: Integers
    """The index of the sorted row that has the person's id, birth and attributes."""
    start: Ticks
    stop: Ticks
    origin: NDArray[np.int16]
    destination: NDArray[np.int16]
    entered: Ticks | None = None
    event: Integers | None = None
    """In a log, the sorted row of the event that ends each episode, or -1."""

    def take(self, chosen: NDArray[Any]) -> BucketEpisodes:
        """Some of the episodes."""
        arrays = {name: array for name, array in vars(self).items() if array is not None}
        return BucketEpisodes(**{name: array[..., chosen] for name, array in arrays.items()})


def has_next_row(person: NDArray[np.uint64]) -> Mask:
    """Which rows are followed by another of the same person."""
    return np.append(person[:-1] == person[1:], False)[: len(person)]


def join_spells(
    spells: BucketEpisodes, person: NDArray[np.uint64], ends: Ticks, gap: int, is_exit: Mask
) -> BucketEpisodes:
    """Turn spells into episodes. Spells that touch are joined by a move.

    `gap` is the state between spells that do not touch, or -1 if that time is unobserved.
    """
    resumes = np.where(has_next_row(person), np.roll(spells.start, -1), ends)
    gaps = np.flatnonzero((resumes > spells.stop) & (gap >= 0) & ~is_exit[spells.origin[0]])
    # A gap is a copy of the spell before it, and so keeps that spell's attributes.
    source = np.sort(np.concatenate([np.arange(len(person)), gaps]))
    is_gap = np.diff(source, prepend=-1) == 0
    start = np.where(is_gap, spells.stop[source], spells.start[source])
    stop = np.where(is_gap, resumes[source], spells.stop[source])
    state = np.where(is_gap, gap, spells.origin[0, source]).astype(np.int16)
    joined = has_next_row(person[source]) & (stop == np.roll(start, -1))
    following = np.roll(state, -1)
    destination = np.where(joined & (following != state), following, CENSORED).astype(np.int16)
    given = start if spells.entered is None else spells.entered[0, source]
    entered = np.where(np.roll(joined, 1), MISSING, np.where(given == MISSING, start, given))
    rows = spells.person_row[source]
    episodes = BucketEpisodes(rows, start, stop, state[None], destination[None], entered[None])
    return episodes.take(~is_exit[state])
