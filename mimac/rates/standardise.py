"""Indirect and direct standardisation by age, and Mantel-Haenszel rate ratios."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from mimac.core import ticks
from mimac.core.errors import InputError, warn
from mimac.core.sentences import Count, Sentence
from mimac.rates.cube_tables import describe_cells, tidy
from mimac.rates.episode_source import EpisodeSource, tally_all
from mimac.rates.grid import Grid, band_edges, indices_of, refuse_reserved
from mimac.rates.grouped_tables import read_grouped, read_rate_table
from mimac.rates.rate_intervals import gamma_interval, log_interval
from mimac.rates.states_at_risk import event_states
from mimac.reading.labels import fold
from mimac.reading.table import open_table
from mimac.study.assumptions import RateTable
from mimac.study.estimation import Lexis
from mimac.study.source import Source


@dataclass(frozen=True)
class _ComparedEvent:
    """The event that is compared, ready to be tallied on any grid."""

    source: EpisodeSource
    settings: Lexis
    at_risk: np.ndarray
    ending: np.ndarray

    def tally(self, grid: Grid) -> xr.Dataset:
        """`events` and `exposure`, and as `variance` and `squares` the same by squared weights."""
        tallied = tally_all(self.source, grid)
        if grid.by != tuple(self.settings.by) and tallied.left_out[1]:
            rest = (
                f" episodes with no value of {' or '.join(grid.by)} are left out of a comparison."
            )
            warn(Sentence("Lexis: ", Count(tallied.left_out[1]), rest))
        moves = self.at_risk[:, None] & self.ending
        sums = {
            "events": tallied.events[..., moves],
            "variance": tallied.event_variance[..., moves],
            "exposure": tallied.exposure[..., self.at_risk],
            "squares": np.nan_to_num(tallied.exposure * tallied.mean_weight)[..., self.at_risk],
        }
        variables = {name: (tallied.dims, values.sum(axis=-1)) for name, values in sums.items()}
        return xr.Dataset(variables, {dim: tallied.coords[dim] for dim in tallied.dims})


def comparisons(source: EpisodeSource, grid: Grid, settings: Lexis) -> dict[str, pd.DataFrame]:
    """The tables that `reference`, `standard` and `compare` ask for, over the grid's range."""
    if not (settings.reference or settings.standard or settings.compare):
        return {}
    reserved = ("expected", "ratio", "crude", "baseline", "variance", "squares", "weighed")
    refuse_reserved([*grid.by, settings.compare], reserved, "lexis")
    without_window = source.select(window=None)
    states = event_states(without_window, settings.origin, settings.destination, "lexis")
    event = _ComparedEvent(source, settings, *states)
    tables: dict[str, pd.DataFrame] = {}
    if settings.reference:
        tables |= _indirect(event, grid, settings.reference)
    if settings.standard:
        tables["standardised_rates"] = _direct(event, grid, settings.standard)
    if settings.compare:
        tables["rate_ratios"] = _mantel_haenszel(event, grid, settings.compare)
    return tables


def read_reference(source: RateTable) -> xr.DataArray:
    """The reference rates for indirect standardisation."""
    return read_rate_table(source, "lexis.reference")["rate"]


def read_standard(source: Source) -> xr.DataArray:
    """The standard population for direct standardisation."""
    return read_grouped(open_table(source, key="lexis.standard"), ["count"])["count"]


def _indirect(event: _ComparedEvent, grid: Grid, source: RateTable) -> dict[str, pd.DataFrame]:
    reference = read_reference(source)
    cells = event.tally(_split_grid(grid, reference, "lexis.reference"))
    rate = _look_up(reference, cells, source.outside, source.outside_periods)
    uncovered = rate.isnull() & ((cells["exposure"] > 0) | (cells["events"] > 0))
    if uncovered.any():
        problem = f"The reference has no rate for {describe_cells(uncovered, 3)}"
        mend = 'Add rows, narrow the bands, or say `outside` or `outside_periods` = "carry"'
        raise InputError(problem, mend=mend, key="lexis.reference")
    rate = rate.fillna(0)
    cells = cells.assign(expected=cells["exposure"] * rate, weighed=cells["squares"] * rate)
    cells = _sum_into_grid(cells, grid)
    total = cells.sum(grid.banded)
    _warn_where(total["expected"] == 0, "no events are expected, so the ratio is missing")
    expected = total["expected"].where(total["expected"] > 0)
    ends = _gamma_limits(total["events"], total["variance"], total["weighed"] / expected, event)
    ratio = {name: value / expected for name, value in {"ratio": total["events"], **ends}.items()}
    columns = ["events", "exposure", "expected"]
    return {
        "expected_events": tidy(cells, columns, (cells["exposure"] > 0) | (cells["events"] > 0)),
        "standardised_ratios": tidy(total.assign(ratio), [*columns, *ratio]),
    }


def _direct(event: _ComparedEvent, grid: Grid, source: Source) -> pd.DataFrame:
    key = "lexis.standard"
    standard = read_standard(source)
    edges, span = band_edges(standard, "age"), ticks.to_years(grid.edges("age")[[0, -1]]).tolist()
    on_edges = all(end in edges or edges[-2] < end < edges[-1] == np.inf for end in span)
    if "period" in standard.dims or not on_edges:
        problem = f"The standard must be one population with edges at {span[0]:g} and {span[1]:g}"
        raise InputError(problem, mend="Begin and end `ages` on its edges", key=key)
    cells = event.tally(_split_grid(replace(grid, ages=span), standard, key))
    within = [dim for dim in standard.dims if dim not in grid.by]
    count = _look_up(standard, cells, None, None)
    if count.isnull().any():
        problem = f"The standard has no count for {describe_cells(count.isnull(), 3)}"
        raise InputError(problem, mend="Add a row for each", key=key)
    exposure = cells["exposure"].where(cells["exposure"] > 0)
    weight = (count / count.sum(within) / exposure).where(count > 0, 0.0)
    total = cells.sum(within)
    rate = (weight * cells["events"]).sum(within, skipna=False)
    variance = (weight**2 * cells["variance"]).sum(within, skipna=False)
    next_weight = (weight * cells["squares"] / exposure).max(within)
    _warn_where(rate.isnull(), "an age has no exposure, so the standardised rate is missing")
    crude = total["events"] / total["exposure"].where(total["exposure"] > 0)
    rates = {"crude": crude, "rate": rate}
    total = total.assign(_gamma_limits(rate, variance, next_weight, event) | rates)
    return tidy(total, ["events", "exposure", "crude", "rate", "lower", "upper"])


def _mantel_haenszel(event: _ComparedEvent, grid: Grid, attribute: str) -> pd.DataFrame:
    others = (name for name in grid.by if name != attribute)
    cells = event.tally(replace(grid, by=(attribute, *others)))
    labels, within = list(cells[attribute].to_numpy()), list(cells["events"].dims[1:])
    baseline = labels[0] if event.settings.baseline is None else event.settings.baseline
    base = cells.isel({attribute: indices_of(labels, [baseline], "lexis.baseline")[0]}, drop=True)
    group = cells.drop_sel({attribute: baseline})
    pooled = (group["exposure"] + base["exposure"]).where(group["exposure"] * base["exposure"] > 0)
    numerator = (group["events"] * base["exposure"] / pooled).sum(within)
    denominator = (base["events"] * group["exposure"] / pooled).sum(within)
    # Greenland and Robins' variance. The squared weights equal the exposure without weights.
    crossed = group["events"] * base["squares"] * group["exposure"]
    crossed += base["events"] * group["squares"] * base["exposure"]
    ratio = numerator / denominator.where(denominator > 0)
    product = numerator * denominator
    variance = (crossed / pooled**2).sum(within) / product.where(product > 0)
    _warn_where(variance.isnull(), "no events can be compared, so the rate ratio has no interval")
    table = tidy(group.sum(within).assign(ratio=ratio), ["events", "exposure", "ratio"])
    limits = log_interval(ratio.to_numpy(), variance.to_numpy(), event.settings.level)
    table["lower"], table["upper"] = limits
    table.insert(1, "baseline", baseline)
    return table


def _split_grid(grid: Grid, table: xr.DataArray, key: str) -> Grid:
    """The grid, cut further at a table's edges and split by its strata."""
    for dim in {"duration", "from", "to", "cause"} & set(table.dims):
        mend = "Keep the rows of one event, and drop the column"
        raise InputError(f"This table cannot have the column `{dim}`", mend=mend, key=key)
    if "period" in table.dims and grid.periods is None:
        raise InputError("The table has periods", mend="Give `periods` too", key=key)
    bands = {}
    for clock in {"age", "period"}.intersection(table.dims):
        edges, cuts = grid.years[clock], band_edges(table, clock)
        bands[clock] = np.union1d(edges, cuts[(cuts > edges[0]) & (cuts < edges[-1])]).tolist()
    strata = [str(dim) for dim in table.dims if dim not in ("age", "period", *grid.by)]
    return replace(grid.with_years(bands), by=(*grid.by, *strata))


def _look_up(table: xr.DataArray, cells: xr.Dataset, *rules: str | None) -> xr.DataArray:
    """A table's value for each cell, or NaN. `rules` say what holds past its ages and periods."""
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


def _sum_into_grid(cells: xr.Dataset, grid: Grid) -> xr.Dataset:
    """Sum the cells of a split grid back into those of the original."""
    dims: Sequence[str] = (*grid.by, *grid.banded)
    cells = cells.sum([dim for dim in cells.dims if dim not in dims]).transpose(*dims)
    sums = {name: values.to_numpy() for name, values in cells.data_vars.items()}
    for clock in grid.banded:
        first = np.searchsorted(cells[clock].to_numpy(), grid.coordinate(clock).values)
        sums = {name: np.add.reduceat(sums[name], first, dims.index(clock)) for name in sums}
    coords = {dim: grid.coordinate(dim) if dim in grid.banded else cells[dim] for dim in dims}
    return xr.Dataset({name: (dims, values) for name, values in sums.items()}, coords)


def _gamma_limits(
    total: xr.DataArray, variance: xr.DataArray, next_weight: xr.DataArray, event: _ComparedEvent
) -> dict[str, xr.DataArray]:
    arguments = (total, variance, next_weight, event.settings.level)
    lower, upper = xr.apply_ufunc(gamma_interval, *arguments, output_core_dims=[[], []])
    return {"lower": lower, "upper": upper}


def _warn_where(cells: xr.DataArray, problem: str) -> None:
    if cells.any():
        warn(f"Lexis: {problem}, for: {describe_cells(cells)}.")
