"""An event's rates from wherever the study says: a number, a table or an estimated cube."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mimac.core.errors import InputError
from mimac.model.clocks import Reach
from mimac.model.effect import Effect
from mimac.model.estimated import Move, estimated_rates, moves_of
from mimac.model.model import Rates
from mimac.model.rate_table import read_rates
from mimac.model.rates import multiply, within_years
from mimac.model.space import Space
from mimac.study.assumptions import EstimatedRates, RateSource, RateTable

if TYPE_CHECKING:
    import xarray as xr

Cubes = Callable[[EstimatedRates, bool], "xr.DataArray"]
"""Gives a reference's cube; averaged over any frailty when the second argument is true."""


@dataclass(frozen=True)
class Sourced:
    """Rates, with what their source says besides."""

    rates: Rates
    known: bool = True
    """False for the zeros that stand in for rates that are still to be estimated."""
    timed: bool = False
    """Whether the source has a duration, even one that makes no difference."""
    frailty: Mapping[str, Any] | None = None
    used: frozenset[Move] = frozenset()
    seen: frozenset[Move] = frozenset()
    """The moves of an estimated cube, of which the event takes those in `used`."""


@dataclass(frozen=True)
class RateSources:
    """Reads each source once. Without `cubes`, estimated rates are unknown."""

    space: Space
    reach: Reach
    cubes: Cubes | None = None
    tables: dict[str, Sourced] = field(default_factory=dict)
    estimates: dict[str, Sourced] = field(default_factory=dict)

    def with_cubes(self, cubes: Cubes) -> RateSources:
        """The same tables, with other estimates."""
        return replace(self, cubes=cubes, estimates={})

    def get(
        self,
        source: RateSource | None,
        effect: Effect,
        key: str,
        *,
        exits: bool,
        macro: bool = False,
    ) -> Sourced:
        """The rates under a key of the study, complete and zero where the event cannot happen."""
        cache = self.estimates if isinstance(source, EstimatedRates) else self.tables
        if key not in cache:
            if isinstance(source, EstimatedRates):
                found = self._estimated(source, effect, key, exits, macro)
            elif isinstance(source, RateTable):
                rates = read_rates(source, effect, self.reach, key)
                found = Sourced(rates, timed=len(rates.durations) > 1)
            else:
                found = Sourced(_constant(1.0 if source is None else source, effect, key))
            rates = within_years(found.rates, self.reach.start, self.reach.stop)
            cache[key] = replace(found, rates=effect.restrict(_without_staying(rates, effect)))
        return cache[key]

    def _estimated(
        self, source: EstimatedRates, effect: Effect, key: str, exits: bool, macro: bool
    ) -> Sourced:
        if effect.at_age is not None:
            problem = "An event at a fixed age needs probabilities, and these are rates"
            raise InputError(problem, mend="Give a number or a table", key=key)
        if self.cubes is None:
            return Sourced(Rates.constant((), np.zeros(effect.destinations)), known=False)
        cube = self.cubes(source, macro)
        rates, used = estimated_rates(
            cube, source, effect, self.reach, whole=self.space, exits=exits, key=key
        )
        timed, frailty = len(rates.durations) > 1, cube.attrs.get("frailty")
        return Sourced(
            rates,
            timed=timed,
            frailty=frailty,
            used=frozenset(used),
            seen=frozenset(moves_of(cube)),
        )


def _constant(value: float, effect: Effect, key: str) -> Rates:
    if effect.changes and effect.to is None:
        problem = "Nothing says to which category the event leads"
        raise InputError(
            problem, mend="Give the event a `to`, or a table with that column", key=key
        )
    if effect.at_age is not None and value > 1:
        problem = "An event at a fixed age has a probability, and this is above 1"
        raise InputError(problem, mend="Give a number from 0 to 1", key=key)
    return Rates.constant((), value * np.eye(effect.destinations)[effect.to or 0])


def _without_staying(rates: Rates, effect: Effect) -> Rates:
    """Rates that name no origin do not apply to those who are in the destination already."""
    if effect.changes is None or effect.changes in rates.variables:
        return rates
    leaving = Rates.constant(effect.changed, 1 - np.eye(effect.destinations))
    return multiply(rates, leaving, effect.space, keep=effect.changed)
