"""Where episodes come from: a DataFrame here, and the cohort partitions in a run."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, Protocol, TypeVar

import numpy as np

from mimac.core.errors import InputError
from mimac.estimation.grid import Grid
from mimac.estimation.tally import Tally, tally
from mimac.estimation.windows import restrict
from mimac.histories.episodes import Episodes
from mimac.study.estimation import Tallied, Window

T = TypeVar("T")


@dataclass(frozen=True)
class Selection:
    """Which episodes to load, and the grid that they must serve."""

    grid: Grid
    variable: str | None = None
    window: Window | None = None

    @classmethod
    def of(cls, section: Tallied, grid: Grid) -> Selection:
        """The episodes that a section of the study asks for."""
        return cls(grid, section.variable, section.window)

    def load(self, loader: Callable[..., Episodes]) -> Episodes:
        """Call a loader of episodes with what the grid needs, and apply the window."""
        durations = self.grid.durations is not None
        episodes = loader(variable=self.variable, attributes=self.grid.by, durations=durations)
        return restrict(episodes, self.window, self.grid.boundary)


class EpisodeSource(Protocol):
    """Whole persons' episodes, a part at a time."""

    @property
    def persons(self) -> int:
        """How many there are in all parts."""

    def map(self, function: Callable[..., T], selection: Selection, *shared: Any) -> Iterator[T]:
        """`function(episodes, *shared)` for each part, in an order that the data alone fix."""


class InFrame:
    """The episodes of a DataFrame, read once with the keys of `[histories]`."""

    def __init__(self, frame: Any, keys: Mapping[str, Any]) -> None:
        from mimac.histories.frames import histories_from_frame

        self._held = histories_from_frame(frame, **keys)
        require_dates(self._held.catalogue.panel)
        self.persons = len(np.unique(self._held.columns["person"]))

    def map(self, function: Callable[..., T], selection: Selection, *shared: Any) -> Iterator[T]:
        """One result, from all the episodes."""
        yield function(selection.load(self._held.load), *shared)


def require_dates(panel: bool, key: str | None = None) -> None:
    """Refuse histories that are panel waves."""
    if panel:
        problem = "Panel waves do not tell when a move happened"
        raise InputError(problem, mend="Use the panel estimator instead", key=key)


def tally_all(source: EpisodeSource, selection: Selection) -> Tally:
    """The tally of all parts together."""
    return reduce(add, source.map(tally, selection, selection.grid))
