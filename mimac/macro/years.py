"""Lay a model out for the kernel, and take the population through its years."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mimac.core.arrays import Floats, Integers
from mimac.core.ticks import YEAR, Ticks, from_years
from mimac.macro.entrants import Arrivals, Entrants
from mimac.macro.expected import Expected
from mimac.macro.flows import NOWHERE, Flows, flat_rates
from mimac.macro.kernel import (
    BROOD,
    DESTINATION,
    EVENT,
    ORIGIN,
    Geometry,
    Network,
    Scratch,
    Tallies,
    advance,
)
from mimac.macro.lanes import aligned
from mimac.macro.mesh import LANES, age_edges, band_of, period_edges
from mimac.macro.poisson import Weights
from mimac.model.model import Model

# Where newborns can give birth, their generations are followed until one is this much smaller.
_NEGLIGIBLE = 1e-15


class Years:
    """A projection under way. A year may be tried several times before it is closed.

    The rates of `expected.flows.model` are the kernel's own, so a calibration can change them.
    """

    def __init__(self, model: Model, entrants: Entrants, weights: Weights) -> None:
        model, values = _pool_rates(model)
        flows = Flows.reaching(model, entrants.states)
        self.entrants, self.mesh, self.weights, self.year = entrants, entrants.mesh, weights, 0
        cohorts, states = entrants.cohorts(model.stop - model.start), len(flows.codes)
        self.expected = _allocate(flows, cohorts)
        self.network = _network(self.expected, values, self.mesh.age_cuts)
        self.scratch = Scratch.of(self.network, states, flows.broods[1].shape[0])
        self.people = np.zeros((cohorts, self.mesh.strips, states, LANES))
        entered = np.searchsorted(flows.codes, entrants.codes)
        self.people[: entrants.base.shape[1], :, entered] = np.moveaxis(entrants.base, 0, 2)
        self.ended = aligned(*self.people.shape)
        self.nobody = entrants.arrivals(-1, flows.codes, cohorts)
        self._open()

    def attempt(self) -> None:
        """Project the current year with the rates as they stand."""
        expected, bands = self.expected, self.expected.bands_in(self.year)
        expected.exposure[bands] = expected.reached[bands] = expected.newborns[self.year] = 0
        self.ended[:] = self.people
        children = self._advance(self.ended, self.arrivals)
        least = _NEGLIGIBLE * np.abs(children).sum()
        while np.abs(children).sum() > least:
            expected.newborns[self.year] += children.sum(axis=(0, 1, 3))
            generation, children = children, self._advance(children, self.nobody)
            self.ended[:1] += generation

    def close(self) -> None:
        """Keep the last attempt, and go on to the next year."""
        arrived = self.entrants.arrived(self.year, self.expected.flows.codes, len(self.people))
        self.expected.immigrants.append(arrived)
        self.people = np.roll(self.ended, 1, axis=0)
        self.year += 1
        self._open()

    def _open(self) -> None:
        expected, mesh, cohorts = self.expected, self.mesh, len(self.people)
        # Cohort c is aged c - 1, but for its very last lane, which turns c on this day.
        alive, on_birthday = expected.alive[self.year], self.people[:, -1, :, -1]
        alive[:-1] = self.people[1:, :-1].sum(axis=(1, 3)) + self.people[1:, -1, :, :-1].sum(axis=2)
        alive += on_birthday
        self.arrivals = self.nobody
        if len(self.entrants.immigrants):
            self.arrivals = self.entrants.arrivals(self.year, expected.flows.codes, cohorts)
        start, stop = mesh.spans
        cuts = np.add.outer(np.arange(cohorts) * YEAR, mesh.age_cuts).ravel()
        times = (expected.flows.model.start + self.year) * YEAR + mesh.time_cuts
        self.geometry = Geometry(
            mesh.cells,
            (stop - start) / YEAR,
            len(mesh.age_cuts),
            np.searchsorted(expected.ages, cuts, side="right") - 1,
            np.searchsorted(expected.periods, times, side="right") - 1,
        )

    def _advance(self, people: Floats, arrivals: Arrivals) -> Floats:
        """Advance `people` in place, and return their children as a cohort yet to be born."""
        expected, mesh = self.expected, self.mesh
        shares = expected.flows.broods[1]
        broods, states = shares.shape
        births = np.zeros((*mesh.cells.shape[:2], LANES, broods * LANES))
        tallies = Tallies(expected.exposure, expected.reached, births)
        flat = people.reshape(len(people), mesh.strips, states * LANES)
        advance(flat, self.network, self.geometry, arrivals, self.weights, tallies, self.scratch)
        by_brood = births.reshape(mesh.size * LANES, broods, LANES).swapaxes(0, 1)
        children = shares.T @ (by_brood.reshape(broods, mesh.size * LANES**2) @ mesh.newborns)
        return children.reshape(1, states, mesh.strips, LANES).swapaxes(1, 2).copy()


def _pool_rates(model: Model) -> tuple[Model, Floats]:
    """A copy of the model whose rates are views of one array, and that array."""
    values = np.concatenate([[], *(event.rates.values.ravel() for event in model.events)])
    events, first = [], 0
    for event in model.events:
        own = values[first : first + event.rates.values.size].reshape(event.rates.values.shape)
        events.append(replace(event, rates=replace(event.rates, values=own)))
        first += own.size
    return replace(model, events=tuple(events)), values


def _allocate(flows: Flows, cohorts: int) -> Expected:
    model, states = flows.model, len(flows.codes)
    years, periods = model.stop - model.start, period_edges(model)
    ages = np.union1d(np.arange(cohorts) * YEAR, age_edges(model.events))
    ages = ages[ages < cohorts * YEAR]
    fixed = sum(event.at_age is not None for event in model.events)
    return Expected(
        flows,
        periods,
        ages,
        alive=np.zeros((years + 1, cohorts, states)),
        exposure=np.zeros((len(periods), len(ages), states)),
        reached=np.zeros((len(periods), fixed, states)),
        newborns=np.zeros((years, states)),
        immigrants=[],
    )


def _network(expected: Expected, values: Floats, age_cuts: Ticks) -> Network:
    events = expected.flows.model.events
    by_period = np.zeros((len(expected.periods), len(events)), dtype=np.int64)
    by_age = np.zeros((len(expected.ages), len(events)), dtype=np.int64)
    for number, event in enumerate(events):
        _, _, ages, destinations = flat_rates(event).shape
        by_period[:, number] = band_of(event.rates.periods, expected.periods) * ages * destinations
        by_age[:, number] = band_of(event.rates.ages, expected.ages) * destinations
    channels = _channel_table(expected.flows)
    fixed = {n: from_years(e.at_age) for n, e in enumerate(events) if e.at_age is not None}
    at_age = np.isin(channels[:, EVENT], list(fixed))
    jumps, steady = channels[at_age], channels[~at_age]
    moves = steady[steady[:, DESTINATION] != steady[:, ORIGIN]]
    births = steady[steady[:, BROOD] != NOWHERE]
    births[:, DESTINATION] = births[:, BROOD]
    due = [
        (
            age // YEAR * len(age_cuts) + np.searchsorted(age_cuts, age % YEAR),
            *np.searchsorted(jumps[:, EVENT], [number, number + 1]),
        )
        for number, age in fixed.items()
    ]
    return Network(
        values,
        by_period,
        by_age,
        moves,
        births,
        jumps,
        np.array(due, dtype=np.int64).reshape(-1, 3),
    )


def _channel_table(flows: Flows) -> Integers:
    tables, first = [np.zeros((0, 5), dtype=np.int64)], 0
    for number, event in enumerate(flows.model.events):
        channels, rates = flows.channels[number], flat_rates(event)
        destination = np.searchsorted(flows.codes, channels.destination)
        columns = [
            channels.origin,
            np.where(event.exit, NOWHERE, destination),
            np.full(len(destination), number),
            first + channels.cell * rates[0].size + channels.to,
            flows.broods[0][number],
        ]
        tables.append(np.column_stack(columns))
        first += rates.size
    return np.concatenate(tables)
