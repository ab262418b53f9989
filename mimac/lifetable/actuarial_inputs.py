"""The inputs of an actuarial table: risk sets or rates, by interval and cause.

Each function returns a dataset on [*strata, age, cause]. It holds `rate` and `rate_variance`, or
`events`, `event_variance` and `at_risk`; and any observed counts that the table should show.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from mimac.core.errors import InputError
from mimac.lifetable.actuarial_risk_sets import SHARE_AT_RISK, count_risk_sets
from mimac.lifetable.multistate_inputs import RateInput
from mimac.rates.cube_tables import describe_cells
from mimac.rates.episode_source import EpisodeSource
from mimac.rates.fill_ages import complete_rates, warn_of_open_band
from mimac.rates.grid import Grid, band_coordinate, band_edges, label_coordinate, refuse_reserved
from mimac.rates.grouped_tables import close_last_band, read_grouped, read_rate_table
from mimac.rates.states_at_risk import event_states, exit_states
from mimac.reading.table import open_table
from mimac.study.assumptions import RateTable
from mimac.study.estimation import Actuarial, Estimate
from mimac.study.source import Source

_RESERVED = (
    *("at_start", "entered", "censored", "at_risk", "cause", "deleted", "probability", "a"),
    *("survivors", "exits", "years", "years_ahead", "expectancy", "se", "eventual", "gain"),
)


def from_histories(
    source: EpisodeSource, settings: Actuarial, estimate: Estimate | None
) -> xr.Dataset:
    """Risk sets counted in the episodes."""
    refuse_reserved(settings.by, _RESERVED, "actuarial.by")
    grid = replace(Grid.from_section(settings, estimate), cohorts=settings.cohorts)
    if settings.clock == "duration":
        edges = settings.ages or (estimate.durations if estimate else None)
        if edges is None:
            mend = "Give their edges"
            raise InputError("There are no intervals", mend=mend, key="actuarial.ages")
        grid = replace(grid, ages=None, durations=edges)
    without_window = source.select(variable=settings.variable)
    states = event_states(without_window, settings.origin, settings.destination, "actuarial")
    return count_risk_sets(source.for_section(settings), grid, states, settings.censoring)


def from_rate_table(table: RateTable, settings: Actuarial) -> xr.Dataset:
    """The rates of exit in a user's table, which may have given them as probabilities."""
    cube = read_rate_table(table, "actuarial.rates", also=["a"])
    has_states = "to" in cube.dims or settings.origin or settings.destination
    inputs = from_cube(cube, settings) if has_states else _from_rates(cube, settings)
    return inputs.assign_attrs(given_as_probabilities=bool(table.probabilities))


def from_cube(cube: xr.Dataset, settings: Actuarial) -> xr.Dataset:
    """The rates of exit in a cube [..., from, to]. Several origins are pooled by their exposure."""
    rate = cube["rate"]
    refuse_reserved(rate.dims, _RESERVED, "actuarial.rates")
    if not {"from", "to"} <= set(rate.dims):
        mend = "Give the table both columns, or else drop the keys and name causes in `cause`"
        raise InputError("`from` and `to` go together", mend=mend, key="actuarial.rates")
    if settings.to_age is None and not (settings.rates and settings.rates.outside):
        warn_of_open_band(rate, "Actuarial table")
    states = list(dict.fromkeys([*rate["from"].to_numpy(), *rate["to"].to_numpy()]))
    followed = np.isin(states, list(RateInput(rate).occupied))
    at_risk, ending = exit_states(
        states, followed, settings.origin, settings.destination, "actuarial"
    )
    origins, causes = label_coordinate(states)[at_risk & followed], label_coordinate(states)[ending]
    cube = cube.reset_coords().reindex({"from": origins, "to": causes}, fill_value=0)
    cube = cube.rename(to="cause")
    if "events" in cube and "exposure" in cube and "possible" in cube:
        cube["event_variance"] = cube.get("event_variance", cube["events"])
        return _from_exposure(cube[["events", "event_variance", "exposure"]].sum("from"), settings)
    if len(origins) != 1:
        problem = "Without exposures, the rates of several states cannot be pooled"
        raise InputError(problem, mend="Name one state, or use [life_table]", key="actuarial.from")
    columns = [name for name in ("rate", "a") if name in cube]
    return _from_rates(cube[columns].squeeze("from", drop=True), settings)


def _from_rates(cube: xr.Dataset, settings: Actuarial) -> xr.Dataset:
    cube = _with_cause(cube, "rate")
    return _completed(cube.assign(rate_variance=cube["rate"] * np.nan), settings)


def from_counts(source: Source, settings: Actuarial) -> xr.Dataset:
    """Events with their exposure, or with grouped risk sets."""
    table = open_table(source, key="actuarial.counts")
    has_exposure = table.has("exposure") or not table.has("at_start")
    columns = ["events", *(["exposure"] if has_exposure else ["at_start", "censored"])]
    cube = _with_cause(read_grouped(table, columns + ["a"] * table.has("a")), "events")
    cube["event_variance"] = cube["events"]
    if has_exposure and "censoring" in settings.model_fields_set:
        problem = "A rule for censoring has no effect on a table with exposures"
        raise InputError(problem, mend="Remove it", key="actuarial.censoring")
    if has_exposure:
        return _from_exposure(cube, settings)
    if settings.cohorts:
        mend = "Give `exposure`, or make the cohort a column"
        raise InputError("Grouped risk sets give no cohorts", mend=mend, key="actuarial.cohorts")
    over = cube["events"].sum("cause") + cube["censored"] > cube["at_start"] * (1 + 1e-9)
    if over.any():
        problem = f"More persons leave than are there at the start, in: {describe_cells(over, 3)}"
        raise InputError(problem, mend="Correct the counts", file=table.name)
    not_at_risk = (1 - SHARE_AT_RISK[settings.censoring]) * cube["censored"]
    return cube.assign(at_risk=cube["at_start"] - not_at_risk)


def _with_cause(cube: xr.Dataset, by_cause: str) -> xr.Dataset:
    """Only the column `by_cause` varies by cause. The others must repeat on each cause's row."""
    refuse_reserved(set(cube.dims) - {"cause"}, _RESERVED, "actuarial")
    cube = cube.drop_vars("listed", errors="ignore")
    if "cause" not in cube.dims:
        return cube.assign({by_cause: cube[by_cause].expand_dims(cause=label_coordinate(["all"]))})
    for name in set(cube.data_vars) - {by_cause}:
        differs = cube[name].max("cause") != cube[name].min("cause")
        if differs.any():
            problem = f"`{name}` differs between the causes in: {describe_cells(differs, 3)}"
            raise InputError(problem, mend="Repeat the same value for each cause", key="actuarial")
        cube[name] = cube[name].max("cause")
    return cube


def _from_exposure(cube: xr.Dataset, settings: Actuarial) -> xr.Dataset:
    exposure = cube["exposure"].where(cube["exposure"] > 0)
    cube["rate"] = cube["events"] / exposure
    cube["rate_variance"] = cube["event_variance"] / exposure**2
    return _completed(cube, settings)


def _completed(cube: xr.Dataset, settings: Actuarial) -> xr.Dataset:
    """Fill the ages without exposure, apply `outside`, and convert to any `cohorts`."""
    for dim in {"duration", "from", "to"} & set(cube.dims):
        mend = 'Use rates by age alone, or `clock = "duration"` on the histories'
        raise InputError(f"The table cannot use rates by `{dim}`", mend=mend, key="actuarial")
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
    )
    cube = cube.reindex(age=rate["age"].to_numpy()).assign_coords(age=rate["age"].variable)
    # A borrowed or fitted rate has no sampling variance here, and counts as exact.
    sampled = cube["rate_variance"].notnull().any("age")
    cube = cube.assign(rate=rate, rate_variance=cube["rate_variance"].fillna(0).where(sampled))
    return _along_cohorts(cube, settings.cohorts) if settings.cohorts else cube


def _along_cohorts(cube: xr.Dataset, cohorts: list[float]) -> xr.Dataset:
    """Each cohort's rate at an age is the mean of the periods' rates over its parallelogram."""
    if "period" not in cube.dims:
        problem = "Cohort tables need rates by period"
        raise InputError(problem, mend="Add periods", key="actuarial.cohorts")
    periods, ages = band_edges(close_last_band(cube, "period"), "period"), band_edges(cube, "age")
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
    result = xr.Dataset(coords={"cohort": band_coordinate("cohort", cohorts), "age": cube["age"]})
    for name, power in powers.items():
        unknown = xr.dot(cube[name].isnull() * 1.0, weight, dim="period") > 0
        result[name] = xr.dot(cube[name].fillna(0), weight**power, dim="period").where(~unknown)
    return result
