"""The multistate life table, for each stratum and period, with intervals from replicates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mimac.core.errors import InputError, warn
from mimac.lifetable.combine import RateInput, combine
from mimac.lifetable.measures import Layout, measures
from mimac.rates.grid import (
    band_edges,
    indices_of,
    label_coordinate,
    require_free,
    whole_if_possible,
)
from mimac.rates.resampling import percentile_interval
from mimac.rates.tidy import name_cells, tidy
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


def multistate_table(inputs: Sequence[RateInput], settings: LifeTable) -> xr.Dataset:
    """Every measure [*strata, age, origin, ...], with `_lower` and `_upper` given draws.

    `probability` is seen from the first age. The others are seen from each age, for somebody who
    is then in the origin: `transition` and `sojourn` over its band, and `years`, `total` and
    `moves` to the end of the table.
    """
    for one in inputs:
        require_free(one.rate.dims, ["origin", "state", "living", *_AXES], "life_table.rates")
    first = max(float(one.rate["age"][0]) for one in inputs)
    from_age = first if settings.from_age is None else settings.from_age
    to_age = np.inf if settings.to_age is None else settings.to_age
    if to_age <= from_age:
        problem = f"The rates begin at age {first:g}, after the table's end"
        raise InputError(problem, mend="Raise it", key="life_table.to_age")
    whole = combine(inputs, from_age, to_age)
    layout = _layout(inputs, whole.rate, settings)
    strata = whole.rate.dims[:-3]
    tables = [
        _one_table(whole, place, layout, settings.level)
        for place in np.ndindex(whole.rate.shape[:-3])
    ]
    stacked = {name: np.stack([table[name] for table in tables]) for name in tables[0]}
    cube = _labelled(stacked, whole.rate, layout)
    _refuse_endless(cube, strata)
    _warn_of_gaps(cube)
    return cube.assign_attrs(from_age=from_age, open=int(np.isinf(to_age)), level=settings.level)


def life_tables(cube: xr.Dataset) -> dict[str, pd.DataFrame]:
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


def _layout(inputs: Sequence[RateInput], rate: xr.DataArray, settings: LifeTable) -> Layout:
    states = list(rate["from"].to_numpy())
    indices_of(states, settings.absorbing, "life_table.absorbing")
    occupied = set().union(*(one.occupied for one in inputs)) - set(settings.absorbing)
    living = [state for state in states if state in occupied]
    if not living:
        mend = "Give rates of some move, from a state that is not `absorbing`"
        raise InputError("Nobody lives in any state", mend=mend, key="life_table.rates")
    if ALL in living:
        mend = "Rename the state"
        raise InputError(f"The origin {ALL!r} stands for the whole population", mend=mend)
    start = np.ones(1) if len(living) == 1 else None
    if settings.start:
        named = {
            state: share for state, share in settings.start.items() if share or state not in states
        }
        start = np.zeros(len(living))
        start[indices_of(living, named, "life_table.start")] = list(named.values())
        start /= start.sum()
    given = set().union(*(one.moves for one in inputs))
    moves = np.nonzero([[(origin, state) in given for state in states] for origin in living])
    indices = np.array(indices_of(states, living, "life_table.rates"))
    return Layout(np.diff(band_edges(rate, "age")), indices, start, (moves[0], moves[1]))


def _one_table(
    whole: RateInput, place: tuple[int, ...], layout: Layout, level: float
) -> dict[str, np.ndarray]:
    table = {name: one[0] for name, one in measures(whole.rate.values[place][None], layout).items()}
    if whole.draws is not None:
        for name, drawn in measures(whole.draws.values[place], layout).items():
            ends = np.where(np.isnan(table[name]), np.nan, percentile_interval(drawn, level))
            table[f"{name}_lower"], table[f"{name}_upper"] = ends
    return table


def _labelled(stacked: dict[str, np.ndarray], rate: xr.DataArray, layout: Layout) -> xr.Dataset:
    """Lay the measures [stratum, age, origin, ...] out on all ages and states."""
    states, strata = rate["from"].to_numpy(), rate.dims[:-3]
    edges = band_edges(rate, "age")
    ages = whole_if_possible(edges[np.isfinite(edges)])
    origins = [*states[layout.living], *([] if layout.start is None else [ALL])]
    coords: dict[Any, Any] = {dim: rate[dim].variable for dim in strata}
    coords |= {"age": ages, "origin": label_coordinate(origins)}
    coords |= dict.fromkeys(("state", "from", "to"), label_coordinate(states))
    moves = (layout.living[layout.moves[0]], layout.moves[1])
    places = {"sojourn": (layout.living,), "years": (layout.living,), "moves": moves}
    cube = xr.Dataset(coords=coords)
    for name, values in stacked.items():
        measure = name.split("_")[0]
        dims = (*strata, "age", "origin", *_AXES[measure])
        full = np.zeros([len(values), *(cube.sizes[dim] for dim in dims[len(strata) :])])
        full[:, : values.shape[1], :, *places.get(measure, ())] = values[:, : len(ages)]
        if measure == "transition":
            full[:, values.shape[1] :] = np.nan
        cube[name] = (dims, full.reshape([cube.sizes[dim] for dim in dims]))
    possible = np.zeros((len(states), len(states)), bool)
    possible[moves] = True
    living = np.isin(np.arange(len(states)), layout.living)
    return cube.assign(living=("state", living), possible=(("from", "to"), possible))


def _refuse_endless(cube: xr.Dataset, strata: tuple[Any, ...]) -> None:
    endless = (cube["years"] == np.inf).any(["age", "origin"])
    if endless.any():
        where = name_cells(endless.transpose(*strata, "state"))
        problem = f"The table is open, but from age {cube['age'].values[-1]:g} on there is no exit"
        mend = "Give `to_age`, widen the last age band, or list a final state under `absorbing`"
        raise InputError(f"{problem} from: {where}", mend=mend, key="life_table.to_age")


def _warn_of_gaps(cube: xr.Dataset) -> None:
    first = cube.isel(age=0, drop=True)
    missing = first["total"].isnull()
    if missing.any():
        warn(f"Life table: with nobody observed, figures are missing for: {name_cells(missing)}.")
    if "total_upper" not in cube:
        return
    if (cube["total_upper"] == np.inf).any():
        warn("Life table: some upper limits are infinite, since the open band has few exits.")
    thin = first["total_upper"].isnull() & ~missing
    if thin.any():
        warn(f"Life table: too few persons for an interval in: {name_cells(thin)}.")
