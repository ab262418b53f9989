"""Advance every cohort through one year. Vectors hold a state's eight nodes side by side."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mimac.core.arrays import Floats, Integers
from mimac.core.intrinsics import add_vector
from mimac.core.jit import no_alloc_helper, no_alloc_kernel
from mimac.macro.entrants import ImmigrantLines
from mimac.macro.lexis_grid import AGE, NODES, ORDER, PERIOD, START, START_SLOPE, STOP, STOP_SLOPE
from mimac.macro.poisson_weights import PoissonWeights

ORIGIN, DESTINATION, EVENT, OFFSET, BIRTH_GROUP = range(5)

_ActiveRates = tuple[Integers, Integers, Floats]
"""Where transitions start and end in a vector, and their rates. An exit ends below 0."""
_Offsets = tuple[Integers, Integers]


def aligned_zeros(*shape: int) -> Floats:
    """Zeros in which no state's nodes straddle two cache lines."""
    padded = np.zeros(math.prod(shape) + NODES)
    first = -padded.ctypes.data // padded.itemsize % NODES
    return padded[first : first + math.prod(shape)].reshape(shape)


class TransitionTables(NamedTuple):
    """A transition's rate is in `values`, at its offset plus its event's period and age offsets."""

    values: Floats
    period_offsets: Integers
    age_offsets: Integers
    moves: Integers
    """The transitions that leave a state."""
    births: Integers
    """Those that give births, with the birth group as their destination."""
    at_fixed_age: Integers
    """The transitions of events at a fixed age, sorted by event."""
    due: Integers
    """For each such event: the age cut at which it is due, and the range of its transitions."""


class GridArrays(NamedTuple):
    """The Lexis grid as arrays, with the age and period bands of its cells."""

    cells: Integers
    lengths: Floats
    """Years, by strip, cell and node."""
    cuts: int
    """Age cuts in a year of age."""
    ages: Integers
    """The age band that follows each age cut, from birth on."""
    periods: Integers
    """The period band that follows each of the year's time cuts."""


class YearSums(NamedTuple):
    """The sums to which a year adds."""

    exposure: Floats
    """By period band, age band and state."""
    reached: Floats
    """Those who are due for an event at a fixed age, by period band, event and state."""
    births: Floats
    """By strip, cell, moment and (birth group, node)."""


class Scratch(NamedTuple):
    """The kernel's working memory."""

    vectors: Floats
    """Five vectors for `_cross_cell`."""
    source: Floats
    """The Legendre moments of a cell's arrivals."""
    flow: Floats
    """Births by birth group."""
    polynomials: Floats
    """The Legendre polynomials where a line's arrivals begin and end."""
    moves: _ActiveRates
    births: _ActiveRates

    @classmethod
    def allocate(cls, tables: TransitionTables, states: int, birth_groups: int) -> Scratch:
        moves, births = (
            (np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count))
            for count in (len(tables.moves), len(tables.births))
        )
        vectors = aligned_zeros(5 + ORDER, states * NODES)
        flow = aligned_zeros(birth_groups * NODES)
        return cls(vectors[:5], vectors[5:], flow, np.zeros((2, ORDER + 1)), moves, births)


@no_alloc_kernel
def advance(
    population: Floats,
    tables: TransitionTables,
    grid: GridArrays,
    arrivals: ImmigrantLines,
    weights: PoissonWeights,
    sums: YearSums,
    scratch: Scratch,
) -> None:
    """Move `population`, by cohort, strip and (state, node), to the end of the year in place."""
    cohorts, strips, _ = population.shape
    values = tables.values
    work, source, flow, polynomials, moves, births = scratch
    for cohort in range(cohorts):
        for strip in range(strips):
            people, place = population[cohort, strip], cohort * strips + strip
            for index in range(grid.cells.shape[1]):
                cell, born = grid.cells[strip, index], sums.births[strip, index]
                cut = (cohort - 1) * grid.cuts + cell[AGE]
                if cut < 0:
                    continue
                arriving = _arrival_moments(arrivals, place, cell, source, polynomials)
                if not arriving and _empty(people):
                    continue
                period, age = grid.periods[cell[PERIOD]], grid.ages[cut]
                offsets = tables.period_offsets[period], tables.age_offsets[age]
                # Only a cell that is entered by a birthday or another age cut has a sloping start.
                for event in range(len(tables.due)):
                    if cell[START_SLOPE] == 1 and tables.due[event, 0] == cut:
                        due = tables.at_fixed_age[tables.due[event, 1] : tables.due[event, 2]]
                        reached, at_once = sums.reached[period, event], born[ORDER]
                        _apply_at_age(people, due, values, offsets, reached, at_once, work[0])
                _cross_cell(
                    people,
                    _active_rates(tables.moves, values, offsets, moves),
                    _active_rates(tables.births, values, offsets, births),
                    grid.lengths[strip, index],
                    source[: ORDER * arriving],
                    weights,
                    sums.exposure[period, age],
                    born,
                    work,
                    flow,
                )


@no_alloc_helper
def _empty(people: Floats) -> bool:
    index = 0
    while index < len(people) and people[index] == 0:
        index += 1
    return index == len(people)


@no_alloc_helper
def _clear(values: Floats) -> None:
    for index in range(len(values)):
        values[index] = 0.0


@no_alloc_helper
def _add(total: Floats, weight: float, part: Floats) -> None:
    for at in range(0, len(total), NODES):
        add_vector(total, at, weight, part, at)


@no_alloc_helper
def _flows(total: Floats, active: _ActiveRates, people: Floats) -> None:
    """Set `total` to the flows out of `people`, by destination."""
    origins, destinations, rates = active
    _clear(total)
    for i in range(len(rates)):
        if destinations[i] >= 0:
            add_vector(total, destinations[i], rates[i], people, origins[i])


@no_alloc_helper
def _active_rates(
    transitions: Integers, values: Floats, offsets: _Offsets, buffers: _ActiveRates
) -> _ActiveRates:
    """The transitions that have a rate in a cell."""
    (origins, destinations, rates), (by_period, by_age), count = buffers, offsets, 0
    for row in range(len(transitions)):
        event = transitions[row, EVENT]
        rates[count] = values[transitions[row, OFFSET] + by_period[event] + by_age[event]]
        origins[count] = transitions[row, ORIGIN] * NODES
        destinations[count] = transitions[row, DESTINATION] * NODES
        count += rates[count] > 0
    return origins[:count], destinations[:count], rates[:count]


@no_alloc_helper
def _cross_cell(
    people: Floats,
    moves: _ActiveRates,
    births: _ActiveRates,
    lengths: Floats,
    source: Floats,
    weights: PoissonWeights,
    exposure: Floats,
    born: Floats,
    work: Floats,
    flow: Floats,
) -> None:
    """Take `people` across a cell, by steps of the uniformised chain."""
    now, gains, mean, stays, shares = work[0], work[1], work[2], work[3], work[4]
    level = _uniformise(moves, lengths, weights.means, stays, shares)
    for index in range(len(people)):
        now[index], people[index], mean[index] = people[index], 0.0, 0.0
    for step in range(weights.steps[level, min(len(source), 1)]):
        _add(people, weights.end[level, step], now)
        _add(mean, weights.moments[level, step, 0], now)
        if len(births[0]):
            _flows(flow, births, now)
            for moment in range(ORDER):
                _add(born[moment], weights.moments[level, step, moment], flow)
        _flows(gains, moves, now)
        for index in range(len(now)):
            now[index] = stays[index] * now[index] + shares[index] * gains[index]
        for moment in range(len(source)):
            _add(now, weights.arrivals[level, step, moment], source[moment])
    for index in range(len(mean)):
        exposure[index // NODES] += lengths[index % NODES] * mean[index]


@no_alloc_helper
def _uniformise(
    moves: _ActiveRates, lengths: Floats, means: Floats, stays: Floats, shares: Floats
) -> int:
    """Choose the row of weights. Fill in a step's probability of staying, and its duration."""
    origins, _, rates = moves
    _clear(stays)
    fastest = longest = 0.0
    for i in range(len(rates)):
        stays[origins[i]] += rates[i]
        fastest = max(fastest, stays[origins[i]])
    for length in lengths:
        longest = max(longest, length)
    level = 0
    while means[level] < fastest * longest:
        level += 1
    for at in range(0, len(stays), NODES):
        leaving = stays[at]
        for node in range(NODES):
            shares[at + node] = lengths[node] / means[level] if at == 0 else shares[node]
            stays[at + node] = 1 - leaving * shares[at + node]
    return level


@no_alloc_helper
def _apply_at_age(
    people: Floats,
    transitions: Integers,
    values: Floats,
    offsets: _Offsets,
    reached: Floats,
    born: Floats,
    before: Floats,
) -> None:
    """An event at a fixed age."""
    for index in range(len(people)):
        before[index] = people[index]
        reached[index // NODES] += people[index]
    for row in range(len(transitions)):
        event, origin = transitions[row, EVENT], transitions[row, ORIGIN] * NODES
        chance = values[transitions[row, OFFSET] + offsets[0][event] + offsets[1][event]]
        add_vector(people, origin, -chance, before, origin)
        if transitions[row, DESTINATION] >= 0:
            add_vector(people, transitions[row, DESTINATION] * NODES, chance, before, origin)
        if transitions[row, BIRTH_GROUP] >= 0:
            add_vector(born, transitions[row, BIRTH_GROUP] * NODES, chance, before, origin)


@no_alloc_helper
def _arrival_moments(
    arrivals: ImmigrantLines, place: int, cell: Integers, source: Floats, values: Floats
) -> bool:
    """The Legendre moments of the arrivals in a cell, and whether there are any."""
    first_line, times, nodes, window, first_row, states, counts = arrivals
    if first_line[place] == first_line[place + 1]:
        return False
    for moment in range(ORDER):
        _clear(source[moment])
    any_arrive = False
    for line in range(first_line[place], first_line[place + 1]):
        phase, early, late = times[line, 0], times[line, 1], times[line, 2]
        start, stop = cell[START] - cell[START_SLOPE] * phase, cell[STOP] - cell[STOP_SLOPE] * phase
        if early >= stop or late < start or (late == start and early < late) or start == stop:
            continue
        any_arrive = True
        _legendre((max(early, start) - start) / (stop - start), values[0])
        _legendre((min(late, stop) - start) / (stop - start), values[1])
        for moment in range(ORDER):
            value = values[0, moment]
            if late > early:
                # P[n] integrates to (P[n + 1] - P[n - 1]) / (4n + 2) on [0, 1].
                rise = values[1, moment + 1] - values[0, moment + 1]
                if moment > 0:
                    rise -= values[1, moment - 1] - values[0, moment - 1]
                value = rise / (4 * moment + 2) * (stop - start) / (late - early)
            moments, weights = source[moment], nodes[line]
            for row in range(first_row[window[line]], first_row[window[line] + 1]):
                add_vector(moments, states[row] * NODES, counts[row] * value, weights, 0)
    return any_arrive


@no_alloc_helper
def _legendre(place: float, values: Floats) -> None:
    values[0], values[1] = 1.0, 2 * place - 1
    for n in range(1, ORDER):
        values[n + 1] = ((2 * n + 1) * values[1] * values[n] - n * values[n - 1]) / (n + 1)
