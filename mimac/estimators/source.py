"""Where an estimator's episodes come from: one frame in memory, or a study's partitions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from mimac.core.errors import InputError
from mimac.core.parts import InProcess, Parts
from mimac.estimation.exits import exit_states
from mimac.estimation.grid import indices_of
from mimac.estimation.windows import restrict
from mimac.histories.episodes import Episodes
from mimac.histories.runs import first_rows
from mimac.study.estimators import Curve, Dated, Estimator, LongPeriod, Panel


class EpisodeSource(Parts, Protocol):
    """Parts that are the `Episodes` of whole persons."""

    @property
    def states(self) -> tuple[str, ...]:
        """The states' labels."""

    @property
    def persons(self) -> int:
        """How many there are in all."""

    def labels(self, attribute: str) -> tuple[str, ...]:
        """One attribute's categories."""


class InMemory(InProcess):
    """Episodes in this process, in one part or several."""

    def __init__(self, *parts: Episodes) -> None:
        super().__init__(parts)

    @property
    def states(self) -> tuple[str, ...]:
        return self.values[0].states

    @property
    def persons(self) -> int:
        return sum(int(first_rows(part).sum()) for part in self.values)

    def labels(self, attribute: str) -> tuple[str, ...]:
        return self.values[0].attributes[attribute].labels


def require_layout(section: Estimator, *, panel: bool, key: str | None = None) -> None:
    """Refuse panel waves where exact dates are needed, and the other way about."""
    if panel and isinstance(section, Dated):
        problem = "This estimator needs the dates of moves, and panel waves do not give them"
        raise InputError(problem, mend="Use the panel rates or Turnbull's estimator", key=key)
    if not panel and isinstance(section, Panel):
        mend = 'Set layout = "panel" if they are waves; otherwise use [estimate]'
        raise InputError("These histories are not panel waves", mend=mend, key=key)


def load_for(loader: Callable[..., Episodes], section: Estimator) -> Episodes:
    """Call a loader of episodes with what a section needs, and apply its window."""
    durations = (isinstance(section, Curve) and section.clock == "duration") or (
        isinstance(section, LongPeriod) and section.durations is not None
    )
    episodes = loader(variable=section.variable, attributes=section.by, durations=durations)
    return restrict(episodes, section.window, "right") if isinstance(section, Dated) else episodes


def weights_of(episodes: Episodes) -> np.ndarray:
    """The episodes' weights, or ones."""
    return np.ones(len(episodes)) if episodes.weight is None else episodes.weight


def pick_states(states: Sequence[str], names: Sequence[str], key: str) -> np.ndarray:
    """Whether each state is among `names`, which must all be states."""
    return np.isin(np.arange(len(states)), indices_of(states, names, key))


def origins_seen(source: EpisodeSource) -> np.ndarray:
    """Whether anybody is followed in each state. The others are absorbing."""
    return np.any(list(source.map(_origins)), axis=0)


def _origins(episodes: Episodes) -> np.ndarray:
    followed = (episodes.stop > episodes.start) | (episodes.destination >= 0)
    return np.bincount(episodes.origin[followed], minlength=len(episodes.states)) > 0


def event_states(
    source: EpisodeSource, origin: list[str] | None, destination: list[str] | None, section: str
) -> tuple[np.ndarray, np.ndarray]:
    """For a single event: whether each state is at risk, and whether entering it is the event."""
    followed = np.zeros(0, bool) if origin or destination else origins_seen(source)
    at_risk, ending = exit_states(source.states, followed, origin, destination, section)
    if (at_risk & ending).any():
        mend = "List each state in only one of `from` and `to`"
        raise InputError("A state is both at risk and the event", mend=mend, key=f"{section}.to")
    return at_risk, ending
