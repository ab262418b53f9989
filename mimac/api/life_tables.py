"""Life tables from Python."""

from __future__ import annotations

from typing import Any

import pandas as pd
import xarray as xr

from mimac.core.errors import InputError
from mimac.lifetable import basis
from mimac.lifetable.actuarial import actuarial_cubes, actuarial_tables
from mimac.lifetable.combine import RateInput, table_input
from mimac.lifetable.multistate import multistate_table
from mimac.rates.source import dated_source
from mimac.study.assumptions import RateTable
from mimac.study.estimation import Actuarial, LifeTable
from mimac.study.keys import section_of, split_keys
from mimac.study.rate_reference import RateReference


def life_table(rates: Any, *, outside: str | None = None, **keys: Any) -> xr.Dataset:
    """The multistate life table, with the keys of `[life_table]`.

    `rates` is what `estimate_rates` returns, any cube of rates [..., age, from, to], a DataFrame
    with `age, from, to, rate`, or a list of these that give different moves. A Dataset's `draws`
    give the intervals. `outside` is the rule beyond the ages of the rates.

    The result has `years`, `total`, `moves`, `transition` and `sojourn`, seen from each `age` and
    `origin`, and `probability`, seen from the first age; each with `_lower` and `_upper` where
    there are draws.
    """
    if "bootstrap" in keys:
        mend = "Pass it to the call that estimates the rates"
        raise InputError("The draws come with the rates", mend=mend, key="bootstrap")
    sources = rates if isinstance(rates, list | tuple) else [rates]
    return multistate_table([_input(one, outside) for one in sources], section_of(LifeTable, keys))


def actuarial_table(
    histories: Any = None,
    *,
    counts: Any = None,
    rates: Any = None,
    outside: str | None = None,
    **keys: Any,
) -> dict[str, pd.DataFrame]:
    """The actuarial life table, with the keys of `[actuarial]` and `[histories]`.

    Give one of `histories`, `counts` (a DataFrame) and `rates` (a DataFrame, or a cube as
    `estimate_rates` returns it). `outside` is the rule beyond the ages of the rates. Returns the
    tables of a run by name: `actuarial`, and with several causes `decrements` and `cause_deleted`.
    The keys `from` and `to` may be spelled `origin` and `destination`.
    """
    if sum(one is not None for one in (histories, counts, rates)) != 1:
        mend = "Give one of `histories`, `counts` and `rates`"
        raise InputError("It is not clear what to build the table on", mend=mend)
    if outside and rates is None:
        raise InputError("`outside` needs `rates`", mend="Remove it", key="outside")
    if histories is not None:
        settings, reading = split_keys(Actuarial, keys)
        built_on = basis.from_histories(dated_source(histories, reading), settings, None)
    elif isinstance(rates, xr.Dataset | xr.DataArray):
        settings = section_of(Actuarial, keys | {"rates": _reference(outside)})
        built_on = basis.from_cube(_cube(rates).drop_vars("draws", errors="ignore"), settings)
    else:
        table = {"counts": counts} if rates is None else {"rates": _table(rates, outside)}
        settings = section_of(Actuarial, keys | table)
        built_on = basis.from_file(settings)
    return actuarial_tables(actuarial_cubes(built_on, settings))


def _input(rates: Any, outside: str | None) -> RateInput:
    if not isinstance(rates, xr.Dataset | xr.DataArray):
        return table_input(_table(rates, outside))
    cube = _cube(rates)
    return RateInput.of(cube, cube.get("draws"), _reference(outside).outside)


def _reference(outside: str | None) -> RateReference:
    return section_of(RateReference, {"estimate": True, "outside": outside})


def _table(rates: Any, outside: str | None) -> RateTable:
    if type(rates).__module__.startswith("mimac."):
        mend = "Pass a model's `.rates()`, or the `.cube` of panel rates"
        raise InputError(f"A {type(rates).__name__} is no cube of rates", mend=mend, key="rates")
    keys = rates if isinstance(rates, dict) else {"file": rates}
    return section_of(RateTable, {"outside": outside} | keys)


def _cube(rates: xr.Dataset | xr.DataArray) -> xr.Dataset:
    cube = rates.to_dataset(name="rate") if isinstance(rates, xr.DataArray) else rates
    if "rate" not in cube or not {"age", "from", "to"} <= set(cube["rate"].dims):
        mend = "Give a variable `rate` with the dimensions age, from and to"
        raise InputError("This is no cube of rates", mend=mend, key="rates")
    if (cube["rate"] < 0).any():
        raise InputError("A rate is negative", mend="Leave the diagonal at zero", key="rates")
    return cube.set_coords("exposure") if "exposure" in cube else cube
