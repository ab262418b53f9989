"""Episodes as a bucket makes them, and how spells become such."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Integers, Mask
from mimac.core.ticks import MISSING, Ticks
from mimac.histories.episodes import CENSORED


@dataclass(frozen=True)
class Made:
    """Episodes in order. `origin`, `destination` and `entered` are (variable, episode)."""

    owner: Integers
    """The sorted row that holds the person and the attributes."""
    start: Ticks
    stop: Ticks
    origin: NDArray[np.int16]
    destination: NDArray[np.int16]
    entered: Ticks | None = None
    event: Integers | None = None
    """In a log, the sorted row of the event that ends each episode, or -1."""

    def take(self, chosen: NDArray[Any]) -> Made:
        """Some of the episodes."""
        taken = {name: of[..., chosen] for name, of in vars(self).items() if of is not None}
        return Made(**taken)


def goes_on(person: NDArray[np.uint64]) -> Mask:
    """Which rows are followed by another of the same person."""
    return np.append(person[:-1] == person[1:], False)[: len(person)]


def join_spells(
    spells: Made, person: NDArray[np.uint64], ends: Ticks, gap: int, is_exit: Mask
) -> Made:
    """Spells that touch are joined by a move. `gap` is the state between the others, or -1."""
    resumes = np.where(goes_on(person), np.roll(spells.start, -1), ends)
    gaps = np.flatnonzero((resumes > spells.stop) & (gap >= 0) & ~is_exit[spells.origin[0]])
    # A gap is a copy of the spell before it, and so keeps that spell's attributes.
    source = np.sort(np.concatenate([np.arange(len(person)), gaps]))
    is_gap = np.diff(source, prepend=-1) == 0
    start = np.where(is_gap, spells.stop[source], spells.start[source])
    stop = np.where(is_gap, resumes[source], spells.stop[source])
    state = np.where(is_gap, gap, spells.origin[0, source]).astype(np.int16)
    joined, following = goes_on(person[source]) & (stop == np.roll(start, -1)), np.roll(state, -1)
    destination = np.where(joined & (following != state), following, CENSORED).astype(np.int16)
    given = start if spells.entered is None else spells.entered[0, source]
    entered = np.where(np.roll(joined, 1), MISSING, np.where(given == MISSING, start, given))
    made = Made(spells.owner[source], start, stop, state[None], destination[None], entered[None])
    return made.take(~is_exit[state])
