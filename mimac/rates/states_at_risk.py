"""Which states are at risk of an event, and which states the event leads to."""

from collections.abc import Sequence

import numpy as np

from mimac.core.arrays import Mask
from mimac.core.errors import InputError
from mimac.histories.episodes import Episodes
from mimac.rates.episode_source import EpisodeSource
from mimac.rates.grid import indices_of


def state_mask(states: Sequence[str], names: Sequence[str], key: str) -> Mask:
    """Whether each state is among `names`, which must all be states."""
    return np.isin(np.arange(len(states)), indices_of(states, names, key))


def followed_states(source: EpisodeSource) -> Mask:
    """Whether anybody is followed in each state. The others are absorbing."""
    return np.any(list(source.map(_followed)), axis=0)


def _followed(episodes: Episodes) -> Mask:
    followed = (episodes.stop > episodes.start) | (episodes.destination >= 0)
    return np.bincount(episodes.origin[followed], minlength=len(episodes.states)) > 0


def exit_states(
    states: Sequence[str],
    followed: Mask,
    origins: Sequence[str] | None,
    destinations: Sequence[str] | None,
    section: str,
) -> tuple[Mask, Mask]:
    """Whether each state is at risk, and whether entering it is the event.

    `followed` marks the states in which anybody is observed. With neither list, the event is a move
    from those to any other. With one list, the other is its complement.
    """
    at_risk = state_mask(states, origins or (), f"{section}.from")
    ending = state_mask(states, destinations or (), f"{section}.to")
    if not destinations:
        ending = ~(at_risk if origins else followed)
    if not origins:
        at_risk = ~ending
    if not (at_risk.any() and ending.any()):
        mend = "Name the states at risk in `from`, and those that the event leads to in `to`"
        raise InputError("It is not clear which event is meant", mend=mend, key=f"{section}.to")
    return at_risk, ending


def event_states(
    source: EpisodeSource,
    origins: Sequence[str] | None,
    destinations: Sequence[str] | None,
    section: str,
) -> tuple[Mask, Mask]:
    """`exit_states` for histories, which are read only if neither list is given."""
    followed = np.zeros(0, bool) if origins or destinations else followed_states(source)
    return exit_states(source.states, followed, origins, destinations, section)
