"""The actuarial life table, with its multiple-decrement and cause-deleted tables."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from mimac.core import ticks
from mimac.core.errors import InputError, warn
from mimac.lifetable import actuarial_columns as arithmetic
from mimac.lifetable.actuarial_columns import Columns, Schedule
from mimac.rates.cube_tables import broadcast_like, describe_cells, tidy
from mimac.rates.grid import band_coordinate, band_edges, indices_of, integers_if_whole
from mimac.rates.rate_intervals import normal_quantile
from mimac.study.estimation import Actuarial

_OBSERVED = ("at_start", "entered", "censored", "at_risk", "events", "exposure")
_PER_RADIX = ("survivors", "survivors_se", "exits", "years", "years_ahead")


@dataclass(frozen=True)
class _TableShape:
    """The strata and ages of the table, which turn plain columns into a labelled cube."""

    like: xr.DataArray
    """[*strata, age]"""
    settings: Actuarial

    def cube(
        self, columns: Columns, survivors: np.ndarray, causes: xr.Variable | None = None
    ) -> xr.Dataset:
        """Abridge, scale and label columns, which have a leading axis if there are `causes`."""
        settings, edges = self.settings, band_edges(self.like, "age")
        last_edge = edges[-1]
        if settings.to_age is None:
            edges[-1] = np.inf
        if settings.ages and (settings.counts or settings.rates):
            inner = [age for age in settings.ages if edges[0] < age < last_edge]
            kept = np.array([0, *(_edge_index(edges, age, "ages") for age in inner)])
            edges = edges[np.append(kept, -1)]
            columns = arithmetic.abridge(columns, kept, np.diff(edges), survivors)
        ages = integers_if_whole(edges[np.isfinite(edges)])
        coords = {dim: self.like[dim].variable for dim in self.like.dims} | {"age": ages}
        dims = (*(() if causes is None else causes.dims), *self.like.dims)
        cube = xr.Dataset(coords=coords | ({} if causes is None else {dims[0]: causes}))
        for name, values in columns.items():
            padded = np.concatenate([values, np.full_like(values[..., :1], np.nan, float)], axis=-1)
            scale = settings.radix if name in _PER_RADIX else 1
            cube[name] = (dims, padded[..., : len(ages)] * scale)
        return cube.transpose(*self.like.dims[:-1], ...)

    def with_interval(
        self, cube: xr.Dataset, name: str, se: str = "se", maximum: float = np.inf
    ) -> xr.Dataset:
        """Add the limits of a normal interval for `name`, from the standard error `se`."""
        half = normal_quantile(self.settings.level) * cube[se]
        prefix = se.removesuffix("se")
        ends = {f"{prefix}lower": cube[name] - half, f"{prefix}upper": cube[name] + half}
        return cube.assign({column: end.clip(0, maximum) for column, end in ends.items()})


def actuarial_cubes(inputs: xr.Dataset, settings: Actuarial) -> dict[str, xr.Dataset]:
    """`actuarial`, and with several causes `decrements` and `cause_deleted`."""
    given_as_probabilities = inputs.attrs.get("given_as_probabilities", False)
    inputs = _between_ages(inputs, settings)
    causes = inputs["cause"].to_numpy()
    deleted = indices_of(list(causes), settings.deleted, "actuarial.deleted")
    if len(causes) == 1 and deleted:
        raise InputError("There is only one cause", mend="Remove this key", key="actuarial.deleted")
    by_cause, variance = _risks_by_cause(inputs)
    shape = _TableShape(by_cause.isel(cause=0, drop=True), settings)
    totals = by_cause.values.sum(axis=0), variance.sum(axis=0)
    schedule = _schedule(inputs, *totals, shape, given_as_probabilities)
    life = arithmetic.life_columns(schedule)
    cubes = {"actuarial": _all_causes(inputs, life, shape)}
    share, share_variance = arithmetic.cause_shares(by_cause.values, variance)
    if len(causes) > 1:
        columns = arithmetic.decrement_columns(schedule, share, share_variance)
        cube = shape.cube(columns, life["survivors"], xr.Variable("cause", causes))
        cubes["decrements"] = shape.with_interval(cube, "eventual", maximum=1)
    if deleted:
        removed = share[deleted], share_variance[deleted]
        remaining = arithmetic.without_cause(schedule, *removed, settings.form == "exponential")
        life = arithmetic.life_columns(remaining)
        cube = shape.cube(life, life["survivors"], xr.Variable("deleted", causes[deleted]))
        cube = cube[["probability", "survivors", "expectancy", "se"]]
        gain = cube["expectancy"] - cubes["actuarial"]["expectancy"]
        cubes["cause_deleted"] = shape.with_interval(cube, "expectancy").assign(gain=gain)
    return cubes


def actuarial_tables(cubes: dict[str, xr.Dataset]) -> dict[str, pd.DataFrame]:
    """The tidy tables. A closed table ends with a row for the survivors."""
    tables = {name: tidy(cube, list(map(str, cube.data_vars))) for name, cube in cubes.items()}
    if "decrements" in tables:
        tables["decrements"] = tables["decrements"].dropna(subset="exits", ignore_index=True)
    return tables


def _all_causes(inputs: xr.Dataset, life: Columns, shape: _TableShape) -> xr.Dataset:
    counts = inputs.sum("cause", skipna=False)
    names = [name for name in _OBSERVED if name in inputs]
    observed = {name: broadcast_like(counts[name], shape.like) for name in names}
    table = shape.with_interval(shape.cube(observed | life, life["survivors"]), "expectancy")
    missing = table["expectancy"].isel(age=0, drop=True).isnull()
    if missing.any():
        reason = "an interval has nobody at risk, or the open one has no exit"
        warn(f"Actuarial table: {reason}, so figures are missing for: {describe_cells(missing)}.")
    return shape.with_interval(table, "survivors", "survivors_se", shape.settings.radix)


def _between_ages(inputs: xr.Dataset, settings: Actuarial) -> xr.Dataset:
    edges = band_edges(inputs, "age")
    if np.isinf(edges[-1]) and (settings.to_age or 0) > edges[-2]:
        edges[-1] = settings.to_age
    first, last = 0, len(edges) - 1
    if settings.from_age is not None:
        first = _edge_index(edges[:-1], settings.from_age, "from_age")
    if settings.to_age is not None:
        last = _edge_index(edges, settings.to_age, "to_age")
    if last <= first:
        raise InputError("No interval is left", mend="Raise it", key="actuarial.to_age")
    ages = band_coordinate("age", edges[first : last + 1])
    return inputs.isel(age=slice(first, last)).assign_coords(age=ages)


def _edge_index(edges: np.ndarray, age: float, key: str) -> int:
    nearest = int(np.abs(edges - age).argmin())
    if not abs(edges[nearest] - age) < 1 / ticks.YEAR:
        problem = f"No interval begins or ends at {age:g}"
        mend = f"Use an edge, such as {edges[nearest]:g}"
        raise InputError(problem, mend=mend, key=f"actuarial.{key}")
    return nearest


def _risks_by_cause(inputs: xr.Dataset) -> tuple[xr.DataArray, np.ndarray]:
    """Each cause's rate or probability [cause, *strata, age], with its Poisson variance."""
    if "rate" in inputs:
        risk, variance = inputs["rate"], inputs["rate_variance"]
    else:
        at_risk = inputs["at_risk"].where(inputs["at_risk"] > 0)
        risk, variance = inputs["events"] / at_risk, inputs["event_variance"] / at_risk**2
        over = risk.sum("cause") > 1 + 1e-9
        if over.any():
            problem = "late entrants' events exceed the risk set, so the probability is set to 1"
            warn(f"Actuarial table: {problem}, in: {describe_cells(over)}.")
            risk = risk / risk.sum("cause").clip(min=1)
    risk = risk.transpose("cause", ..., "age")
    return risk, broadcast_like(variance, risk)


def _schedule(
    inputs: xr.Dataset,
    total: np.ndarray,
    variance: np.ndarray,
    shape: _TableShape,
    given_as_probabilities: bool,
) -> Schedule:
    widths, settings = np.diff(band_edges(inputs, "age")), shape.settings
    is_open = settings.to_age is None
    a = None if settings.form == "exponential" else _fractions(inputs, shape)
    if a is not None and given_as_probabilities:
        # The table's probabilities were read as constant rates, and this form gives them back.
        constant = arithmetic.from_rates(total, variance, widths, None, is_open)
        return replace(constant, a=a)
    if "rate" in inputs:
        return arithmetic.from_rates(total, variance, widths, a, is_open)
    if np.isinf(widths[-1]):
        widths[-1] = widths[-2] if len(widths) > 1 else 1.0
    q = np.where(total > 1 - 1e-12, 1.0, total)
    return arithmetic.from_probabilities(q, variance * (1 - q), widths, a, is_open)


def _fractions(inputs: xr.Dataset, shape: _TableShape) -> np.ndarray:
    """`a`: the fraction of each interval that is lived by those who leave in it."""
    given, key = shape.settings.a, "actuarial.a"
    a = np.array(broadcast_like(inputs.get("a", xr.DataArray(0.5)).fillna(0.5), shape.like))
    if len(given) > a.shape[-1]:
        problem = "There are more fractions than intervals"
        raise InputError(problem, mend="Shorten the list", key=key)
    a[..., : len(given)] = given
    if shape.settings.to_age is None:
        # Published tables give the open interval's a in years. It is not used here.
        a[..., -1] = np.where(a[..., -1] < 1, a[..., -1], 0.5)
    if (a >= 1).any():
        mend = "Divide years by the width of the interval"
        raise InputError("`a` must be a fraction of the interval, below 1", mend=mend, key=key)
    return a
