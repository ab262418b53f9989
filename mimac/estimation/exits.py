"""One kind of exit, picked out of the moves between states."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mimac.core.errors import InputError
from mimac.estimation.grid import Grid, indices_of
from mimac.estimation.source import EpisodeSource, Selection, tally_all


def exit_states(
    states: Sequence[str],
    followed: np.ndarray,
    origins: Sequence[str] | None,
    destinations: Sequence[str] | None,
    section: str,
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each state is at risk, and whether entering it is the event.

    `followed` marks the states in which anybody is seen. With neither list, the others are the
    exits; with one list, the other is its complement.
    """
    at_risk, ending = np.zeros((2, len(states)), bool)
    at_risk[indices_of(states, origins or (), f"{section}.from")] = True
    ending[indices_of(states, destinations or (), f"{section}.to")] = True
    if not destinations:
        ending = ~(at_risk if origins else followed)
    if not origins:
        at_risk = ~ending
    if not (at_risk.any() and ending.any()):
        mend = "Name the states at risk in `from`, and those that the event leads to in `to`"
        raise InputError("It is not clear which event is meant", mend=mend, key=f"{section}.to")
    return at_risk, ending


def followed_states(
    source: EpisodeSource, variable: str | None
) -> tuple[tuple[str, ...], np.ndarray]:
    """The states, and whether anybody is seen in each."""
    tallied = tally_all(source, Selection(Grid(), variable))
    return tallied.states, (tallied.time > 0) | tallied.moves.any(axis=1)
