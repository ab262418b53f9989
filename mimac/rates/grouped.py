"""Read a table of grouped figures into a cube. Each further column is a stratum."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from mimac.core.errors import InputError, warn
from mimac.rates.grid import CLOCKS, band_coordinate, band_edges, label_coordinate
from mimac.rates.tidy import name_cells
from mimac.reading.block import Block
from mimac.reading.labels import fold
from mimac.reading.long_table import (
    from_age_before,
    place_rows,
    rates_from_probabilities,
    read_clock,
    require_rows,
    value_column,
)
from mimac.reading.table import Table, open_table
from mimac.study.assumptions import RateTable

_OUTCOMES = ("from", "to", "cause")
# The other columns of our own rates.csv, so that it can be read back.
_BESIDE_RATES = ("events", "exposure", "lower", "upper", "unweighted_events")


def read_grouped(
    table: Table, figures: Sequence[str], *, ignored: Sequence[str] = (), lenient: bool = False
) -> xr.Dataset:
    """The columns `figures` on [*strata, period, age, duration, from, to, cause], as present.

    `listed` marks the moves that the table has. Each of those needs every cell, unless `lenient`
    lets it be NaN. A last band given as a plain number is open, and has attrs["plain"].
    """
    table.require(["age", *figures])
    block = table.read()
    require_rows(block)
    known = {fold(name) for name in (*CLOCKS, *_OUTCOMES, *figures, *ignored)}
    strata = [name for name in table.columns if fold(name) not in known and not _alias(table, name)]
    dims = [*strata, *(name for name in (*CLOCKS, *_OUTCOMES) if table.has(name))]
    index, coords = zip(*(_axis(block, dim) for dim in dims), strict=True)
    shape = [len(coord) for coord in coords]
    rows = xr.DataArray(place_rows(block, index, shape), dict(zip(dims, coords, strict=True)), dims)
    listed = (rows >= 0).any([dim for dim in dims if dim not in _OUTCOMES])
    gaps = (rows < 0) & listed
    if gaps.any() and not lenient:
        mend = "Add a row for each, and remove any column that is not a stratum"
        problem = f"There is a gap: no row is given for {name_cells(gaps, 3)}"
        raise InputError(problem, mend=mend, file=table.name)
    cube = xr.Dataset({"listed": listed})
    for name in figures:
        values = block.numbers(name, optional=lenient)
        problem, mend = f"`{name}` is negative or infinite", "Correct it"
        block.flag((values < 0) | np.isinf(values), kind="negative", problem=problem, mend=mend)
        cube[name] = rows.copy(data=values[rows.values]).where(rows >= 0).where(listed, 0.0)
    return cube


def read_rate_table(source: RateTable, key: str, *, also: Sequence[str] = ()) -> xr.Dataset:
    """`rate` per person and year, and those of the columns `also` that the table has."""
    table = open_table(source, key=key)
    column = value_column(table, key, probabilities=bool(source.probabilities))
    figures = [column, *(name for name in also if table.has(name))]
    cube = read_grouped(table, figures, ignored=_BESIDE_RATES, lenient=source.borrow)
    for name in figures:
        cube[name] = _borrowed(cube[name], table.name)
    rate = cube[column] / source.per
    if source.probabilities:
        rate = _from_probabilities(rate, source.probabilities, table.name)
    cube = cube.drop_vars(column).assign(rate=rate)
    for clock, rule in (("age", source.outside), ("period", source.outside_periods)):
        if rule == "zero" and clock in cube.dims:
            cube = closed(cube, clock)
    return cube


def closed(cube: xr.Dataset, clock: str) -> xr.Dataset:
    """Make a last band that was given as a plain number as wide as the one before it."""
    edges = band_edges(cube, clock)
    if cube[clock].attrs.get("plain"):
        edges[-1] = edges[-2] + (edges[-2] - edges[-3] if len(edges) > 2 else 1)
    return cube.assign_coords({clock: band_coordinate(clock, edges)})


def _alias(table: Table, name: str) -> bool:
    """Whether this is the Human Mortality Database's name for a column that we know."""
    return (
        fold(name) in ("year", "value")
        and table.has("period")
        and "period" not in map(fold, table.columns)
    )


def _axis(block: Block, dim: str) -> tuple[np.ndarray, Any]:
    if dim not in CLOCKS:
        codes, labels = block.categories(dim)
        return codes, label_coordinate(labels)
    clock = read_clock(block, dim)
    coordinate = band_coordinate(dim, np.append(clock.edges, clock.uppers[-1]))
    coordinate.attrs["plain"] = bool(np.isnan(clock.top))
    return clock.band, coordinate


def _borrowed(figures: xr.DataArray, file: str) -> xr.DataArray:
    missing = figures.isnull()
    if not missing.any():
        return figures
    filled = figures.copy(data=from_age_before(figures.to_numpy(), figures.dims.index("age")))
    if filled.isnull().any():
        problem = f"There is no age before to borrow from for {name_cells(filled.isnull(), 3)}"
        raise InputError(problem, mend="Fill it in", file=file)
    warn(f"{file}: the age before stands in for: {name_cells(missing)}.")
    return filled


def _from_probabilities(chance: xr.DataArray, within: str, file: str) -> xr.DataArray:
    added = [dim for dim in ("duration", "to") if dim not in chance.dims]
    outcome = "cause" if "cause" in chance.dims else "to"
    arranged = chance.expand_dims(added).transpose(..., "age", "duration", outcome)

    def refuse(cells: np.ndarray, problem: str, mend: str) -> None:
        if cells.any():
            where = name_cells(arranged.copy(data=np.broadcast_to(cells, arranged.shape)), 1)
            raise InputError(f"{problem}: {where}", mend=mend, file=file)

    widths = np.diff(band_edges(chance, "age"))
    rates = rates_from_probabilities(arranged.values, widths, within, refuse, file)
    return arranged.copy(data=rates).squeeze(added).transpose(*chance.dims)
