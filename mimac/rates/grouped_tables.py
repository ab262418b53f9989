"""Read a table of grouped counts or rates into a cube. Every other column is a stratum."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from mimac.core.errors import InputError, warn
from mimac.rates.cube_tables import describe_cells
from mimac.rates.grid import CLOCKS, band_coordinate, band_edges, label_coordinate
from mimac.reading.block import Block
from mimac.reading.labels import fold
from mimac.reading.long_table import (
    fill_forward,
    rates_from_probabilities,
    read_clock,
    require_rows,
    rows_by_cell,
    value_column,
)
from mimac.reading.table import Table, open_table
from mimac.study.assumptions import RateTable

_OUTCOMES = ("from", "to", "cause")
# The other columns of the rates.csv that mimac writes, so that it can be read back.
_IGNORED_WITH_RATES = ("events", "exposure", "lower", "upper", "unweighted_events")


def read_grouped(
    table: Table, columns: Sequence[str], *, ignored: Sequence[str] = (), allow_gaps: bool = False
) -> xr.Dataset:
    """The numeric `columns` on those of [*strata, period, age, duration, from, to, cause] present.

    `listed` marks the moves that the table has. Each needs a row for every cell, or with
    `allow_gaps` gets NaN. A last band given as a plain number is open, and has attrs["plain"].
    """
    table.require(["age", *columns])
    block = table.read()
    require_rows(block)
    known = {fold(name) for name in (*CLOCKS, *_OUTCOMES, *columns, *ignored)}
    if table.has("period") and "period" not in map(fold, table.columns):
        # The Human Mortality Database's names for the period and the value.
        known |= {"year", "value"}
    strata = [name for name in table.columns if fold(name) not in known]
    dims = [*strata, *(name for name in (*CLOCKS, *_OUTCOMES) if table.has(name))]
    index, coords = zip(*(_read_axis(block, dim) for dim in dims), strict=True)
    shape = [len(coord) for coord in coords]
    rows = xr.DataArray(
        rows_by_cell(block, index, shape), dict(zip(dims, coords, strict=True)), dims
    )
    listed = (rows >= 0).any([dim for dim in dims if dim not in _OUTCOMES])
    gaps = (rows < 0) & listed
    if gaps.any() and not allow_gaps:
        mend = "Add a row for each, and remove any column that is not a stratum"
        problem = f"There is a gap: no row is given for {describe_cells(gaps, 3)}"
        raise InputError(problem, mend=mend, file=table.name)
    cube = xr.Dataset({"listed": listed})
    for name in columns:
        values = block.numbers(name, optional=allow_gaps)
        problem, mend = f"`{name}` is negative or infinite", "Correct it"
        block.flag((values < 0) | np.isinf(values), kind="negative", problem=problem, mend=mend)
        cube[name] = rows.copy(data=values[rows.values]).where(rows >= 0).where(listed, 0.0)
    return cube


def read_rate_table(source: RateTable, key: str, *, also: Sequence[str] = ()) -> xr.Dataset:
    """`rate` per person and year, and those of the columns `also` that the table has."""
    table = open_table(source, key=key)
    column = value_column(table, key, probabilities=bool(source.probabilities))
    columns = [column, *(name for name in also if table.has(name))]
    cube = read_grouped(table, columns, ignored=_IGNORED_WITH_RATES, allow_gaps=source.borrow)
    for name in columns:
        cube[name] = _borrow_from_age_before(cube[name], table.name)
    rate = cube[column] / source.per
    if source.probabilities:
        rate = _from_probabilities(rate, source.probabilities, table.name)
    cube = cube.drop_vars(column).assign(rate=rate)
    for clock, rule in (("age", source.outside), ("period", source.outside_periods)):
        if rule == "zero" and clock in cube.dims:
            cube = close_last_band(cube, clock)
    return cube


def close_last_band(cube: xr.Dataset, clock: str) -> xr.Dataset:
    """Make a last band that was given as a plain number as wide as the one before it."""
    edges = band_edges(cube, clock)
    if cube[clock].attrs.get("plain"):
        edges[-1] = edges[-2] + (edges[-2] - edges[-3] if len(edges) > 2 else 1)
    return cube.assign_coords({clock: band_coordinate(clock, edges)})


def _read_axis(block: Block, dim: str) -> tuple[np.ndarray, Any]:
    if dim not in CLOCKS:
        codes, labels = block.categories(dim)
        return codes, label_coordinate(labels)
    clock = read_clock(block, dim)
    coordinate = band_coordinate(dim, np.append(clock.edges, clock.uppers[-1]))
    coordinate.attrs["plain"] = bool(np.isnan(clock.top))
    return clock.band, coordinate


def _borrow_from_age_before(values: xr.DataArray, file: str) -> xr.DataArray:
    missing = values.isnull()
    if not missing.any():
        return values
    filled = values.copy(data=fill_forward(values.to_numpy(), values.dims.index("age")))
    if filled.isnull().any():
        problem = f"There is no age before to borrow from for {describe_cells(filled.isnull(), 3)}"
        raise InputError(problem, mend="Fill it in", file=file)
    warn(f"{file}: the value of the age before is used for: {describe_cells(missing)}.")
    return filled


def _from_probabilities(probability: xr.DataArray, within: str, file: str) -> xr.DataArray:
    added = [dim for dim in ("duration", "to") if dim not in probability.dims]
    outcome = "cause" if "cause" in probability.dims else "to"
    arranged = probability.expand_dims(added).transpose(..., "age", "duration", outcome)

    def refuse(cells: np.ndarray, problem: str, mend: str) -> None:
        if cells.any():
            where = describe_cells(arranged.copy(data=np.broadcast_to(cells, arranged.shape)), 1)
            raise InputError(f"{problem}: {where}", mend=mend, file=file)

    widths = np.diff(band_edges(probability, "age"))
    rates = rates_from_probabilities(arranged.values, widths, within, refuse, file)
    return arranged.copy(data=rates).squeeze(added).transpose(*probability.dims)
