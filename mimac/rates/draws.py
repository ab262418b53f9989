"""Rates from resamples of persons."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from mimac.core import ticks
from mimac.core.limits import CUBE_CELLS, require_within
from mimac.histories.episodes import Coded, Episodes
from mimac.rates.grid import Grid
from mimac.rates.intervals import divide
from mimac.rates.resampling import GROUPS, Keys, Resampling
from mimac.rates.source import EpisodeSource
from mimac.rates.tally import tally

CELLS_A_PASS = 12_000_000
_UNIT = "\0unit"


@dataclass(frozen=True)
class _Pass:
    """One reading of the data, for the units whose key leaves this remainder."""

    grid: Grid
    resampling: Resampling
    remainder: int
    passes: int


@dataclass(frozen=True)
class _UnitSums:
    """A part's sums [unit, cell] in the cells that it touches, which are few for one cohort."""

    keys: Keys
    cells: np.ndarray
    sums: np.ndarray


def resampled_rates(
    source: EpisodeSource, grid: Grid, cube: xr.Dataset, *, seed: int, replicates: int
) -> xr.DataArray:
    """The rates of `cube` in each replicate of the bootstrap over persons."""
    rate, possible = cube["rate"], cube["possible"].to_numpy()
    mend = "Use fewer replicates, strata or bands"
    require_within(replicates * rate.size, CUBE_CELLS, "resampled rates", mend=mend)
    resampling = Resampling(seed, source.persons)
    units = GROUPS if resampling.grouped else source.persons
    passes = min(-(-units * rate.size // CELLS_A_PASS), units)
    shape = (*rate.shape[:-2], possible.sum() + len(possible))
    totals = np.zeros((replicates, int(np.prod(shape))))
    for remainder in range(passes):
        this = _Pass(grid, resampling, remainder, passes)
        parts = source.for_grid(grid).map(_unit_sums, this, possible)
        keys, sums = _combine(parts, totals.shape[1], resampling.grouped)
        if len(keys):
            totals += resampling.resample(sums, keys, replicates)
    events, time = np.split(totals.reshape(replicates, *shape), [possible.sum()], axis=-1)
    draws = np.zeros((replicates, *rate.shape))
    draws[..., possible] = divide(events, time[..., np.nonzero(possible)[0]] / ticks.YEAR)
    return xr.DataArray(draws, rate.coords, ("replicate", *rate.dims), "rate")


def _unit_sums(episodes: Episodes, this: _Pass, possible: np.ndarray) -> _UnitSums:
    """For each unit and cell, the events of each possible move and then the time in each state."""
    unit, keys = this.resampling.units(episodes.person)
    if this.passes > 1:
        mine = keys % np.uint64(this.passes) == this.remainder
        unit, keys = np.where(mine, np.cumsum(mine) - 1, -1).astype(np.int32)[unit], keys[mine]
    grid, width = this.grid, possible.sum() + len(possible)
    if not len(keys) or not len(episodes):
        return _UnitSums(keys, np.zeros(0, int), np.zeros((len(keys), 0)))
    attributes = {**episodes.attributes, _UNIT: Coded(unit, ("",) * len(keys))}
    narrow, places = grid.around(episodes)
    tallied = tally(replace(episodes, attributes=attributes), replace(narrow, by=(_UNIT, *grid.by)))
    time = tallied.weighted[1][..., 0] if tallied.weighted else tallied.time
    sums = np.concatenate([tallied.events[..., possible], time], axis=-1, dtype=np.float64)
    shape = [*sums.shape[1 : 1 + len(grid.by)], *grid.bands, width]
    cells = np.arange(np.prod(shape)).reshape(shape)[(slice(None),) * len(grid.by) + places]
    return _UnitSums(keys, cells.ravel(), sums.reshape(len(keys), -1))


def _combine(parts: Iterable[_UnitSums], cells: int, grouped: bool) -> tuple[Keys, np.ndarray]:
    """Groups recur in every part and add up, whereas a person is in one part only."""
    keys: list[Keys] = []
    blocks: list[np.ndarray] = []
    for part in parts:
        if not (grouped and blocks):
            keys.append(part.keys)
            blocks.append(np.zeros((cells, len(part.keys))))
        blocks[-1][part.cells] += part.sums.T
    return np.concatenate(keys), np.concatenate(blocks, axis=1).T
