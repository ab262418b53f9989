"""Fill one matrix of rates from several sources, each with its own bands, strata and states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from mimac.core.errors import InputError, warn
from mimac.rates.complete import complete_rates, warn_of_open_band
from mimac.rates.grid import band_coordinate, band_edges, label_coordinate
from mimac.rates.grouped import read_rate_table
from mimac.rates.moves import Move, exposed_states, moves_of, name_moves
from mimac.study.assumptions import RateTable

_KEY = "life_table.rates"


@dataclass(frozen=True)
class RateInput:
    """Rates [..., age, from, to] from one source."""

    rate: xr.DataArray
    draws: xr.DataArray | None = None
    """The same with a leading `replicate`."""
    outside: str | None = None
    omitted: frozenset[Move] = frozenset()
    """Moves in the data that a model leaves out."""

    @classmethod
    def of(cls, cube: xr.Dataset, draws: xr.DataArray | None, outside: str | None) -> RateInput:
        """From a cube with the variable `rate`."""
        omitted = cube.attrs.get("omitted", cube["rate"].attrs.get("omitted", ()))
        return cls(cube["rate"], draws, outside, frozenset(map(tuple, omitted)))

    @property
    def moves(self) -> set[Move]:
        """The moves that it gives."""
        return moves_of(self.rate)

    @property
    def occupied(self) -> set[str]:
        """The states that somebody leaves or is seen in."""
        return exposed_states(self.rate) | {origin for origin, _ in self.moves}

    def completed(self, from_age: float, to_age: float) -> RateInput:
        """With a rate at every age of the table. An open table keeps its last band open."""
        if np.isinf(to_age) and self.outside is None:
            to_age = band_edges(self.rate, "age")[-1]
            warn_of_open_band(self.rate, "Life table")

        def complete(rate: xr.DataArray) -> xr.DataArray:
            ages = (from_age, max(to_age, from_age))
            return complete_rates(
                rate, outside=self.outside, ages=ages, key=_KEY, name="Life table", keep_empty=True
            )

        draws = None if self.draws is None else complete(self.draws)
        return replace(self, rate=complete(self.rate), draws=draws)


def table_input(source: RateTable) -> RateInput:
    """The rates of a table. Without `from` and `to`, they are those of dying."""
    if source.outside_periods:
        mend = "Remove this key: each period gets its own table"
        raise InputError(
            "A life table needs no other periods", mend=mend, key=f"{_KEY}.outside_periods"
        )
    rate = read_rate_table(source, _KEY)["rate"]
    if "cause" in rate.dims and "to" not in rate.dims:
        rate = rate.rename(cause="to")
    if "from" in rate.dims and "to" not in rate.dims:
        raise InputError("The table has `from` but no `to`", mend="Add the column", key=_KEY)
    states = {"from": label_coordinate(["alive"]), "to": label_coordinate(["dead"])}
    rate = rate.expand_dims({dim: of for dim, of in states.items() if dim not in rate.dims})
    return RateInput(rate, outside=source.outside)


def combine(inputs: Sequence[RateInput], from_age: float, to_age: float) -> RateInput:
    """One complete matrix on all the inputs' edges between the two ages."""
    _check_moves(inputs)
    if len({one.draws.sizes["replicate"] for one in inputs if one.draws is not None}) > 1:
        problem = "The sources of rates have different numbers of draws"
        raise InputError(problem, mend="Give each the same `bootstrap`", key=_KEY)
    whole = [one.completed(from_age, to_age) for one in inputs]
    inner = np.concatenate([one.rate["age"].to_numpy() for one in whole])
    bands = {"age": np.unique([from_age, *inner[(inner > from_age) & (inner < to_age)], to_age])}
    periods = [band_edges(one.rate, "period") for one in whole if "period" in one.rate.dims]
    if periods:
        bands["period"] = _shared(periods)
    labels = _labels([one.rate for one in whole])
    rate = _add([_placed(one.rate, bands, labels) for one in whole])
    if all(one.draws is None for one in whole):
        return RateInput(rate)
    drawn = [one.rate if one.draws is None else one.draws for one in whole]
    return RateInput(rate, _add([_placed(one, bands, labels) for one in drawn]))


def _check_moves(inputs: Sequence[RateInput]) -> None:
    given: set[Move] = set()
    for one in inputs:
        if "duration" in one.rate.dims:
            problem = "A multistate life table cannot carry rates that depend on duration"
            mend = 'Add a set without `durations`, and name it: rates = { estimate = "NAME" }'
            raise InputError(problem, mend=mend, key=_KEY)
        for origin, destination in sorted(given & one.moves):
            problem = f"Two sources give the move from {origin} to {destination}"
            raise InputError(problem, mend="Narrow one of them with `from` or `to`", key=_KEY)
        given |= one.moves
    origins = {origin for origin, _ in given}
    absent = {move for one in inputs for move in one.omitted - given if move[0] in origins}
    if absent:
        named = name_moves(absent)
        warn(f"Life table: no source gives these observed moves, so nobody makes them: {named}.")


def _shared(periods: list[np.ndarray]) -> np.ndarray:
    edges = np.unique(np.concatenate(periods))
    edges = edges[
        (edges >= max(of[0] for of in periods)) & (edges <= min(of[-1] for of in periods))
    ]
    if len(edges) < 2:
        raise InputError("The rates have no period in common", mend="Match their periods", key=_KEY)
    return edges


def _labels(rates: list[xr.DataArray]) -> dict[str, list[str]]:
    """All the states, and each stratum's categories, on which the sources must agree."""
    states = [state for rate in rates for dim in ("from", "to") for state in rate[dim].to_numpy()]
    labels = {dim: list(dict.fromkeys(states)) for dim in ("from", "to")}
    for rate in rates:
        for dim in map(str, rate.dims):
            if dim in ("age", "period", "from", "to"):
                continue
            own = list(rate[dim].to_numpy())
            if set(labels.setdefault(dim, own)) != set(own):
                problem = f"The sources of rates have different categories of {dim}"
                raise InputError(problem, mend="Spell them alike in each", key=_KEY)
    return labels


def _placed(
    rate: xr.DataArray, bands: dict[str, np.ndarray], labels: dict[str, list[str]]
) -> xr.DataArray:
    for name, edges in bands.items():
        if name in rate.dims:
            band = np.searchsorted(rate[name].to_numpy(), edges[:-1], side="right") - 1
            rate = rate.isel({name: band}).assign_coords({name: band_coordinate(name, edges)})
    own = {dim: label_coordinate(of) for dim, of in labels.items() if dim in rate.dims}
    return rate.reindex(own, fill_value=0.0)


def _add(rates: list[xr.DataArray]) -> xr.DataArray:
    with xr.set_options(keep_attrs=True):
        total = sum(rates[1:], rates[0])
    strata = [dim for dim in total.dims if dim not in ("replicate", "period", "age", "from", "to")]
    return total.transpose(
        *strata, "period", "replicate", "age", "from", "to", missing_dims="ignore"
    )
