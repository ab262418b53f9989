"""Bootstrap replicates of a cube of rates, from resamples of persons."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from mimac.core import ticks
from mimac.core.limits import CUBE_CELLS, require_within
from mimac.histories.episodes import CodedColumn, Episodes
from mimac.rates.episode_source import EpisodeSource
from mimac.rates.grid import Grid
from mimac.rates.rate_intervals import divide
from mimac.rates.resampling import GROUPS, Keys, Resampling
from mimac.rates.tally import tally

MAX_CELLS_PER_PASS = 12_000_000
# The name of an added attribute that holds each episode's unit. No column of a user's can have it.
_UNIT = "\0unit"


@dataclass(frozen=True)
class _Pass:
    """One pass over the data, for the units whose key modulo `passes` is `remainder`."""

    grid: Grid
    resampling: Resampling
    remainder: int
    passes: int


@dataclass(frozen=True)
class _UnitSums:
    """A partition's sums [unit, cell], in only the cells that its birth cohorts can reach."""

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
    passes = min(-(-units * rate.size // MAX_CELLS_PER_PASS), units)
    shape = (*rate.shape[:-2], possible.sum() + len(possible))
    totals = np.zeros((replicates, int(np.prod(shape))))
    for remainder in range(passes):
        this_pass = _Pass(grid, resampling, remainder, passes)
        parts = source.for_grid(grid).map(_unit_sums, this_pass, possible)
        keys, sums = _combine(parts, totals.shape[1], resampling.grouped)
        if len(keys):
            totals += resampling.resample(sums, keys, replicates)
    events, time = np.split(totals.reshape(replicates, *shape), [possible.sum()], axis=-1)
    draws = np.zeros((replicates, *rate.shape))
    draws[..., possible] = divide(events, time[..., np.nonzero(possible)[0]] / ticks.YEAR)
    return xr.DataArray(draws, rate.coords, ("replicate", *rate.dims), "rate")


def _unit_sums(episodes: Episodes, this_pass: _Pass, possible: np.ndarray) -> _UnitSums:
    """For each unit and cell, the events of each possible move and then the time in each state."""
    unit, keys = this_pass.resampling.units(episodes.person)
    if this_pass.passes > 1:
        in_pass = keys % np.uint64(this_pass.passes) == this_pass.remainder
        unit = np.where(in_pass, np.cumsum(in_pass) - 1, -1).astype(np.int32)[unit]
        keys = keys[in_pass]
    grid, width = this_pass.grid, possible.sum() + len(possible)
    if not len(keys) or not len(episodes):
        return _UnitSums(keys, np.zeros(0, int), np.zeros((len(keys), 0)))
    attributes = {**episodes.attributes, _UNIT: CodedColumn(unit, ("",) * len(keys))}
    narrowed, slices = grid.narrowed_to(episodes)
    by_unit = replace(narrowed, by=(_UNIT, *grid.by))
    tallied = tally(replace(episodes, attributes=attributes), by_unit)
    time = tallied.weighted[1][..., 0] if tallied.weighted else tallied.time
    sums = np.concatenate([tallied.events[..., possible], time], axis=-1, dtype=np.float64)
    shape = [*sums.shape[1 : 1 + len(grid.by)], *grid.bands, width]
    cells = np.arange(np.prod(shape)).reshape(shape)[(slice(None),) * len(grid.by) + slices]
    return _UnitSums(keys, cells.ravel(), sums.reshape(len(keys), -1))


def _combine(parts: Iterable[_UnitSums], cells: int, grouped: bool) -> tuple[Keys, np.ndarray]:
    """Join the partitions' sums. A group is in every partition, and a person in only one."""
    keys: list[Keys] = []
    blocks: list[np.ndarray] = []
    for part in parts:
        if not (grouped and blocks):
            keys.append(part.keys)
            blocks.append(np.zeros((cells, len(part.keys))))
        blocks[-1][part.cells] += part.sums.T
    return np.concatenate(keys), np.concatenate(blocks, axis=1).T
