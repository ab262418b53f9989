"""What all rates that an earlier stage makes have in common: they come as a cube, with draws."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import xarray as xr

from mimac.core.errors import InputError
from mimac.lifetable import actuarial_inputs
from mimac.lifetable.multistate_inputs import RateInput
from mimac.model.event_rates import EventRates, EventRequest
from mimac.model.model import Rates
from mimac.model.rate_cube import complete_ages, estimated_rates, omitted_moves, require_variable
from mimac.rates.grid import band_coordinate
from mimac.rates.possible_moves import moves_of, select_moves
from mimac.stages.protocol import Context
from mimac.stages.shared.rate_sources.protocol import RateSource
from mimac.study.assumptions import EstimatedRates
from mimac.study.estimation import Actuarial
from mimac.study.rate_reference import RateReference

T = TypeVar("T")


@dataclass(frozen=True)
class RateStructure:
    """What the study says for certain about rates that are still to be estimated."""

    variable: str | None = None
    """The variable whose moves the rates are."""
    strata: tuple[str, ...] = ()
    ages: tuple[float, ...] = ()
    """The edges of the age bands."""
    has_durations: bool = False
    has_frailty: bool = False


class EarlierStageSource(RateSource[RateReference]):
    """A subclass gives `structure`, `all_rates` and `all_draws`."""

    estimated = True

    def __init__(self, context: Context, setting: RateReference, key: str) -> None:
        super().__init__(context, setting, key)
        self._event_draws: dict[tuple[int, bool], xr.DataArray] = {}

    @abstractmethod
    def structure(self) -> RateStructure:
        """Read the section that makes the rates. Refuses a reference to one that is absent."""

    @abstractmethod
    def all_rates(self, averaged: bool) -> xr.Dataset:
        """The variable `rate` [..., age, from, to].

        With frailty they are the rates of a person whose effect is zero, or if `averaged` those
        of the population.
        """

    @abstractmethod
    def all_draws(self, replicates: int, averaged: bool) -> xr.DataArray:
        """The same rates with a leading `replicate`: resamples of persons, or draws from a fit."""

    def check(self) -> tuple[str, ...] | None:
        self.structure()
        return None

    def may_have_durations(self) -> bool:
        return True

    def cube(self, averaged: bool = False) -> xr.Dataset:
        """`all_rates`, with zero for the moves that the reference leaves out."""
        cube = self.all_rates(averaged)
        return cube.assign(rate=self._chosen_moves(cube["rate"]))

    def for_life_table(self, replicates: int) -> RateInput:
        cube = self.cube(averaged=True)
        draws = self._chosen_moves(self.all_draws(replicates, True)) if replicates else None
        return RateInput.from_cube(cube, draws, self.setting.outside)

    def for_actuarial_table(self, section: Actuarial) -> xr.Dataset:
        # The table pools events and exposure, so zero rates would not leave any move out.
        ends = {
            "origin": self._narrowed(section.origin, self.setting.origin, "from"),
            "destination": self._narrowed(section.destination, self.setting.destination, "to"),
        }
        return actuarial_inputs.from_cube(self.cube(averaged=True), section.model_copy(update=ends))

    def _narrowed(self, states: list[str], chosen: str | None, end: str) -> list[str]:
        """The actuarial table's `from` or `to`, limited to the state that the reference names."""
        if chosen is None:
            return states
        if states and chosen not in states:
            problem = f"{chosen!r} is not among the states of `actuarial.{end}`"
            raise InputError(problem, mend="Remove one of the two keys", key=f"{self.key}.{end}")
        return [chosen]

    def for_event(self, request: EventRequest) -> EventRates:
        scope, key = request.scope, self.key
        if scope.at_age is not None:
            problem = "An event at a fixed age needs probabilities, and these are rates"
            raise InputError(problem, mend="Give a number or a table", key=key)
        self.check()
        reference = self._with_variable(request)
        estimate = reference.model_dump_json(
            exclude={"origin", "destination", "outside", "variable"}
        )
        if request.placeholder:
            return self._placeholder(reference, request, estimate)
        cube = self._event_cube(request)
        rates, used = estimated_rates(
            cube, reference, scope, request.extent, whole=request.space, key=key
        )
        omitted = omitted_moves(cube, rates, used, scope) if reference.origin is None else ()
        return EventRates(
            rates,
            estimate=estimate,
            has_durations=len(rates.durations) > 1,
            frailty=cube.attrs.get("frailty"),
            used=frozenset(used),
            seen=frozenset(moves_of(cube)),
            omitted=frozenset(omitted),
        )

    def _require(self, section: T | None, name: str) -> T:
        if section is None:
            problem, mend = f"These rates come from [{name}], which is absent", f"Add [{name}]"
            raise InputError(problem, mend=f"{mend}, or name other rates", key=self.key)
        return section

    def _chosen_moves(self, rate: xr.DataArray) -> xr.DataArray:
        return select_moves(rate, self.setting.origin, self.setting.destination, self.key)

    def _with_variable(self, request: EventRequest) -> EstimatedRates:
        """The reference, naming the variable whose moves the rates are where that is known."""
        reference, changes = self.setting, request.scope.changes
        assert isinstance(reference, EstimatedRates)
        variable = self.structure().variable
        if reference.variable is None and variable in request.space.variables:
            reference = reference.model_copy(update={"variable": variable})
        if reference.variable is not None:
            request.space.require(reference.variable, f"{self.key}.variable")
            if changes not in (None, reference.variable):
                problem = f"The event changes {changes}, but the rates are {reference.variable}'s"
                raise InputError(problem, mend=f"Name rates of {changes}", key=self.key)
        return reference

    def _event_cube(self, request: EventRequest) -> xr.DataArray:
        cached = request.replicates, request.macro
        if cached not in self._event_draws:
            cube = self.cube(averaged=request.macro)
            rate = cube["rate"].assign_attrs(cube.attrs)
            if not request.replicates:
                return rate
            draws = self._chosen_moves(self.all_draws(*cached))
            # A resample can miss a whole stratum, which leaves no age to borrow from.
            draws = draws.where(draws.notnull().any("age"), rate)
            self._event_draws[cached] = draws.assign_coords(rate.coords).assign_attrs(rate.attrs)
        return self._event_draws[cached].isel(replicate=request.replicate, drop=True)

    def _placeholder(
        self, reference: EstimatedRates, request: EventRequest, estimate: str
    ) -> EventRates:
        """Arbitrary rates that depend on all that the estimated ones are sure to depend on."""
        structure, scope = self.structure(), request.scope
        for name in structure.strata:
            require_variable(name, scope.space, self.key)
        if structure.ages and reference.outside is None:
            ages = band_coordinate("age", np.array(structure.ages))
            ones = xr.DataArray(np.ones(len(ages)), {"age": ages}, "age")
            complete_ages(ones, reference, request.extent, self.key)
        names = scope.space.ordered(structure.strata, scope.changed, scope.when)
        durations = np.arange(1.0 + structure.has_durations)
        shape = (*scope.space.shape(names), 1, 1, len(durations), scope.destinations)
        distinct = np.linspace(0, 1e-3, math.prod(shape)).reshape(shape)
        frailty = {"model": self.key, "index": 0, "covariance": [[1.0]]}
        return EventRates(
            Rates(names, np.zeros(1), np.zeros(1), durations, distinct),
            estimate=estimate,
            known=False,
            has_durations=structure.has_durations,
            frailty=frailty if structure.has_frailty and not request.macro else None,
        )
