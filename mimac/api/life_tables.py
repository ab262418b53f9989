"""Multistate and actuarial life tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Literal, TypeAlias

import pandas as pd
import xarray as xr

from mimac.api.argument_types import Array, Edges, Keys, Label, Labels, Table
from mimac.api.keywords import given_keys, refuse_history_keys, takes_keys
from mimac.core.errors import InputError
from mimac.lifetable import actuarial_inputs
from mimac.lifetable.actuarial import actuarial_cubes, actuarial_tables
from mimac.lifetable.multistate import multistate_cube
from mimac.lifetable.multistate_inputs import RateInput, table_input
from mimac.rates.episode_source import dated_source
from mimac.study.assumptions import RateTable
from mimac.study.estimation import Actuarial, LifeTable
from mimac.study.histories import Histories, Repair
from mimac.study.keys import section_of, split_keys
from mimac.study.rate_reference import RateReference
from mimac.study.source import DateForm, TimeUnit

Rates: TypeAlias = xr.Dataset | xr.DataArray | Table | Keys


@takes_keys(LifeTable, refused={"bootstrap": "Pass it to the call that estimates the rates"})
def life_table(
    rates: Rates | Sequence[Rates],
    *,
    from_age: float | None = None,
    to_age: float | None = None,
    start: Mapping[str, float] = {},
    absorbing: Labels = (),
    outside: Literal["zero", "carry", "gompertz", "makeham"] | None = None,
    level: float = 0.95,
) -> xr.Dataset:
    """Build the multistate life table: the years that a person can expect in each state.

    Parameters
    ----------
    rates : xarray.Dataset, DataFrame or list
        What `estimate_rates` or a model's `rates()` returns, any cube of rates by `age`, `from`
        and `to`, a table with `age, from, to, rate`, or a list of these that give different moves.
        A cube's `draws` give the intervals.
    from_age, to_age : float, optional
        The ages at which the table starts and ends. Default: the rates' first age, and no end.
    start : dict, optional
        The shares, or numbers, in each state at `from_age`, for the figures with origin "all".
    outside : str, optional
        The rates beyond the ages given: zero, the nearest rate, or for a cube a fitted curve.

    Returns
    -------
    xarray.Dataset
        `years`, `total`, `moves`, `transition` and `sojourn` from each `age` and `origin`, and
        `probability` from the first age. Draws add `years_lower`, `years_upper` and so on.

    Examples
    --------
    The well stay so for 1 / (0.04 + 0.01) years. Four in five then fall ill, for 1 / 0.2 years.

    >>> import mimac, pandas as pd
    >>> rows = [(60, "well", "ill", 0.04), (60, "well", "dead", 0.01), (60, "ill", "dead", 0.2)]
    >>> table = mimac.life_table(pd.DataFrame(rows, columns=["age", "from", "to", "rate"]))
    >>> table["years"].sel(age=60, origin="well").to_series().round(2).to_dict()
    {'ill': 4.0, 'well': 20.0, 'dead': 0.0}
    """
    keys = given_keys(locals() | {"rates": None}, LifeTable)
    sources = rates if isinstance(rates, list | tuple) else [rates]
    inputs = [_input(source, outside) for source in sources]
    return multistate_cube(inputs, section_of(LifeTable, keys))


@takes_keys(Actuarial, Histories)
def actuarial_table(
    histories: Table | None = None,
    *,
    counts: Table | Keys | None = None,
    rates: Rates | None = None,
    outside: Literal["zero", "carry", "gompertz", "makeham"] | None = None,
    ages: Edges | None = None,
    origin: Labels = (),
    destination: Labels = (),
    clock: Literal["age", "duration"] = "age",
    censoring: Literal["start", "middle", "end"] = "middle",
    form: Literal["linear", "exponential"] = "linear",
    a: float | Sequence[float] | Array = (),
    from_age: float | None = None,
    to_age: float | None = None,
    cohorts: Edges | None = None,
    deleted: Labels = (),
    radix: float = 100_000,
    boundary: Literal["left", "right"] | None = None,
    by: Labels = (),
    variable: str | None = None,
    window: Keys | None = None,
    level: float = 0.95,
    layout: Literal["episodes", "events", "wide", "biograph", "spells", "panel"] = "episodes",
    columns: Mapping[str, Label] = {},
    dates: DateForm | Mapping[str, DateForm] | None = None,
    date_place: Literal["start", "middle", "end"] | None = None,
    time_unit: TimeUnit | Mapping[str, TimeUnit] = "years",
    weight: str | None = None,
    states: Labels | None = None,
    exits: Labels = (),
    initial: Label | None = None,
    attributes: Labels | None = None,
    persons: Table | Keys | None = None,
    event_dates: Mapping[str, str] = {},
    event_statuses: Mapping[str, str] = {},
    observed_until: date | float | str | None = None,
    inclusive_ends: bool = False,
    gap_state: Label | None = None,
    begin_in: Label | None = None,
    self_moves: Literal["count", "drop"] = "count",
    spread_ties: bool = False,
    reentry: Literal["after_censoring", "anywhere", "never"] = "after_censoring",
    first_duration: Literal["unknown", "zero"] = "unknown",
    on_fault: Literal["stop", "drop"] = "stop",
    repairs: Sequence[Repair] = (),
    recode: Mapping[str, Mapping[str, Label]] = {},
    missing: Sequence[Label] | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: Label | None = None,
) -> dict[str, pd.DataFrame]:
    """Build the actuarial life table from one of `histories`, `counts` and `rates`.

    Parameters
    ----------
    histories : DataFrame or path
        Life histories. By default a row is an episode, with `id, birth, start, stop, from, to`.
    counts : DataFrame or path, optional
        A table with `age, events` and either `exposure` or `at_start, censored`. It may have
        `cause`, `period` and `a`. Other columns are strata.
    rates : DataFrame, path or xarray.Dataset, optional
        A table with `age, rate` and the same optional columns, or what `estimate_rates` returns.
    outside : str, optional
        The rates beyond the ages of `rates`: zero, the nearest rate, or for a cube a fitted curve.
    ages : list of float, optional
        With histories, the required edges of the intervals. Otherwise, the ages to abridge to.
    origin, destination : str or list of str, optional
        The states at risk, and those that are the causes of exit. Default: the absorbing states
        are the causes, and all others are at risk.
    boundary : str, optional
        "left", the default, gives intervals [x, x+1). "right" gives R's (x, x+1].

    Returns
    -------
    dict of DataFrame
        `actuarial`, the life table. Several causes add `decrements`, and `deleted` adds
        `cause_deleted`.

    Examples
    --------
    A rate of 0.02 over ten years gives the probability 0.2 / (1 + 0.1) of dying.

    >>> import mimac, pandas as pd
    >>> counts = pd.DataFrame({"age": [60, 70], "events": [20, 50], "exposure": [1000, 500]})
    >>> table = mimac.actuarial_table(counts=counts)["actuarial"]
    >>> table[["age", "probability", "survivors", "expectancy"]].round(2)
       age  probability  survivors  expectancy
    0   60         0.18  100000.00       17.27
    1   70         1.00   81818.18       10.00
    """
    keys = given_keys(locals(), Actuarial, Histories)
    if sum(source is not None for source in (histories, counts, rates)) != 1:
        mend = "Give one of `histories`, `counts` and `rates`"
        raise InputError("It is not clear what to build the table on", mend=mend)
    if outside and rates is None:
        raise InputError("`outside` needs `rates`", mend="Remove it", key="outside")
    if histories is None:
        refuse_history_keys(keys, Actuarial)
    if histories is not None:
        settings, reading = split_keys(Actuarial, keys)
        built_on = actuarial_inputs.from_histories(dated_source(histories, reading), settings, None)
    elif isinstance(rates, xr.Dataset | xr.DataArray):
        settings = section_of(Actuarial, keys | {"rates": _reference(outside)})
        built_on = actuarial_inputs.from_cube(
            _cube(rates).drop_vars("draws", errors="ignore"), settings
        )
    elif rates is not None:
        table = _table(rates, outside)
        settings = section_of(Actuarial, keys | {"rates": table})
        built_on = actuarial_inputs.from_rate_table(table, settings)
    else:
        settings = section_of(Actuarial, keys)
        assert settings.counts is not None
        built_on = actuarial_inputs.from_counts(settings.counts, settings)
    return actuarial_tables(actuarial_cubes(built_on, settings))


def _input(rates: Any, outside: str | None) -> RateInput:
    if not isinstance(rates, xr.Dataset | xr.DataArray):
        return table_input(_table(rates, outside))
    cube = _cube(rates)
    return RateInput.from_cube(cube, cube.get("draws"), _reference(outside).outside)


def _reference(outside: str | None) -> RateReference:
    return section_of(RateReference, {"estimate": True, "outside": outside})


def _table(rates: Any, outside: str | None) -> RateTable:
    if type(rates).__module__.startswith("mimac."):
        mend = "Pass a model's `.rates()`, or the `.cube` of panel rates"
        raise InputError(f"A {type(rates).__name__} is not a cube of rates", mend=mend, key="rates")
    keys = rates if isinstance(rates, dict) else {"file": rates}
    return section_of(RateTable, {"outside": outside} | keys)


def _cube(rates: xr.Dataset | xr.DataArray) -> xr.Dataset:
    cube = rates.to_dataset(name="rate") if isinstance(rates, xr.DataArray) else rates
    if "rate" not in cube or not {"age", "from", "to"} <= set(cube["rate"].dims):
        mend = "Give a variable `rate` with the dimensions age, from and to"
        raise InputError("This is not a cube of rates", mend=mend, key="rates")
    if (cube["rate"] < 0).any():
        raise InputError("A rate is negative", mend="Leave the diagonal at zero", key="rates")
    return cube.set_coords("exposure") if "exposure" in cube else cube
