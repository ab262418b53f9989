"""The cube of occurrence-exposure rates, with intervals."""

import numpy as np
import pandas as pd
import xarray as xr

from mimac.core.errors import InputError, warn, warn_left_out
from mimac.rates.cube_tables import describe_cells, tidy
from mimac.rates.rate_intervals import divide, gamma_interval, log_interval
from mimac.rates.tally import Tally


def rate_dataset(tallied: Tally, *, level: float = 0.95, interval: str = "exact") -> xr.Dataset:
    """`events`, `rate`, `lower` and `upper` [*dims, from, to], with `exposure` and `possible`.

    A move is possible if it was ever seen, and otherwise has rate 0. A possible move has no rate
    where there is no exposure.
    """
    possible, exposure = tallied.moves > 0, tallied.exposure[..., None]
    rate = np.where(possible, divide(tallied.events, exposure), 0.0)
    cells = np.nonzero(possible & (exposure > 0))
    events, variance = tallied.events[cells], tallied.event_variance[cells]
    if interval == "log":
        ends = log_interval(events, divide(variance, events**2), level)
    else:
        ends = gamma_interval(events, variance, tallied.mean_weight[cells[:-1]], level)
    dims = (*tallied.dims, "from", "to")
    cube = tallied.to_dataset().assign(rate=(dims, rate), possible=(("from", "to"), possible))
    for name, end in zip(("lower", "upper"), ends, strict=True):
        values = rate.copy()
        values[cells] = end / tallied.exposure[cells[:-1]]
        cube[name] = (dims, values)
    cube["rate"].attrs["events_past_last_age"] = tallied.past_last_age
    if tallied.weighted:
        cube["unweighted_events"] = (dims, tallied.counts)
        cube["event_variance"] = (dims, tallied.event_variance)
    # As a coordinate, exposure stays attached to `rate`, so a fitted curve can weight ages by it.
    return cube.set_coords("exposure").assign_attrs(level=level, boundary=tallied.grid.boundary)


def rate_table(cube: xr.Dataset) -> pd.DataFrame:
    """The possible moves' cells that hold any events or exposure."""
    columns = ["events", "exposure", "rate", "lower", "upper", "unweighted_events"]
    observed = cube["possible"] & ((cube["exposure"] > 0) | (cube["events"] > 0))
    return tidy(cube, [name for name in columns if name in cube.variables], observed)


def check_tally(tallied: Tally, name: str = "Rates") -> dict[str, int]:
    """Warn of what the tally could not use, and return the counts for the manifest."""
    used, seen = int(tallied.counts.sum()), int(tallied.moves.sum())
    unknown, lacking = map(int, tallied.left_out)
    warn_left_out(name, unknown, "episodes with an unknown elapsed duration")
    warn_left_out(name, lacking, f"episodes with no value of {' or '.join(tallied.grid.by)}")
    if not tallied.time.any():
        mend = "Check the bands and the window against the histories' ages and dates"
        raise InputError(f"{name}: nobody is observed inside the bands", mend=mend)
    cube = tallied.to_dataset()
    unexposed = (cube["events"].sum("to") > 0) & (cube["exposure"] == 0)
    if unexposed.any():
        cells = describe_cells(unexposed)
        warn(f"{name}: events with no exposure are kept but give no rate: {cells}.")
    if tallied.grid.by:
        empty = cube["exposure"].sum([*tallied.grid.banded, "from"]) == 0
        if empty.any():
            warn(f"{name}: nobody is observed, so rates are missing, in: {describe_cells(empty)}.")
    return {
        "events_counted": used,
        "events_not_counted": seen - used,
        "episodes_of_unknown_duration": unknown,
        "episodes_without_attribute": lacking,
    }
