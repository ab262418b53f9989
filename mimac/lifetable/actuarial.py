"""The actuarial life table, with its multiple-decrement and cause-deleted tables."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from mimac.core import ticks
from mimac.core.errors import InputError, warn
from mimac.lifetable import columns as arithmetic
from mimac.lifetable.columns import Columns, Schedule
from mimac.rates.grid import band_coordinate, band_edges, indices_of, whole_if_possible
from mimac.rates.intervals import normal_quantile
from mimac.rates.tidy import name_cells, spread, tidy
from mimac.study.assumptions import RateTable
from mimac.study.estimation import Actuarial

_OBSERVED = ("at_start", "entered", "censored", "at_risk", "events", "exposure")
_PER_RADIX = ("survivors", "survivors_se", "exits", "years", "years_ahead")


@dataclass(frozen=True)
class _Frame:
    """The strata and ages on which the columns are laid out."""

    like: xr.DataArray
    """[*strata, age]"""
    settings: Actuarial

    def cube(
        self, columns: Columns, survivors: np.ndarray, causes: xr.Variable | None = None
    ) -> xr.Dataset:
        """Abridge, scale and label columns, which have a leading axis if there are `causes`."""
        settings, edges = self.settings, band_edges(self.like, "age")
        if settings.to_age is None:
            edges[-1] = np.inf
        if settings.ages and (settings.counts or settings.rates):
            inner = [
                age for age in settings.ages if edges[0] < age < band_edges(self.like, "age")[-1]
            ]
            kept = np.array([0, *(_edge_index(edges, age, "ages") for age in inner)])
            edges = edges[np.append(kept, -1)]
            columns = arithmetic.abridge(columns, kept, np.diff(edges), survivors)
        ages = whole_if_possible(edges[np.isfinite(edges)])
        coords = {dim: self.like[dim].variable for dim in self.like.dims} | {"age": ages}
        dims = (*(() if causes is None else causes.dims), *self.like.dims)
        cube = xr.Dataset(coords=coords | ({} if causes is None else {dims[0]: causes}))
        for name, values in columns.items():
            padded = np.concatenate([values, np.full_like(values[..., :1], np.nan, float)], axis=-1)
            cube[name] = (
                dims,
                padded[..., : len(ages)] * (settings.radix if name in _PER_RADIX else 1),
            )
        return cube.transpose(*self.like.dims[:-1], ...)

    def interval(
        self, cube: xr.Dataset, name: str, se: str = "se", most: float = np.inf
    ) -> xr.Dataset:
        """Add normal limits beside the standard error `se`."""
        half = normal_quantile(self.settings.level) * cube[se]
        ends = {"lower": cube[name] - half, "upper": cube[name] + half}
        return cube.assign({se[:-2] + end: of.clip(0, most) for end, of in ends.items()})


def actuarial_cubes(basis: xr.Dataset, settings: Actuarial) -> dict[str, xr.Dataset]:
    """`actuarial`, and with several causes `decrements` and `cause_deleted`."""
    basis = _between_ages(basis, settings)
    causes = basis["cause"].to_numpy()
    deleted = indices_of(list(causes), settings.deleted, "actuarial.deleted")
    if len(causes) == 1 and deleted:
        raise InputError("There is only one cause", mend="Remove this key", key="actuarial.deleted")
    by_cause, variance = _forces(basis)
    frame = _Frame(by_cause.isel(cause=0, drop=True), settings)
    schedule = _schedule(basis, by_cause.values.sum(axis=0), variance.sum(axis=0), frame)
    life = arithmetic.life_columns(schedule)
    cubes = {"actuarial": _all_causes(basis, life, frame)}
    share, share_variance = arithmetic.shares(by_cause.values, variance)
    if len(causes) > 1:
        columns = arithmetic.decrement_columns(schedule, share, share_variance)
        cube = frame.cube(columns, life["survivors"], xr.Variable("cause", causes))
        cubes["decrements"] = frame.interval(cube, "eventual", most=1)
    if deleted:
        taken = share[deleted], share_variance[deleted]
        left = arithmetic.without_cause(schedule, *taken, settings.form == "exponential")
        life = arithmetic.life_columns(left)
        cube = frame.cube(life, life["survivors"], xr.Variable("deleted", causes[deleted]))
        cube = frame.interval(cube[["probability", "survivors", "expectancy", "se"]], "expectancy")
        gain = cube["expectancy"] - cubes["actuarial"]["expectancy"]
        cubes["cause_deleted"] = cube.assign(gain=gain)
    return cubes


def actuarial_tables(cubes: dict[str, xr.Dataset]) -> dict[str, pd.DataFrame]:
    """The tidy tables. A closed table ends with a row for those who are left."""
    tables = {name: tidy(cube, list(map(str, cube.data_vars))) for name, cube in cubes.items()}
    if "decrements" in tables:
        tables["decrements"] = tables["decrements"].dropna(subset="exits", ignore_index=True)
    return tables


def _all_causes(basis: xr.Dataset, life: Columns, frame: _Frame) -> xr.Dataset:
    counts = basis.sum("cause", skipna=False)
    observed = {name: spread(counts[name], frame.like) for name in _OBSERVED if name in basis}
    table = frame.interval(frame.cube(observed | life, life["survivors"]), "expectancy")
    missing = table["expectancy"].isel(age=0, drop=True).isnull()
    if missing.any():
        reason = "an interval has nobody at risk, or the open one has no exit"
        warn(f"Actuarial table: {reason}, so figures are missing for: {name_cells(missing)}.")
    return frame.interval(table, "survivors", "survivors_se", frame.settings.radix)


def _between_ages(basis: xr.Dataset, settings: Actuarial) -> xr.Dataset:
    edges = band_edges(basis, "age")
    if np.isinf(edges[-1]) and (settings.to_age or 0) > edges[-2]:
        edges[-1] = settings.to_age
    first = (
        0 if settings.from_age is None else _edge_index(edges[:-1], settings.from_age, "from_age")
    )
    last = (
        len(edges) - 1 if settings.to_age is None else _edge_index(edges, settings.to_age, "to_age")
    )
    if last <= first:
        raise InputError("No interval is left", mend="Raise it", key="actuarial.to_age")
    return basis.isel(age=slice(first, last)).assign_coords(
        age=band_coordinate("age", edges[first : last + 1])
    )


def _edge_index(edges: np.ndarray, age: float, key: str) -> int:
    found = np.flatnonzero(np.abs(edges - age) < 1 / ticks.YEAR)
    if not len(found):
        mend = f"Use an edge, such as {edges[np.abs(edges - age).argmin()]:g}"
        raise InputError(
            f"No interval begins or ends at {age:g}", mend=mend, key=f"actuarial.{key}"
        )
    return int(found[0])


def _forces(basis: xr.Dataset) -> tuple[xr.DataArray, np.ndarray]:
    """Each cause's rate or probability [cause, *strata, age], with its Poisson variance."""
    if "rate" in basis:
        force, variance = basis["rate"], basis["rate_variance"]
    else:
        at_risk = basis["at_risk"].where(basis["at_risk"] > 0)
        force, variance = basis["events"] / at_risk, basis["event_variance"] / at_risk**2
        over = force.sum("cause") > 1 + 1e-9
        if over.any():
            problem = "late entrants' events exceed the risk set, so the probability is set to 1"
            warn(f"Actuarial table: {problem}, in: {name_cells(over)}.")
            force = force / force.sum("cause").clip(min=1)
    force = force.transpose("cause", ..., "age")
    return force, spread(variance, force)


def _schedule(
    basis: xr.Dataset, total: np.ndarray, variance: np.ndarray, frame: _Frame
) -> Schedule:
    widths, settings = np.diff(band_edges(basis, "age")), frame.settings
    a = None if settings.form == "exponential" else _fractions(basis, frame)
    if a is not None and isinstance(settings.rates, RateTable) and settings.rates.probabilities:
        # The table's own probabilities stand, and they were turned into constant rates.
        constant = arithmetic.from_rates(total, variance, widths, None, settings.to_age is None)
        return replace(constant, a=a)
    if "rate" in basis:
        return arithmetic.from_rates(total, variance, widths, a, settings.to_age is None)
    if np.isinf(widths[-1]):
        widths[-1] = widths[-2] if len(widths) > 1 else 1.0
    chance = np.where(total > 1 - 1e-12, 1.0, total)
    return arithmetic.from_probabilities(
        chance, variance * (1 - chance), widths, a, settings.to_age is None
    )


def _fractions(basis: xr.Dataset, frame: _Frame) -> np.ndarray:
    given, key = frame.settings.a, "actuarial.a"
    a = (
        np.array(spread(basis["a"].fillna(0.5), frame.like))
        if "a" in basis
        else np.full(frame.like.shape, 0.5)
    )
    if len(given) > a.shape[-1]:
        raise InputError(
            "There are more fractions than intervals", mend="Shorten the list", key=key
        )
    a[..., : len(given)] = given
    if frame.settings.to_age is None:
        # Published tables give the open interval's a in years. It plays no part here.
        a[..., -1] = np.where(a[..., -1] < 1, a[..., -1], 0.5)
    if (a >= 1).any():
        mend = "Divide years by the width of the interval"
        raise InputError("`a` must be a fraction of the interval, below 1", mend=mend, key=key)
    return a
