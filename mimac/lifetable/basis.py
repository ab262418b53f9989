"""What an actuarial table is built on: risk sets or rates, by interval and cause.

A basis has the dimensions [*strata, age, cause]. It holds `rate` and `rate_variance`, or
`events`, `event_variance` and `at_risk`; and any observed counts that the table should show.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from mimac.core.errors import InputError
from mimac.lifetable.combine import RateInput
from mimac.lifetable.risk_sets import LIVED, count_risk_sets
from mimac.rates.complete import complete_rates, warn_of_open_band
from mimac.rates.grid import Grid, band_coordinate, band_edges, label_coordinate, require_free
from mimac.rates.grouped import closed, read_grouped, read_rate_table
from mimac.rates.source import EpisodeSource
from mimac.rates.states import event_states, exit_states
from mimac.rates.tidy import name_cells
from mimac.reading.table import open_table
from mimac.study.assumptions import RateTable
from mimac.study.estimation import Actuarial, Estimate
from mimac.study.source import Source

_COLUMNS = (
    *("at_start", "entered", "censored", "at_risk", "cause", "deleted", "probability", "a"),
    *("survivors", "exits", "years", "years_ahead", "expectancy", "se", "eventual", "gain"),
)


def from_histories(
    source: EpisodeSource, settings: Actuarial, estimate: Estimate | None
) -> xr.Dataset:
    """Risk sets counted in the episodes."""
    require_free(settings.by, _COLUMNS, "actuarial.by")
    grid = replace(Grid.of(settings, estimate), cohorts=settings.cohorts)
    if settings.clock == "duration":
        edges = settings.ages or (estimate.durations if estimate else None)
        if edges is None:
            raise InputError(
                "There are no intervals", mend="Give their edges", key="actuarial.ages"
            )
        grid = replace(grid, ages=None, durations=edges)
    whole_lives = source.select(variable=settings.variable)
    picked = event_states(whole_lives, settings.origin, settings.destination, "actuarial")
    return count_risk_sets(source.for_section(settings), grid, picked, settings.censoring)


def from_file(settings: Actuarial) -> xr.Dataset:
    """The table that `counts` or `rates` names."""
    if isinstance(settings.rates, RateTable):
        cube = read_rate_table(settings.rates, "actuarial.rates", also=["a"])
        if "to" in cube.dims or settings.origin or settings.destination:
            return from_cube(cube, settings)
        cube = _with_cause(cube, ["rate"])
        return _completed(cube.assign(rate_variance=cube["rate"] * np.nan), settings)
    assert settings.counts is not None
    return _from_counts(settings.counts, settings)


def from_cube(cube: xr.Dataset, settings: Actuarial) -> xr.Dataset:
    """The exits among rates between states. Several origins are pooled by their exposure."""
    rate = cube["rate"]
    require_free(rate.dims, _COLUMNS, "actuarial.rates")
    if not {"from", "to"} <= set(rate.dims):
        mend = "Give the table both columns, or else drop the keys and name causes in `cause`"
        raise InputError("`from` and `to` go together", mend=mend, key="actuarial.rates")
    if settings.to_age is None and not (settings.rates and settings.rates.outside):
        warn_of_open_band(rate, "Actuarial table")
    states = list(dict.fromkeys([*rate["from"].to_numpy(), *rate["to"].to_numpy()]))
    followed = np.isin(states, list(RateInput(rate).occupied))
    picked = exit_states(states, followed, settings.origin, settings.destination, "actuarial")
    at_risk, ending = (
        label_coordinate(states)[marked] for marked in (picked[0] & followed, picked[1])
    )
    cube = (
        cube.reset_coords()
        .reindex({"from": at_risk, "to": ending}, fill_value=0)
        .rename(to="cause")
    )
    if "events" in cube and "exposure" in cube and "possible" in cube:
        pooled = cube.assign(event_variance=cube.get("event_variance", cube["events"]))
        return _from_exposure(
            pooled[["events", "event_variance", "exposure"]].sum("from"), settings
        )
    if len(at_risk) != 1:
        problem = "Without exposures, the rates of several states cannot be pooled"
        raise InputError(problem, mend="Name one state, or use [life_table]", key="actuarial.from")
    cube = _with_cause(
        cube[[name for name in ("rate", "a") if name in cube]].squeeze("from", drop=True), ["rate"]
    )
    return _completed(cube.assign(rate_variance=cube["rate"] * np.nan), settings)


def _from_counts(source: Source, settings: Actuarial) -> xr.Dataset:
    table = open_table(source, key="actuarial.counts")
    exposed = table.has("exposure") or not table.has("at_start")
    figures = ["events", *(["exposure"] if exposed else ["at_start", "censored"])]
    cube = _with_cause(read_grouped(table, figures + ["a"] * table.has("a")), ["events"])
    cube["event_variance"] = cube["events"]
    if exposed and "censoring" in settings.model_fields_set:
        raise InputError("Exposures need no rule", mend="Remove it", key="actuarial.censoring")
    if exposed:
        return _from_exposure(cube, settings)
    if settings.cohorts:
        mend = "Give `exposure`, or make the cohort a column"
        raise InputError("Risk sets have no diagonals", mend=mend, key="actuarial.cohorts")
    over = cube["events"].sum("cause") + cube["censored"] > cube["at_start"] * (1 + 1e-9)
    if over.any():
        problem = f"More leave than are there at the start, in: {name_cells(over, 3)}"
        raise InputError(problem, mend="Correct the counts", file=table.name)
    return cube.assign(
        at_risk=cube["at_start"] - (1 - LIVED[settings.censoring]) * cube["censored"]
    )


def _with_cause(cube: xr.Dataset, by_cause: list[str]) -> xr.Dataset:
    """Give `by_cause` a cause each, and the other columns none: they repeat on each cause's row."""
    require_free(set(cube.dims) - {"cause"}, _COLUMNS, "actuarial")
    cube = cube.drop_vars("listed", errors="ignore")
    if "cause" not in cube.dims:
        return cube.assign(
            {name: cube[name].expand_dims(cause=label_coordinate(["all"])) for name in by_cause}
        )
    for name in set(cube.data_vars) - set(by_cause):
        differs = cube[name].max("cause") != cube[name].min("cause")
        if differs.any():
            problem = f"`{name}` differs between the causes in: {name_cells(differs, 3)}"
            raise InputError(problem, mend="Repeat the same figure for each cause", key="actuarial")
        cube[name] = cube[name].max("cause")
    return cube


def _from_exposure(cube: xr.Dataset, settings: Actuarial) -> xr.Dataset:
    exposure = cube["exposure"].where(cube["exposure"] > 0)
    cube["rate"], cube["rate_variance"] = (
        cube["events"] / exposure,
        cube["event_variance"] / exposure**2,
    )
    return _completed(cube, settings)


def _completed(cube: xr.Dataset, settings: Actuarial) -> xr.Dataset:
    """Fill the ages without exposure, extend the ages by the rule, and follow any cohorts."""
    for dim in {"duration", "from", "to"} & set(cube.dims):
        mend = 'Use rates by age alone, or `clock = "duration"` on the histories'
        raise InputError(f"The table cannot carry rates by `{dim}`", mend=mend, key="actuarial")
    edges, outside = band_edges(cube, "age"), settings.rates.outside if settings.rates else None
    first = edges[0] if settings.from_age is None else settings.from_age
    last = settings.to_age or (np.inf if outside else edges[-1])
    exposure = {"exposure": cube["exposure"]} if "exposure" in cube else {}
    rate = complete_rates(
        cube["rate"].assign_coords(exposure),
        outside=outside,
        ages=(first, last),
        key="actuarial",
        name="Actuarial table",
        keep_empty=True,
    )
    cube = cube.reindex(age=rate["age"].to_numpy()).assign_coords(age=rate["age"].variable)
    # A borrowed or fitted rate adds no variance of its own, and none is made up for it.
    sampled = cube["rate_variance"].notnull().any("age")
    cube = cube.assign(rate=rate, rate_variance=cube["rate_variance"].fillna(0).where(sampled))
    return _along_cohorts(cube, settings.cohorts) if settings.cohorts else cube


def _along_cohorts(cube: xr.Dataset, cohorts: list[float]) -> xr.Dataset:
    """Each cohort's rate at an age is the mean of the periods' rates over its parallelogram."""
    if "period" not in cube.dims:
        raise InputError(
            "Cohort tables need rates by period", mend="Add periods", key="actuarial.cohorts"
        )
    periods, ages = band_edges(closed(cube, "period"), "period"), band_edges(cube, "age")
    if np.isinf(ages[-1]):
        ages[-1] = ages[-2] + 1
    # A date is the sum of a birth date and an age, each spread evenly over its band.
    corners = np.add.outer(cohorts, ages)[..., None]
    ramp = np.maximum(np.minimum(periods, corners.max() + 1) - corners, 0) ** 2 / 2
    area = np.outer(np.diff(cohorts), np.diff(ages))[..., None]
    shares = np.diff(np.diff(np.diff(ramp, axis=0), axis=1), axis=2) / area
    weight = xr.DataArray(np.where(shares > 1e-6, shares, 0.0), dims=("cohort", "age", "period"))
    covered = weight.sum("period") > 1 - 1e-5
    weight = weight / weight.sum("period").where(covered)
    powers = {"rate": 1, "rate_variance": 2} | ({"a": 1} if "a" in cube else {})
    followed = xr.Dataset(coords={"cohort": band_coordinate("cohort", cohorts), "age": cube["age"]})
    for name, power in powers.items():
        unknown = xr.dot(cube[name].isnull() * 1.0, weight, dim="period") > 0
        followed[name] = xr.dot(cube[name].fillna(0), weight**power, dim="period").where(~unknown)
    return followed
