"""The multistate life table, for each stratum and period, with intervals from replicates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mimac.core.errors import InputError, warn
from mimac.lifetable.multistate_inputs import RateInput, combine_inputs
from mimac.lifetable.multistate_measures import Measures, TableLayout, compute_measures
from mimac.rates.cube_tables import describe_cells, tidy
from mimac.rates.grid import (
    band_edges,
    indices_of,
    integers_if_whole,
    label_coordinate,
    refuse_reserved,
)
from mimac.rates.resampling import percentile_interval
from mimac.study.estimation import LifeTable

ALL = "all"
_AXES = {
    "probability": ("state",),
    "transition": ("state",),
    "sojourn": ("state",),
    "years": ("state",),
    "total": (),
    "moves": ("from", "to"),
}
_TABLES = {
    "expectancies": ("years", "years"),
    "total_expectancies": ("total", "years"),
    "probabilities": ("probability", "probability"),
    "transitions": ("transition", "probability"),
    "sojourns": ("sojourn", "years"),
    "expected_moves": ("moves", "moves"),
}


def multistate_cube(inputs: Sequence[RateInput], settings: LifeTable) -> xr.Dataset:
    """Every measure [*strata, age, origin, ...], with `_lower` and `_upper` if there are draws.

    `probability` is for somebody who is in the origin at the first age. The others are for
    somebody who is in it at each age: `transition` and `sojourn` over that age's band, and
    `years`, `total` and `moves` to the end of the table.
    """
    for source in inputs:
        refuse_reserved(source.rate.dims, ["origin", "state", "living", *_AXES], "life_table.rates")
    first = max(float(source.rate["age"][0]) for source in inputs)
    from_age = first if settings.from_age is None else settings.from_age
    to_age = np.inf if settings.to_age is None else settings.to_age
    if to_age <= from_age:
        problem = f"The rates begin at age {first:g}, after the table's end"
        raise InputError(problem, mend="Raise it", key="life_table.to_age")
    combined = combine_inputs(inputs, from_age, to_age)
    layout = _layout(inputs, combined.rate, settings)
    tables = [
        _one_table(combined, stratum, layout, settings.level)
        for stratum in np.ndindex(combined.rate.shape[:-3])
    ]
    stacked = {name: np.stack([table[name] for table in tables]) for name in tables[0]}
    cube = _labelled(stacked, combined.rate, layout)
    _refuse_infinite(cube, combined.rate.dims[:-3])
    _warn_of_gaps(cube)
    return cube.assign_attrs(from_age=from_age, open=int(np.isinf(to_age)), level=settings.level)


def multistate_tables(cube: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The tidy tables. Years and moves are given only for living states and possible moves."""
    cube = cube.copy()
    tables = {}
    for table, (name, column) in _TABLES.items():
        for end in ("lower", "upper"):
            cube[end] = cube.get(f"{name}_{end}", xr.DataArray(np.nan))
        keep = xr.DataArray(True)
        if name != "probability" and not cube.attrs["open"]:
            keep = cube["age"] < cube["age"][-1]
        if name in ("years", "sojourn", "moves"):
            keep = keep & cube["possible" if name == "moves" else "living"]
        tables[table] = tidy(cube, [name, "lower", "upper"], keep).rename(columns={name: column})
    return tables


def _layout(inputs: Sequence[RateInput], rate: xr.DataArray, settings: LifeTable) -> TableLayout:
    states = list(rate["from"].to_numpy())
    indices_of(states, settings.absorbing, "life_table.absorbing")
    occupied = set().union(*(source.occupied for source in inputs)) - set(settings.absorbing)
    living = [state for state in states if state in occupied]
    if not living:
        mend = "Give rates of some move, from a state that is not `absorbing`"
        raise InputError("Every state is absorbing", mend=mend, key="life_table.rates")
    if ALL in living:
        mend = "Rename the state"
        raise InputError(f"The origin {ALL!r} stands for the whole population", mend=mend)
    start = np.ones(1) if len(living) == 1 else None
    if settings.start:
        shares = {s: share for s, share in settings.start.items() if share or s not in states}
        start = np.zeros(len(living))
        start[indices_of(living, shares, "life_table.start")] = list(shares.values())
        start /= start.sum()
    given = set().union(*(source.moves for source in inputs))
    moves = np.nonzero([[(origin, state) in given for state in states] for origin in living])
    indices = np.array(indices_of(states, living, "life_table.rates"))
    return TableLayout(np.diff(band_edges(rate, "age")), indices, start, (moves[0], moves[1]))


def _one_table(
    combined: RateInput, stratum: tuple[int, ...], layout: TableLayout, level: float
) -> Measures:
    estimates = compute_measures(combined.rate.values[stratum][None], layout)
    table = {name: values[0] for name, values in estimates.items()}
    if combined.draws is not None:
        for name, drawn in compute_measures(combined.draws.values[stratum], layout).items():
            ends = np.where(np.isnan(table[name]), np.nan, percentile_interval(drawn, level))
            table[f"{name}_lower"], table[f"{name}_upper"] = ends
    return table


def _labelled(stacked: Measures, rate: xr.DataArray, layout: TableLayout) -> xr.Dataset:
    """The measures [stratum, age, origin, ...] as a cube over all ages and states."""
    states, strata = rate["from"].to_numpy(), rate.dims[:-3]
    edges = band_edges(rate, "age")
    ages = integers_if_whole(edges[np.isfinite(edges)])
    origins = [*states[layout.living], *([] if layout.start is None else [ALL])]
    coords: dict[Any, Any] = {dim: rate[dim].variable for dim in strata}
    coords |= {"age": ages, "origin": label_coordinate(origins)}
    coords |= dict.fromkeys(("state", "from", "to"), label_coordinate(states))
    moves = (layout.living[layout.moves[0]], layout.moves[1])
    indices = {"sojourn": (layout.living,), "years": (layout.living,), "moves": moves}
    cube = xr.Dataset(coords=coords)
    for name, values in stacked.items():
        measure = name.split("_")[0]
        dims = (*strata, "age", "origin", *_AXES[measure])
        full = np.zeros([len(values), *(cube.sizes[dim] for dim in dims[len(strata) :])])
        full[:, : values.shape[1], :, *indices.get(measure, ())] = values[:, : len(ages)]
        if measure == "transition":
            full[:, values.shape[1] :] = np.nan
        cube[name] = (dims, full.reshape([cube.sizes[dim] for dim in dims]))
    possible = np.zeros((len(states), len(states)), bool)
    possible[moves] = True
    living = np.isin(np.arange(len(states)), layout.living)
    return cube.assign(living=("state", living), possible=(("from", "to"), possible))


def _refuse_infinite(cube: xr.Dataset, strata: tuple[Any, ...]) -> None:
    infinite = (cube["years"] == np.inf).any(["age", "origin"])
    if infinite.any():
        where = describe_cells(infinite.transpose(*strata, "state"))
        problem = f"The table is open, but from age {cube['age'].values[-1]:g} on there is no exit"
        mend = "Give `to_age`, widen the last age band, or list a final state under `absorbing`"
        raise InputError(f"{problem} from: {where}", mend=mend, key="life_table.to_age")


def _warn_of_gaps(cube: xr.Dataset) -> None:
    first = cube.isel(age=0, drop=True)
    missing = first["total"].isnull()
    if missing.any():
        cells = describe_cells(missing)
        warn(f"Life table: with nobody observed, figures are missing for: {cells}.")
    if "total_upper" not in cube:
        return
    if (cube["total_upper"] == np.inf).any():
        warn("Life table: some upper limits are infinite, since the open band has few exits.")
    too_few = first["total_upper"].isnull() & ~missing
    if too_few.any():
        warn(f"Life table: too few persons for an interval in: {describe_cells(too_few)}.")
