"""Comparisons that hold age constant: indirect, direct and Mantel-Haenszel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from mimac.core import ticks
from mimac.core.errors import InputError, warn
from mimac.rates.grid import Grid, band_edges, indices_of, require_free
from mimac.rates.grouped import read_grouped, read_rate_table
from mimac.rates.intervals import gamma_interval, log_interval
from mimac.rates.source import EpisodeSource, tally_all
from mimac.rates.states import event_states
from mimac.rates.tidy import name_cells, tidy
from mimac.reading.labels import fold
from mimac.reading.table import open_table
from mimac.study.assumptions import RateTable
from mimac.study.estimation import Lexis
from mimac.study.source import Source


@dataclass(frozen=True)
class _Event:
    """The event that is compared, ready to be tallied on any grid."""

    source: EpisodeSource
    settings: Lexis
    at_risk: np.ndarray
    ending: np.ndarray

    def tally(self, grid: Grid) -> xr.Dataset:
        """`events` and `exposure`, and the same summed by squared weights."""
        tallied = tally_all(self.source, grid)
        if grid.by != tuple(self.settings.by) and tallied.left_out[1]:
            lacking = f"{tallied.left_out[1]:,} episodes with no value of {' or '.join(grid.by)}"
            warn(f"Lexis: {lacking} are left out of a comparison.")
        moves = self.at_risk[:, None] & self.ending
        sums = {
            "events": tallied.events[..., moves],
            "variance": tallied.event_variance[..., moves],
            "exposure": tallied.exposure[..., self.at_risk],
            "squares": np.nan_to_num(tallied.exposure * tallied.mean_weight)[..., self.at_risk],
        }
        variables = {name: (tallied.dims, of.sum(axis=-1)) for name, of in sums.items()}
        return xr.Dataset(variables, {dim: tallied.coords[dim] for dim in tallied.dims})


def comparisons(source: EpisodeSource, grid: Grid, settings: Lexis) -> dict[str, pd.DataFrame]:
    """The tables that `reference`, `standard` and `compare` ask for, within the grid's reach."""
    if not (settings.reference or settings.standard or settings.compare):
        return {}
    taken = ("expected", "ratio", "crude", "baseline", "variance", "squares", "weighed")
    require_free([*grid.by, settings.compare], taken, "lexis")
    whole_lives = source.select(window=None)
    picked = event_states(whole_lives, settings.origin, settings.destination, "lexis")
    event = _Event(source, settings, *picked)
    tables: dict[str, pd.DataFrame] = {}
    if settings.reference:
        tables |= _indirect(event, grid, settings.reference)
    if settings.standard:
        tables["standardised_rates"] = _direct(event, grid, settings.standard)
    if settings.compare:
        tables["rate_ratios"] = _mantel_haenszel(event, grid, settings.compare)
    return tables


def read_reference(source: RateTable) -> xr.DataArray:
    """The reference rates."""
    return read_rate_table(source, "lexis.reference")["rate"]


def read_standard(source: Source) -> xr.DataArray:
    """The standard population."""
    return read_grouped(open_table(source, key="lexis.standard"), ["count"])["count"]


def _indirect(event: _Event, grid: Grid, source: RateTable) -> dict[str, pd.DataFrame]:
    reference = read_reference(source)
    cells = event.tally(_refined(grid, reference, "lexis.reference"))
    rate = _looked_up(reference, cells, source.outside, source.outside_periods)
    uncovered = rate.isnull() & ((cells["exposure"] > 0) | (cells["events"] > 0))
    if uncovered.any():
        problem = f"The reference has no rate for {name_cells(uncovered, 3)}"
        mend = 'Add rows, narrow the bands, or say `outside` or `outside_periods` = "carry"'
        raise InputError(problem, mend=mend, key="lexis.reference")
    cells = cells.assign(expected=cells["exposure"] * rate.fillna(0))
    cells = cells.assign(weighed=cells["squares"] * rate.fillna(0))
    cells = _coarsened(cells, grid)
    total = cells.sum(grid.banded)
    _warn_of(total["expected"] == 0, "no events are expected, so the ratio is missing")
    expected = total["expected"].where(total["expected"] > 0)
    ends = _gamma(total["events"], total["variance"], total["weighed"] / expected, event)
    ratio = {name: value / expected for name, value in {"ratio": total["events"], **ends}.items()}
    columns = ["events", "exposure", "expected"]
    return {
        "expected_events": tidy(cells, columns, (cells["exposure"] > 0) | (cells["events"] > 0)),
        "standardised_ratios": tidy(total.assign(ratio), [*columns, *ratio]),
    }


def _direct(event: _Event, grid: Grid, source: Source) -> pd.DataFrame:
    key = "lexis.standard"
    standard = read_standard(source)
    edges, reach = band_edges(standard, "age"), ticks.to_years(grid.edges("age")[[0, -1]]).tolist()
    if "period" in standard.dims or not all(
        end in edges or edges[-2] < end < edges[-1] == np.inf for end in reach
    ):
        problem = f"The standard must be one population with edges at {reach[0]:g} and {reach[1]:g}"
        raise InputError(problem, mend="Begin and end `ages` on its edges", key=key)
    cells = event.tally(_refined(replace(grid, ages=reach), standard, key))
    within = [dim for dim in standard.dims if dim not in grid.by]
    count = _looked_up(standard, cells, None, None)
    if count.isnull().any():
        problem = f"The standard has no count for {name_cells(count.isnull(), 3)}"
        raise InputError(problem, mend="Add a row for each", key=key)
    exposure = cells["exposure"].where(cells["exposure"] > 0)
    weight = (count / count.sum(within) / exposure).where(count > 0, 0.0)
    total = cells.sum(within)
    rate = (weight * cells["events"]).sum(within, skipna=False)
    variance = (weight**2 * cells["variance"]).sum(within, skipna=False)
    one_more = (weight * cells["squares"] / exposure).max(within)
    _warn_of(rate.isnull(), "an age has no exposure, so the standardised rate is missing")
    crude = total["events"] / total["exposure"].where(total["exposure"] > 0)
    total = total.assign({"crude": crude, "rate": rate} | _gamma(rate, variance, one_more, event))
    return tidy(total, ["events", "exposure", "crude", "rate", "lower", "upper"])


def _mantel_haenszel(event: _Event, grid: Grid, attribute: str) -> pd.DataFrame:
    cells = event.tally(
        replace(grid, by=(attribute, *(name for name in grid.by if name != attribute)))
    )
    labels, within = list(cells[attribute].to_numpy()), list(cells["events"].dims[1:])
    named = labels[0] if event.settings.baseline is None else event.settings.baseline
    base = cells.isel({attribute: indices_of(labels, [named], "lexis.baseline")[0]}, drop=True)
    own = cells.drop_sel({attribute: named})
    both = (own["exposure"] + base["exposure"]).where(own["exposure"] * base["exposure"] > 0)
    above = (own["events"] * base["exposure"] / both).sum(within)
    below = (base["events"] * own["exposure"] / both).sum(within)
    # Greenland and Robins' variance. The squared weights equal the exposure without weights.
    crossed = own["events"] * base["squares"] * own["exposure"]
    crossed += base["events"] * own["squares"] * base["exposure"]
    ratio = above / below.where(below > 0)
    variance = (crossed / both**2).sum(within) / (above * below).where(above * below > 0)
    _warn_of(variance.isnull(), "no events can be compared, so the rate ratio has no interval")
    lower, upper = log_interval(ratio.to_numpy(), variance.to_numpy(), event.settings.level)
    total = own.sum(within).assign(
        ratio=ratio, lower=ratio.copy(data=lower), upper=ratio.copy(data=upper)
    )
    table = tidy(total, ["events", "exposure", "ratio", "lower", "upper"])
    table.insert(1, "baseline", named)
    return table


def _refined(grid: Grid, table: xr.DataArray, key: str) -> Grid:
    """The grid, cut further at a table's edges and split by its strata."""
    for dim in {"duration", "from", "to", "cause"} & set(table.dims):
        mend = "Keep the rows of one event, and drop the column"
        raise InputError(f"This table cannot have the column `{dim}`", mend=mend, key=key)
    if "period" in table.dims and grid.periods is None:
        raise InputError("The table has periods", mend="Give `periods` too", key=key)
    bands = {}
    for clock in {"age", "period"}.intersection(table.dims):
        own, theirs = grid.years[clock], band_edges(table, clock)
        bands[clock] = np.union1d(own, theirs[(theirs > own[0]) & (theirs < own[-1])]).tolist()
    strata = [str(dim) for dim in table.dims if dim not in ("age", "period", *grid.by)]
    return replace(grid.with_years(bands), by=(*grid.by, *strata))


def _looked_up(table: xr.DataArray, cells: xr.Dataset, *rules: str | None) -> xr.DataArray:
    """A table's figure for each cell. NaN where it has none and no rule for ages or periods."""
    rule_of = dict(zip(("age", "period"), rules, strict=True))
    for dim in map(str, table.dims):
        wanted = cells[dim].to_numpy()
        if dim in rule_of:
            index = np.searchsorted(band_edges(table, dim), wanted, side="right") - 1
        else:
            index = pd.Index(map(fold, table[dim].to_numpy())).get_indexer(list(map(fold, wanted)))
        inside = np.clip(index, 0, table.sizes[dim] - 1)
        table = table.isel({dim: inside}).assign_coords({dim: cells[dim].variable})
        if rule_of.get(dim) != "carry":
            beyond = 0.0 if rule_of.get(dim) == "zero" else np.nan
            table = table.where(xr.DataArray(index == inside, dims=dim), table * beyond)
    return table


def _coarsened(cells: xr.Dataset, grid: Grid) -> xr.Dataset:
    """Sum refined cells back into the grid's own."""
    dims: Sequence[str] = (*grid.by, *grid.banded)
    cells = cells.sum([dim for dim in cells.dims if dim not in dims]).transpose(*dims)
    sums = {name: values.to_numpy() for name, values in cells.data_vars.items()}
    for clock in grid.banded:
        first = np.searchsorted(cells[clock].to_numpy(), grid.coordinate(clock).values)
        sums = {name: np.add.reduceat(of, first, dims.index(clock)) for name, of in sums.items()}
    coords = {dim: grid.coordinate(dim) if dim in grid.banded else cells[dim] for dim in dims}
    return xr.Dataset({name: (dims, of) for name, of in sums.items()}, coords)


def _gamma(
    total: xr.DataArray, variance: xr.DataArray, one_more: xr.DataArray, event: _Event
) -> dict[str, xr.DataArray]:
    level = event.settings.level
    ends = xr.apply_ufunc(
        gamma_interval, total, variance, one_more, level, output_core_dims=[[], []]
    )
    return dict(zip(("lower", "upper"), ends, strict=True))


def _warn_of(cells: xr.DataArray, problem: str) -> None:
    if cells.any():
        warn(f"Lexis: {problem}, for: {name_cells(cells)}.")
