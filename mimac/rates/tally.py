"""Events and exposure by age, period, duration, birth cohort and attributes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from mimac.core import ticks
from mimac.core.arrays import Floats, Integers
from mimac.core.limits import CUBE_CELLS, require_within
from mimac.histories.episodes import Episodes
from mimac.rates import tally_kernels
from mimac.rates.grid import CLOCKS, Grid, label_coordinate
from mimac.rates.rate_intervals import divide

_Columns = tuple[np.ndarray, ...]
"""The episodes in the form that the kernels take."""


@dataclass(frozen=True)
class Tally:
    """Sums over episodes. Partitions' tallies add up with `+`.

    The axes are `dims`, which are (*by, cohort, period, age, duration) without those that the
    grid lacks, then the origin, and for events the destination.
    """

    grid: Grid
    states: tuple[str, ...]
    labels: Mapping[str, tuple[str, ...]]
    counts: Integers
    """Events, unweighted."""
    time: Integers
    """Exposure in ticks, unweighted."""
    weighted: tuple[np.ndarray, np.ndarray] | None
    """Events and ticks, each with a last axis of two: summed by weight, and by its square."""
    moves: Integers
    """All events by origin and destination, in the grid or not."""
    left_out: Integers
    """Episodes whose elapsed duration is unknown, and others that lack an attribute."""
    past_last_age: int
    """Events at ages past the last band."""

    def __add__(self, other: Tally) -> Tally:
        weighted = None
        if self.weighted and other.weighted:
            weighted = (self.weighted[0] + other.weighted[0], self.weighted[1] + other.weighted[1])
        return replace(
            self,
            counts=self.counts + other.counts,
            time=self.time + other.time,
            weighted=weighted,
            moves=self.moves + other.moves,
            left_out=self.left_out + other.left_out,
            past_last_age=self.past_last_age + other.past_last_age,
        )

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the axes before the origin's."""
        return (*self.grid.by, *self.grid.banded)

    @property
    def events(self) -> np.ndarray:
        """Events, weighted where there are weights."""
        return self.weighted[0][..., 0] if self.weighted else self.counts

    @property
    def exposure(self) -> Floats:
        """Person-years, weighted where there are weights."""
        return (self.weighted[1][..., 0] if self.weighted else self.time) / ticks.YEAR

    @property
    def event_variance(self) -> np.ndarray:
        """The variance of `events`: the sum of their squared weights."""
        return self.weighted[0][..., 1] if self.weighted else self.counts

    @property
    def mean_weight(self) -> Floats:
        """The expected weight of one more event, in each cell that has exposure."""
        if not self.weighted:
            return np.ones(self.time.shape)
        return divide(self.weighted[1][..., 1], self.weighted[1][..., 0])

    @property
    def coords(self) -> dict[str, Any]:
        """The labels of every axis."""
        labels = {**self.labels, "from": self.states, "to": self.states}
        coords: dict[str, Any] = {dim: label_coordinate(labels[dim]) for dim in labels}
        return coords | {name: self.grid.coordinate(name) for name in self.grid.banded}

    def to_dataset(self) -> xr.Dataset:
        """`events` [*dims, from, to] and `exposure` [*dims, from], labelled."""
        events = ((*self.dims, "from", "to"), self.events)
        exposure = ((*self.dims, "from"), self.exposure)
        return xr.Dataset({"events": events, "exposure": exposure}, self.coords)


def tally(episodes: Episodes, grid: Grid) -> Tally:
    """Tally episodes that hold the attributes `grid.by`, and `entered` if it has durations."""
    labels = {name: episodes.attributes[name].labels for name in grid.by}
    shape = tally_shape(grid, labels, len(episodes.states))
    stratum, left_out = episode_strata(episodes, grid)
    edges = (grid.edges("period"), grid.edges("age"), grid.edges("duration"))
    bands = [len(clock) - 1 for clock in edges]
    states = len(episodes.states)
    cells = (math.prod(shape[:-1]) // math.prod(bands), *bands, states)
    columns = _kernel_columns(episodes, grid, stratum)
    counts, moves = np.zeros((*cells, states), np.int64), np.zeros((states, states), np.int64)
    sums = 0 if episodes.weight is None else 2
    events, exposure = np.zeros((*counts.shape, sums)), np.zeros((*cells, sums))
    destination = _read_only(episodes.destination, np.int16)
    rows, right = np.flatnonzero(destination >= 0).view(np.uintp), int(grid.boundary == "right")
    older = tally_kernels.count_events(
        rows, destination, columns, *edges, right, counts, events, moves
    )
    time = _exposure(columns, grid, cells, exposure)
    weighted = None
    if episodes.weight is not None:
        weighted = (events.reshape(*shape, states, 2), exposure.reshape(*shape, 2))
    counts, time = counts.reshape(*shape, states), time.reshape(shape)
    return Tally(grid, episodes.states, labels, counts, time, weighted, moves, left_out, older)


def tally_shape(grid: Grid, labels: Mapping[str, tuple[str, ...]], states: int) -> tuple[int, ...]:
    """The shape of the exposure. Refuses a cube past the limit before anything is allocated."""
    shape = (*(len(labels[name]) for name in grid.by), *grid.bands, states)
    mend = "Use wider bands, or stratify on fewer attributes"
    require_within(math.prod(shape) * states, CUBE_CELLS, "cells of rates", mend=mend)
    return shape


def _kernel_columns(episodes: Episodes, grid: Grid, stratum: np.ndarray) -> _Columns:
    entered = episodes.start if grid.durations is None else episodes.entered
    times = (episodes.birth, entered, episodes.start, episodes.stop)
    return (
        *(_read_only(column, np.int64) for column in times),
        _read_only(episodes.origin, np.int16),
        _read_only(stratum, np.int32),
        _read_only(() if episodes.weight is None else episodes.weight, np.float64),
    )


def _read_only(column: Any, dtype: type) -> np.ndarray:
    # numba compiles again for each mix of read-only and writable arrays.
    view: np.ndarray = np.ascontiguousarray(column, dtype=dtype).view()
    view.flags.writeable = False
    return view


def episode_strata(episodes: Episodes, grid: Grid) -> tuple[np.ndarray, Integers]:
    """Each episode's flat index over attributes and cohorts, or -1, and the counts left out."""
    stratum = np.zeros(len(episodes), np.int32)
    if not (grid.by or grid.durations is not None or grid.cohorts is not None):
        return stratum, np.zeros(2, np.int64)
    unknown, lacking, outside = np.zeros((3, len(episodes)), bool)
    for name in grid.by:
        attribute = episodes.attributes[name]
        stratum = stratum * len(attribute.labels) + attribute.codes
        lacking |= attribute.codes < 0
    if grid.cohorts is not None:
        edges = grid.edges("cohort")
        cohort = np.searchsorted(edges, episodes.birth, side="right") - 1
        outside = (cohort < 0) | (cohort == len(edges) - 1)
        stratum = stratum * (len(edges) - 1) + cohort.astype(np.int32)
    if grid.durations is not None:
        if episodes.entered is None:
            raise ValueError("a tally by duration needs episodes loaded with durations=True")
        unknown = episodes.entered == ticks.MISSING
    stratum[unknown | lacking | outside] = -1
    return stratum, np.array([unknown.sum(), (lacking & ~unknown).sum()])


def _exposure(
    columns: _Columns, grid: Grid, cells: tuple[int, ...], weighted: np.ndarray
) -> Integers:
    """Ticks by stratum, period, age, duration and origin, by the fastest exact method."""
    periods, ages, durations = (grid.edges(clock) for clock in CLOCKS)
    # Differences of weighted sums would leave rounding errors in cells with nobody in them.
    if not weighted.size and grid.ages is not None and grid.durations is None:
        clocks = [ages] if grid.periods is None else [periods, ages]
        width = int(np.gcd.reduce(np.concatenate([np.diff(edges) for edges in clocks])))
        steps = [(edges - edges[0]) // width for edges in clocks]
        even_cells = cells[0] * cells[-1] * math.prod(int(edges[-1]) for edges in steps)
        if even_cells <= max(math.prod(cells), len(columns[0])):
            time = _on_even_bands(columns, clocks, width, (cells[0], cells[-1]))
            for axis, edges in enumerate(steps, start=2):
                time = time if edges[-1] < len(edges) else np.add.reduceat(time, edges[:-1], axis)
            return np.moveaxis(time, 1, -1)
    time = np.zeros(cells, np.int64)
    tally_kernels.walk_exposure(columns, periods, ages, durations, time, weighted)
    return time


def _on_even_bands(
    columns: _Columns, clocks: list[Integers], width: int, leading: tuple[int, int]
) -> Integers:
    """Ticks [stratum, origin, *clocks] in bands of one width, at a constant cost per episode."""
    bands = [int(edges[-1] - edges[0]) // width for edges in clocks]
    if len(clocks) == 1:
        differences = np.zeros((*leading, bands[0] + 1, 2), np.int64)
        tally_kernels.age_differences(columns, int(clocks[0][0]), width, differences)
        ages, exits = differences[..., :-1, 0], differences[..., :-1, 1]
        return ages - (exits * np.arange(bands[0]) + exits.cumsum(axis=-1)) * width
    differences = np.zeros((*leading, bands[0] + 2, bands[1] + 2), np.int64)
    tally_kernels.lexis_differences(
        columns, (int(clocks[0][0]), int(clocks[1][0])), width, differences
    )
    for period in range(1, bands[0]):
        differences[:, :, period, 1:] += differences[:, :, period - 1, :-1]
    return differences[:, :, :-2, :-2]
