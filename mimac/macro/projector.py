"""Arrange a model's arrays for the kernel, and project the population year by year."""

from dataclasses import replace

import numpy as np

from mimac.core.arrays import Floats, Integers
from mimac.core.ticks import YEAR, Ticks, from_years
from mimac.macro.cohort_kernel import (
    BIRTH_GROUP,
    DESTINATION,
    EVENT,
    ORIGIN,
    GridArrays,
    Scratch,
    TransitionTables,
    YearSums,
    advance,
    aligned_zeros,
)
from mimac.macro.entrants import Entrants, ImmigrantLines
from mimac.macro.expected_counts import ExpectedCounts
from mimac.macro.lexis_grid import NODES, age_edges, band_of, period_edges
from mimac.macro.poisson_weights import PoissonWeights
from mimac.macro.reachable_states import NOWHERE, ReachableStates, flat_rates
from mimac.model.model import Model

# Where newborns can give birth, their generations are followed until one is this much smaller.
_NEGLIGIBLE = 1e-15


class Projector:
    """A projection in progress. A year may be projected several times before it is finished.

    The rates in `expected` are views of the kernel's, so a calibration can change them.
    """

    def __init__(self, model: Model, entrants: Entrants, weights: PoissonWeights) -> None:
        model, values = _pool_rates(model)
        reachable = ReachableStates.from_entered(model, entrants.states)
        self.entrants, self.grid, self.weights, self.year = entrants, entrants.grid, weights, 0
        cohorts, states = entrants.cohorts(model.stop - model.start), len(reachable.codes)
        self.expected = _allocate(reachable, cohorts)
        self.tables = _transition_tables(self.expected, values, self.grid.age_cuts)
        self.scratch = Scratch.allocate(self.tables, states, reachable.birth_groups[1].shape[0])
        self.people = np.zeros((cohorts, self.grid.strips, states, NODES))
        entered = np.searchsorted(reachable.codes, entrants.codes)
        self.people[: entrants.base.shape[1], :, entered] = np.moveaxis(entrants.base, 0, 2)
        self.at_year_end = aligned_zeros(*self.people.shape)
        self.no_arrivals = entrants.arrivals(-1, reachable.codes, cohorts)
        self._begin_year()

    def project_year(self) -> None:
        """Project the current year with the rates as they now are."""
        expected, bands = self.expected, self.expected.bands_in(self.year)
        expected.exposure[bands] = expected.reached[bands] = expected.newborns[self.year] = 0
        self.at_year_end[:] = self.people
        children = self._advance(self.at_year_end, self.arrivals)
        least = _NEGLIGIBLE * np.abs(children).sum()
        while np.abs(children).sum() > least:
            expected.newborns[self.year] += children.sum(axis=(0, 1, 3))
            generation, children = children, self._advance(children, self.no_arrivals)
            self.at_year_end[:1] += generation

    def finish_year(self) -> None:
        """Keep the year's latest projection, and go on to the next year."""
        arrived = self.entrants.arrived(self.year, self.expected.reachable.codes, len(self.people))
        self.expected.immigrants.append(arrived)
        self.people = np.roll(self.at_year_end, 1, axis=0)
        self.year += 1
        self._begin_year()

    def _begin_year(self) -> None:
        expected, grid, cohorts = self.expected, self.grid, len(self.people)
        # Cohort c is aged c - 1, except for its very last node, which turns c on this day.
        alive, on_birthday = expected.alive[self.year], self.people[:, -1, :, -1]
        alive[:-1] = self.people[1:, :-1].sum(axis=(1, 3)) + self.people[1:, -1, :, :-1].sum(axis=2)
        alive += on_birthday
        self.arrivals = self.no_arrivals
        if len(self.entrants.immigrants):
            self.arrivals = self.entrants.arrivals(self.year, expected.reachable.codes, cohorts)
        start, stop = grid.spans
        cuts = np.add.outer(np.arange(cohorts) * YEAR, grid.age_cuts).ravel()
        times = (expected.reachable.model.start + self.year) * YEAR + grid.time_cuts
        self.grid_arrays = GridArrays(
            grid.cells,
            (stop - start) / YEAR,
            len(grid.age_cuts),
            np.searchsorted(expected.ages, cuts, side="right") - 1,
            np.searchsorted(expected.periods, times, side="right") - 1,
        )

    def _advance(self, people: Floats, arrivals: ImmigrantLines) -> Floats:
        """Advance `people` in place, and return their children as a cohort yet to be born."""
        expected, grid = self.expected, self.grid
        shares = expected.reachable.birth_groups[1]
        birth_groups, states = shares.shape
        births = np.zeros((*grid.cells.shape[:2], NODES, birth_groups * NODES))
        sums = YearSums(expected.exposure, expected.reached, births)
        flat = people.reshape(len(people), grid.strips, states * NODES)
        advance(flat, self.tables, self.grid_arrays, arrivals, self.weights, sums, self.scratch)
        by_group = births.reshape(grid.size * NODES, birth_groups, NODES).swapaxes(0, 1)
        children = shares.T @ (by_group.reshape(birth_groups, grid.size * NODES**2) @ grid.newborns)
        return children.reshape(1, states, grid.strips, NODES).swapaxes(1, 2).copy()


def _pool_rates(model: Model) -> tuple[Model, Floats]:
    """A copy of the model whose rates are views of one array, and that array."""
    values = np.concatenate([[], *(event.rates.values.ravel() for event in model.events)])
    events, first = [], 0
    for event in model.events:
        view = values[first : first + event.rates.values.size].reshape(event.rates.values.shape)
        events.append(replace(event, rates=replace(event.rates, values=view)))
        first += view.size
    return replace(model, events=tuple(events)), values


def _allocate(reachable: ReachableStates, cohorts: int) -> ExpectedCounts:
    model, states = reachable.model, len(reachable.codes)
    years, periods = model.stop - model.start, period_edges(model)
    ages = np.union1d(np.arange(cohorts) * YEAR, age_edges(model.events))
    ages = ages[ages < cohorts * YEAR]
    fixed = sum(event.at_age is not None for event in model.events)
    return ExpectedCounts(
        reachable,
        periods,
        ages,
        alive=np.zeros((years + 1, cohorts, states)),
        exposure=np.zeros((len(periods), len(ages), states)),
        reached=np.zeros((len(periods), fixed, states)),
        newborns=np.zeros((years, states)),
        immigrants=[],
    )


def _transition_tables(
    expected: ExpectedCounts, values: Floats, age_cuts: Ticks
) -> TransitionTables:
    events = expected.reachable.model.events
    by_period = np.zeros((len(expected.periods), len(events)), dtype=np.int64)
    by_age = np.zeros((len(expected.ages), len(events)), dtype=np.int64)
    for number, event in enumerate(events):
        _, _, ages, destinations = flat_rates(event).shape
        by_period[:, number] = band_of(event.rates.periods, expected.periods) * ages * destinations
        by_age[:, number] = band_of(event.rates.ages, expected.ages) * destinations
    transitions = _transition_rows(expected.reachable)
    fixed = {n: from_years(e.at_age) for n, e in enumerate(events) if e.at_age is not None}
    at_age = np.isin(transitions[:, EVENT], list(fixed))
    at_fixed_age, continuous = transitions[at_age], transitions[~at_age]
    moves = continuous[continuous[:, DESTINATION] != continuous[:, ORIGIN]]
    births = continuous[continuous[:, BIRTH_GROUP] != NOWHERE]
    births[:, DESTINATION] = births[:, BIRTH_GROUP]
    due = [
        (
            age // YEAR * len(age_cuts) + np.searchsorted(age_cuts, age % YEAR),
            *np.searchsorted(at_fixed_age[:, EVENT], [number, number + 1]),
        )
        for number, age in fixed.items()
    ]
    due_table = np.array(due, dtype=np.int64).reshape(-1, 3)
    return TransitionTables(values, by_period, by_age, moves, births, at_fixed_age, due_table)


def _transition_rows(reachable: ReachableStates) -> Integers:
    tables, first = [np.zeros((0, 5), dtype=np.int64)], 0
    for number, event in enumerate(reachable.model.events):
        transitions, rates = reachable.transitions[number], flat_rates(event)
        destination = np.searchsorted(reachable.codes, transitions.destination)
        columns = [
            transitions.origin,
            np.where(event.exit, NOWHERE, destination),
            np.full(len(destination), number),
            first + transitions.cell * rates[0].size + transitions.to,
            reachable.birth_groups[0][number],
        ]
        tables.append(np.column_stack(columns))
        first += rates.size
    return np.concatenate(tables)
