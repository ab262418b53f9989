"""An event's rates from wherever the study says: a number, a table or an estimated cube."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from mimac.core.errors import InputError
from mimac.model.clocks import Reach
from mimac.model.effect import Effect
from mimac.model.estimated import completed, estimated_rates, omitted_moves, require_variable
from mimac.model.foresight import Foreseen, foresee
from mimac.model.model import Rates
from mimac.model.rate_table import read_rates
from mimac.model.rates import multiply, within_years
from mimac.model.space import Space
from mimac.rates.grid import band_coordinate
from mimac.rates.moves import Move, moves_of
from mimac.study.assumptions import EstimatedRates, RateSource, RateTable
from mimac.study.schema import Study

Cubes = Callable[[EstimatedRates, bool, str], xr.DataArray | None]
"""Gives a reference's cube, or None before it is estimated. The other arguments are whether to
average over any frailty, and the key for messages."""


@dataclass(frozen=True)
class Sourced:
    """Rates, with what their source says besides."""

    rates: Rates
    known: bool = True
    """False for a stand-in, which has only the dependences of rates still to be estimated."""
    timed: bool = False
    """Whether the source has duration bands, even if they make no difference."""
    frailty: Mapping[str, Any] | None = None
    used: frozenset[Move] = frozenset()
    seen: frozenset[Move] = frozenset()
    """The moves of an estimated cube, of which the event takes those in `used`."""
    omitted: frozenset[Move] = frozenset()
    """Moves of this event that the histories have and a rate model leaves out."""


@dataclass(frozen=True)
class RateSources:
    """Reads each source once."""

    study: Study
    space: Space
    reach: Reach
    cubes: Cubes
    tables: dict[str, Sourced] = field(default_factory=dict)
    estimates: dict[str, Sourced] = field(default_factory=dict)

    def with_cubes(self, cubes: Cubes) -> RateSources:
        """The same tables, with other estimates."""
        return replace(self, cubes=cubes, estimates={})

    def get(
        self, source: RateSource | None, effect: Effect, key: str, *, macro: bool = False
    ) -> Sourced:
        """The rates under a key of the study, complete and zero where the event cannot happen."""
        cache = self.estimates if isinstance(source, EstimatedRates) else self.tables
        if key not in cache:
            if isinstance(source, EstimatedRates):
                found = self._estimated(source, effect, key, macro)
            elif isinstance(source, RateTable):
                rates = read_rates(source, effect, self.reach, key)
                found = Sourced(rates, timed=len(rates.durations) > 1)
            else:
                found = Sourced(_constant(1.0 if source is None else source, effect, key))
            years = self.reach.start, self.reach.stop
            rates = within_years(found.rates, *years)
            if found.known:
                rates = within_years(effect.restrict(_without_staying(rates, effect)), *years)
            cache[key] = replace(found, rates=rates)
        return cache[key]

    def _estimated(self, source: EstimatedRates, effect: Effect, key: str, macro: bool) -> Sourced:
        if effect.at_age is not None:
            problem = "An event at a fixed age needs probabilities, and these are rates"
            raise InputError(problem, mend="Give a number or a table", key=key)
        cube = self.cubes(source, macro, key)
        foreseen = foresee(self.study, source)
        if source.variable is None and foreseen.variable in self.space.variables:
            source = source.model_copy(update={"variable": foreseen.variable})
        if source.variable is not None:
            self.space.require(source.variable, f"{key}.variable")
            if effect.changes not in (None, source.variable):
                problem = (
                    f"The event changes {effect.changes}, but the rates are {source.variable}'s"
                )
                raise InputError(problem, mend=f"Name rates of {effect.changes}", key=key)
        if cube is None:
            return self._stand_in(source, foreseen, effect, key, macro)
        rates, used = estimated_rates(cube, source, effect, self.reach, whole=self.space, key=key)
        timed, frailty = len(rates.durations) > 1, cube.attrs.get("frailty")
        omitted = omitted_moves(cube, rates, used, effect) if source.origin is None else ()
        moves = frozenset(used), frozenset(moves_of(cube)), frozenset(omitted)
        return Sourced(rates, True, timed, frailty, *moves)

    def _stand_in(
        self, source: EstimatedRates, foreseen: Foreseen, effect: Effect, key: str, macro: bool
    ) -> Sourced:
        for name in foreseen.strata:
            require_variable(name, effect.space, key)
        if foreseen.ages and source.outside is None:
            ages = band_coordinate("age", np.array(foreseen.ages))
            completed(
                xr.DataArray(np.ones(len(ages)), {"age": ages}, "age"), source, self.reach, key
            )
        names = effect.space.ordered(foreseen.strata, effect.changed, effect.when)
        durations = np.arange(1.0 + foreseen.timed)
        shape = (*effect.space.shape(names), 1, 1, len(durations), effect.destinations)
        distinct = np.linspace(0, 1e-3, math.prod(shape)).reshape(shape)
        frailty = {"model": key, "index": 0, "covariance": [[1.0]]}
        return Sourced(
            Rates(names, np.zeros(1), np.zeros(1), durations, distinct),
            known=False,
            timed=foreseen.timed,
            frailty=frailty if foreseen.frail and not macro else None,
        )


def _constant(value: float, effect: Effect, key: str) -> Rates:
    if effect.changes and effect.to is None:
        problem = "Nothing says to which category the event leads"
        mend = "Give the event a `to`, or a table with that column"
        raise InputError(problem, mend=mend, key=key)
    if effect.at_age is not None and value > 1:
        problem = "An event at a fixed age has a probability, and this is above 1"
        raise InputError(problem, mend="Give a number from 0 to 1", key=key)
    return Rates.constant((), value * (np.arange(effect.destinations) == (effect.to or 0)))


def _without_staying(rates: Rates, effect: Effect) -> Rates:
    """Rates that name no origin do not apply to those who are in the destination already."""
    if effect.changes is None or effect.changes in rates.variables:
        return rates
    leaving = Rates.constant(effect.changed, 1 - np.eye(effect.destinations))
    return multiply(rates, leaving, effect.space, keep=effect.changed)
