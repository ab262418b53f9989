"""Fill one matrix of rates from several sources, each with its own bands, strata and states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from mimac.core.errors import InputError, warn
from mimac.rates.fill_ages import complete_rates, warn_of_open_band
from mimac.rates.grid import band_coordinate, band_edges, label_coordinate
from mimac.rates.grouped_tables import read_rate_table
from mimac.rates.possible_moves import Move, describe_moves, exposed_states, moves_of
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
    def from_cube(
        cls, cube: xr.Dataset, draws: xr.DataArray | None, outside: str | None
    ) -> RateInput:
        """From a cube with the variable `rate`."""
        omitted = cube.attrs.get("omitted", cube["rate"].attrs.get("omitted", ()))
        return cls(cube["rate"], draws, outside, frozenset(map(tuple, omitted)))

    @property
    def moves(self) -> set[Move]:
        """The moves that this source gives a rate for."""
        return moves_of(self.rate)

    @property
    def occupied(self) -> set[str]:
        """The states that somebody leaves or is observed in."""
        return exposed_states(self.rate) | {origin for origin, _ in self.moves}

    def completed(self, from_age: float, to_age: float) -> RateInput:
        """This source with a rate at every age. In an open table its last band is open."""
        if np.isinf(to_age) and self.outside is None:
            to_age = band_edges(self.rate, "age")[-1]
            warn_of_open_band(self.rate, "Life table")

        def complete(rate: xr.DataArray) -> xr.DataArray:
            ages = (from_age, max(to_age, from_age))
            return complete_rates(
                rate, outside=self.outside, ages=ages, key=_KEY, name="Life table"
            )

        draws = None if self.draws is None else complete(self.draws)
        return replace(self, rate=complete(self.rate), draws=draws)


def table_input(source: RateTable) -> RateInput:
    """The rates of a table. Without `from` and `to`, they are those of dying."""
    if source.outside_periods:
        problem = "A life table needs no rates for other periods"
        mend = "Remove this key: each period gets its own table"
        raise InputError(problem, mend=mend, key=f"{_KEY}.outside_periods")
    rate = read_rate_table(source, _KEY)["rate"]
    if "cause" in rate.dims and "to" not in rate.dims:
        rate = rate.rename(cause="to")
    if "from" in rate.dims and "to" not in rate.dims:
        raise InputError("The table has `from` but no `to`", mend="Add the column", key=_KEY)
    states = {"from": label_coordinate(["alive"]), "to": label_coordinate(["dead"])}
    rate = rate.expand_dims({dim: states[dim] for dim in states if dim not in rate.dims})
    return RateInput(rate, outside=source.outside)


def combine_inputs(inputs: Sequence[RateInput], from_age: float, to_age: float) -> RateInput:
    """One matrix with every input's moves, on all their age edges between the two ages."""
    _check_moves(inputs)
    if len({source.draws.sizes["replicate"] for source in inputs if source.draws is not None}) > 1:
        problem = "The sources of rates have different numbers of draws"
        raise InputError(problem, mend="Give each the same `bootstrap`", key=_KEY)
    inputs = [source.completed(from_age, to_age) for source in inputs]
    rates = [source.rate for source in inputs]
    inner = np.concatenate([rate["age"].to_numpy() for rate in rates])
    bands = {"age": np.unique([from_age, *inner[(inner > from_age) & (inner < to_age)], to_age])}
    periods = [band_edges(rate, "period") for rate in rates if "period" in rate.dims]
    if periods:
        bands["period"] = _common_periods(periods)
    labels = _common_labels(rates)
    total = _add([_on_common_axes(rate, bands, labels) for rate in rates])
    if all(source.draws is None for source in inputs):
        return RateInput(total)
    draws = [source.rate if source.draws is None else source.draws for source in inputs]
    return RateInput(total, _add([_on_common_axes(rate, bands, labels) for rate in draws]))


def _check_moves(inputs: Sequence[RateInput]) -> None:
    given: set[Move] = set()
    for source in inputs:
        if "duration" in source.rate.dims:
            problem = "A multistate life table cannot use rates that depend on duration"
            mend = 'Add a set without `durations`, and name it: rates = { estimate = "NAME" }'
            raise InputError(problem, mend=mend, key=_KEY)
        for origin, destination in sorted(given & source.moves):
            problem = f"Two sources give the move from {origin} to {destination}"
            raise InputError(problem, mend="Narrow one of them with `from` or `to`", key=_KEY)
        given |= source.moves
    origins = {origin for origin, _ in given}
    absent = {move for source in inputs for move in source.omitted - given if move[0] in origins}
    if absent:
        moves = describe_moves(absent)
        warn(f"Life table: no source gives these observed moves, so nobody makes them: {moves}.")


def _common_periods(periods: list[np.ndarray]) -> np.ndarray:
    edges = np.unique(np.concatenate(periods))
    first, last = max(bands[0] for bands in periods), min(bands[-1] for bands in periods)
    edges = edges[(edges >= first) & (edges <= last)]
    if len(edges) < 2:
        raise InputError("The rates have no period in common", mend="Match their periods", key=_KEY)
    return edges


def _common_labels(rates: list[xr.DataArray]) -> dict[str, list[str]]:
    """All the states, and each stratum's categories, on which the sources must agree."""
    states = [state for rate in rates for dim in ("from", "to") for state in rate[dim].to_numpy()]
    labels = {dim: list(dict.fromkeys(states)) for dim in ("from", "to")}
    for rate in rates:
        for dim in map(str, rate.dims):
            if dim in ("age", "period", "from", "to"):
                continue
            categories = list(rate[dim].to_numpy())
            if set(labels.setdefault(dim, categories)) != set(categories):
                problem = f"The sources of rates have different categories of {dim}"
                raise InputError(problem, mend="Spell them alike in each", key=_KEY)
    return labels


def _on_common_axes(
    rate: xr.DataArray, bands: dict[str, np.ndarray], labels: dict[str, list[str]]
) -> xr.DataArray:
    for name, edges in bands.items():
        if name in rate.dims:
            band = np.searchsorted(rate[name].to_numpy(), edges[:-1], side="right") - 1
            rate = rate.isel({name: band}).assign_coords({name: band_coordinate(name, edges)})
    coords = {dim: label_coordinate(labels[dim]) for dim in labels if dim in rate.dims}
    return rate.reindex(coords, fill_value=0.0)


def _add(rates: list[xr.DataArray]) -> xr.DataArray:
    with xr.set_options(keep_attrs=True):
        total = sum(rates[1:], rates[0])
    return total.transpose(..., "period", "replicate", "age", "from", "to", missing_dims="ignore")
