"""Episodes by partition, from a DataFrame in this process or from a run's files on its workers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, TypeVar

import numpy as np

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.core.parts import InProcess, Parts
from mimac.histories.episodes import Episodes
from mimac.histories.metadata import HistoryMetadata
from mimac.rates.grid import Grid
from mimac.rates.observation_windows import clip_to_window
from mimac.rates.tally import Tally, tally, tally_shape
from mimac.study.estimation import TallySection, Window

T = TypeVar("T")
Loader = Callable[..., Episodes]
"""Loads one partition's episodes, with the options of `HistoryMetadata.load`."""


@dataclass(frozen=True)
class Selection:
    """Which process to load, with which columns, and which part of each life to keep."""

    variable: str | None = None
    attributes: Sequence[str] = ()
    durations: bool = False
    window: Window | None = None
    boundary: str = "left"

    def load(self, loader: Loader) -> Episodes:
        """One partition's episodes."""
        episodes = loader(
            variable=self.variable, attributes=self.attributes, durations=self.durations
        )
        return clip_to_window(episodes, self.window, self.boundary)


@dataclass(frozen=True)
class EpisodeSource:
    """Gives episodes one partition at a time. All of a person's episodes are in one partition."""

    metadata: HistoryMetadata
    loaders: Parts
    """A `Loader` for each partition."""
    persons: int
    """The number of persons in all partitions together."""
    selection: Selection = Selection()

    @property
    def states(self) -> tuple[str, ...]:
        """The states of the selected process."""
        return self.metadata.states(self.selection.variable)

    def labels(self, attribute: str) -> tuple[str, ...]:
        """An attribute's categories."""
        return self.metadata.labels(attribute)

    def select(self, **changes: Any) -> EpisodeSource:
        """The same histories, with some fields of the selection changed."""
        selection = replace(self.selection, **changes)
        window = selection.window or Window()
        for end, date in (("from_date", window.from_date), ("to_date", window.to_date)):
            if date is not None:
                self.metadata.require_calendar(f"window.{end}")
        return replace(self, selection=selection)

    def for_section(self, section: TallySection) -> EpisodeSource:
        """The same histories, with the process and the window that a section names."""
        return self.select(variable=section.variable, window=section.window)

    def for_grid(self, grid: Grid) -> EpisodeSource:
        """The same histories, with the columns that a grid needs. Refuses a grid too large."""
        for name in ("period", "cohort"):
            if name in grid.banded:
                self.metadata.require_calendar(f"{name}s")
        tally_shape(grid, {name: self.labels(name) for name in grid.by}, len(self.states))
        durations = grid.durations is not None
        return self.select(attributes=grid.by, durations=durations, boundary=grid.boundary)

    def map(self, function: Callable[..., T], *shared: Any) -> Iterator[T]:
        """`function(episodes, *shared)` for each partition, in an order independent of workers."""
        return self.loaders.map(_on_partition, self.selection, function, *shared)

    def keep(self, function: Callable[..., Any], *shared: Any) -> Parts:
        """As `map`, but the results stay on the workers that computed them."""
        return self.loaders.keep(_on_partition, self.selection, function, *shared)


def _on_partition(
    loader: Loader, selection: Selection, function: Callable[..., T], *shared: Any
) -> T:
    return function(selection.load(loader), *shared)


def frame_source(frame: Any, keys: Mapping[str, Any]) -> EpisodeSource:
    """A DataFrame's or a file's histories, read once with the keys of `[histories]`."""
    from mimac.histories.in_memory import histories_from_frame

    histories = histories_from_frame(frame, **keys)
    persons = histories.audit.facts()["persons"]
    return EpisodeSource(histories.metadata, InProcess([histories.load]), persons)


def require_dates(layout: str | None, key: str | None = None) -> None:
    """Refuse histories that are panel waves."""
    if layout == "panel":
        problem = "Panel waves do not give the dates of moves"
        raise InputError(problem, mend="Use the panel rates or Turnbull's estimator", key=key)


def dated_source(frame: Any, keys: Mapping[str, Any]) -> EpisodeSource:
    """As `frame_source`, but refuses panel waves, which do not date the moves."""
    require_dates(keys.get("layout"))
    return frame_source(frame, keys)


def tally_all(source: EpisodeSource, grid: Grid) -> Tally:
    """The tally of all partitions together."""
    return reduce(add, source.for_grid(grid).map(tally, grid))


def weights_of(episodes: Episodes) -> Floats:
    """The episodes' weights, or ones."""
    return np.ones(len(episodes)) if episodes.weight is None else episodes.weight
