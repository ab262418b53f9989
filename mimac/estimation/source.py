"""Where episodes come from: a DataFrame here, and the cohort partitions in a run."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any, Protocol, TypeVar

import numpy as np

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


@dataclass
class InFrame:
    """The episodes of a DataFrame, read with the keys of `[histories]`."""

    frame: Any
    keys: Mapping[str, Any] = field(default_factory=dict)
    persons: int = 0
    """Known once the frame has been read."""

    def map(self, function: Callable[..., T], selection: Selection, *shared: Any) -> Iterator[T]:
        """One result, from all the episodes."""
        yield function(selection.load(self._load), *shared)

    def _load(self, **options: Any) -> Episodes:
        from mimac.histories.frames import episodes_from_frame

        episodes = episodes_from_frame(self.frame, **options, **self.keys)
        self.persons = len(np.unique(episodes.person))
        return episodes


def tally_all(source: EpisodeSource, selection: Selection) -> Tally:
    """The tally of all parts together."""
    return reduce(add, source.map(tally, selection, selection.grid))
