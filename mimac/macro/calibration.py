"""Events whose yearly counts are given: net emigration, and two-sex events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mimac.core.arrays import Floats
from mimac.macro.expected_counts import ExpectedCounts, grouping_matrix
from mimac.macro.lexis_grid import band_of
from mimac.macro.projector import Projector
from mimac.macro.reachable_states import cell_of
from mimac.model.model import NET_EMIGRATION, Departures, Event, Model, Rates
from mimac.model.rate_arithmetic import rebanded

# Counts that need more than this emigration rate, or this multiple of a rate, cannot be met.
MAX_MULTIPLIER = 12.0
_TOLERANCE = 1e-12
_MAX_ITERATIONS = 500
_MAX_RELATIVE_MISS = 1e-9


@dataclass(frozen=True)
class Shortfall:
    """How many fewer events there were in a year than were required."""

    event: str
    year: int
    wanted: float
    missing: float


def with_calibrated_events(model: Model, departures: Departures | None) -> Model:
    """The model with an event for the departures, and room for each year's multipliers."""
    years = np.arange(model.start, model.stop, dtype=float)
    events = [_by_year_and_sex(model, event, years) for event in model.events]
    if departures is not None:
        ones = (departures.counts > 0).astype(float)[..., None, None]
        rates = Rates(departures.variables, years, departures.ages, np.zeros(1), ones)
        events.append(Event(NET_EMIGRATION, rates, exit=True))
    return replace(model, events=tuple(events))


def _by_year_and_sex(model: Model, event: Event, years: Floats) -> Event:
    if event.two_sex is None:
        return event
    periods = np.union1d(years, event.rates.periods[event.rates.periods > model.start])
    rates = rebanded(event.rates, "periods", periods)
    if event.two_sex in rates.variables:
        values = np.moveaxis(rates.values, rates.variables.index(event.two_sex), 0)
    else:
        values = np.stack([rates.values, rates.values])
    variables = tuple(dict.fromkeys([event.two_sex, *rates.variables]))
    return replace(event, rates=replace(rates, variables=variables, values=values))


class _EventScaling:
    """Multipliers of one event's rates in the current year, by its leading variables and age."""

    def __init__(
        self, expected: ExpectedCounts, number: int, by: Sequence[str], ages: Floats
    ) -> None:
        reachable = expected.reachable
        self.expected, self.number, self.event = expected, number, reachable.model.events[number]
        cells = math.prod(len(reachable.model.variables[name]) for name in by)
        values = self.event.rates.values
        self.values = values.reshape(cells, -1, *values.shape[-4:])
        self.given = self.values.copy()
        origins = reachable.codes[reachable.transitions[number].origin]
        self.cells = grouping_matrix(cell_of(reachable.model, origins, by), cells)
        self.ages = grouping_matrix(band_of(ages, expected.ages), len(ages))
        self.multipliers = np.ones((cells, len(ages)))
        self.target = np.zeros_like(self.multipliers)

    def apply(self, year: int) -> None:
        now = np.floor(self.event.rates.periods) == self.expected.reachable.model.start + year
        multipliers = self.multipliers[:, None, None, :, None, None]
        self.values[:, :, now] = self.given[:, :, now] * multipliers

    def counts(self, year: int) -> Floats:
        return self.cells.T @ self.expected.occurrences(self.number, year) @ self.ages

    def adjust(self, year: int) -> float:
        """Move the multipliers towards the target counts, and return the largest relative move."""
        counts, target = self.counts(year), self.target
        if self.event.two_sex is not None:
            # Where one sex has too few at risk, the other is limited to its count.
            capped = counts[self.multipliers == MAX_MULTIPLIER]
            target = np.minimum(target, capped.min(initial=np.inf))
        ratio = np.divide(target, counts, out=(target > 0).astype(float), where=counts > 0)
        before = self.multipliers
        self.multipliers = np.minimum(before * ratio, MAX_MULTIPLIER)
        return float((np.abs(self.multipliers - before) / np.where(before > 0, before, 1)).max())


class Calibration:
    """Projects a year repeatedly, until the calibrated events have their counts."""

    def __init__(self, projector: Projector, departures: Departures | None) -> None:
        self.projector, self.departures = projector, departures
        expected, events = projector.expected, projector.expected.reachable.model.events
        self.two_sex = [
            _EventScaling(expected, number, [event.two_sex], np.zeros(1))
            for number, event in enumerate(events)
            if event.two_sex is not None
        ]
        self.emigration = []
        if departures is not None:
            by, ages = departures.variables, departures.ages
            self.emigration.append(_EventScaling(expected, len(events) - 1, by, ages))

    def solve_year(self) -> list[Shortfall]:
        """Leave the current year projected with its final rates."""
        year = self.projector.year
        for scaling in self.two_sex:
            scaling.multipliers[:] = 1
        for scaling in self.emigration:
            assert self.departures is not None
            scaling.target = self.departures.counts[..., year, :].reshape(scaling.target.shape)
            scaling.multipliers = np.where(scaling.target > 0, 0.01, 0)
        self._solve(self.emigration)
        for scaling in self.two_sex:
            by_sex = scaling.counts(year)
            scaling.target[:] = 2 * by_sex.prod() / by_sex.sum() if by_sex.min() > 0 else 0
        if self.two_sex:
            self._solve(self.emigration + self.two_sex)
        return list(filter(None, map(self._shortfall, self.emigration + self.two_sex)))

    def _solve(self, adjusted: list[_EventScaling]) -> None:
        for _ in range(_MAX_ITERATIONS):
            for scaling in self.emigration + self.two_sex:
                scaling.apply(self.projector.year)
            self.projector.project_year()
            moves = [scaling.adjust(self.projector.year) for scaling in adjusted]
            if max(moves, default=0) < _TOLERANCE:
                return

    def _shortfall(self, scaling: _EventScaling) -> Shortfall | None:
        year, target = self.projector.year, scaling.target.sum()
        missing = np.abs(scaling.target - scaling.counts(year)).sum()
        if missing <= _MAX_RELATIVE_MISS * target:
            return None
        start = scaling.expected.reachable.model.start
        return Shortfall(scaling.event.name, start + year, float(target), float(missing))
