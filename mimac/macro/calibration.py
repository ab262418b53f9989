"""Events whose yearly counts are given: net emigration, and those that take two sexes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mimac.core.arrays import Floats
from mimac.macro.expected import Expected, adder
from mimac.macro.flows import cell_of
from mimac.macro.mesh import band_of
from mimac.macro.years import Years
from mimac.model.model import Departures, Event, Model, Rates

# Counts that need more than this emigration rate, or this multiple of a rate, are out of reach.
LARGEST_MULTIPLIER = 12.0
_TOLERANCE = 1e-12
_ATTEMPTS = 500
# A count that is off by less than this share of itself is met.
_MISSED = 1e-9


@dataclass(frozen=True)
class Shortfall:
    """How many fewer events there were in a year than had been asked for."""

    event: str
    year: int
    wanted: float
    missing: float


def open_to_calibration(model: Model, departures: Departures | None) -> Model:
    """The model with an event for the departures, and room for each year's multipliers."""
    years = np.arange(model.start, model.stop, dtype=float)
    events = [_by_year_and_sex(model, event, years) for event in model.events]
    if departures is not None:
        wanted = (departures.counts > 0).astype(float)[..., None, None]
        rates = Rates(departures.variables, years, departures.ages, np.zeros(1), wanted)
        events.append(Event(departures.event, rates, exit=True))
    return replace(model, events=tuple(events))


def _by_year_and_sex(model: Model, event: Event, years: Floats) -> Event:
    if event.two_sex is None:
        return event
    rates = event.rates
    periods = np.union1d(years, rates.periods[rates.periods > model.start])
    values = rates.values.take(np.searchsorted(rates.periods, periods, side="right") - 1, axis=-4)
    if event.two_sex in rates.variables:
        values = np.moveaxis(values, rates.variables.index(event.two_sex), 0)
    else:
        values = np.stack([values, values])
    variables = tuple(dict.fromkeys([event.two_sex, *rates.variables]))
    return replace(event, rates=Rates(variables, periods, rates.ages, rates.durations, values))


class _Control:
    """Multipliers of one event's rates in the current year, by its leading variables and age."""

    def __init__(self, expected: Expected, number: int, by: Sequence[str], ages: Floats) -> None:
        flows = expected.flows
        self.expected, self.number, self.event = expected, number, flows.model.events[number]
        cells = int(np.prod([len(flows.model.variables[name]) for name in by]))
        self.values = self.event.rates.values.reshape(
            cells, -1, *self.event.rates.values.shape[-4:]
        )
        self.given = self.values.copy()
        origins = flows.codes[flows.channels[number].origin]
        self.cells = adder(cell_of(flows.model, origins, by), cells)
        self.ages = adder(band_of(ages, expected.ages), len(ages))
        self.multipliers = np.ones((cells, len(ages)))
        self.wanted = np.zeros_like(self.multipliers)

    def apply(self, year: int) -> None:
        now = np.floor(self.event.rates.periods) == self.expected.flows.model.start + year
        multipliers = self.multipliers[:, None, None, :, None, None]
        self.values[:, :, now] = self.given[:, :, now] * multipliers

    def counts(self, year: int) -> Floats:
        return self.cells.T @ self.expected.occurrences(self.number, year) @ self.ages

    def adjust(self, year: int) -> float:
        """Move the multipliers towards the counts wanted, and return the largest relative move."""
        counts, wanted = self.counts(year), self.wanted
        if self.event.two_sex is not None:
            # Where one sex runs out, the other can do no more.
            wanted = np.minimum(
                wanted, counts[self.multipliers == LARGEST_MULTIPLIER].min(initial=np.inf)
            )
        ratio = np.divide(wanted, counts, out=(wanted > 0).astype(float), where=counts > 0)
        before, self.multipliers = (
            self.multipliers,
            np.minimum(self.multipliers * ratio, LARGEST_MULTIPLIER),
        )
        return float((np.abs(self.multipliers - before) / np.where(before > 0, before, 1)).max())


class Calibration:
    """Projects a year again and again, until the controlled events have their counts."""

    def __init__(self, years: Years, departures: Departures | None) -> None:
        self.years, self.departures = years, departures
        expected, events = years.expected, years.expected.flows.model.events
        self.couples = [
            _Control(expected, number, [event.two_sex], np.zeros(1))
            for number, event in enumerate(events)
            if event.two_sex is not None
        ]
        self.leavers = []
        if departures is not None:
            self.leavers = [
                _Control(expected, len(events) - 1, departures.variables, departures.ages)
            ]

    def settle(self) -> list[Shortfall]:
        """Leave the current year projected with its final rates."""
        year = self.years.year
        for control in self.couples:
            control.multipliers[:] = 1
        for control in self.leavers:
            assert self.departures is not None
            control.wanted = self.departures.counts[..., year, :].reshape(control.wanted.shape)
            control.multipliers = np.where(control.wanted > 0, 0.01, 0)
        self._solve(self.leavers)
        for control in self.couples:
            apart = control.counts(year)
            control.wanted[:] = 2 * apart.prod() / apart.sum() if apart.min() > 0 else 0
        if self.couples:
            self._solve(self.leavers + self.couples)
        return [miss for control in self.leavers + self.couples if (miss := self._miss(control))]

    def _solve(self, controls: list[_Control]) -> None:
        for _ in range(_ATTEMPTS):
            for control in self.leavers + self.couples:
                control.apply(self.years.year)
            self.years.attempt()
            moves = [control.adjust(self.years.year) for control in controls]
            if max(moves, default=0) < _TOLERANCE:
                return

    def _miss(self, control: _Control) -> Shortfall | None:
        year, wanted = self.years.year, control.wanted.sum()
        missing = np.abs(control.wanted - control.counts(year)).sum()
        if missing <= _MISSED * wanted:
            return None
        start = control.expected.flows.model.start
        return Shortfall(control.event.name, start + year, float(wanted), float(missing))
