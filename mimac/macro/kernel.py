"""Advance every cohort through one year. Vectors hold a state's eight lanes side by side."""

from typing import NamedTuple

import numpy as np

from mimac.core.jit import inline, kernel
from mimac.macro.entrants import Arrivals
from mimac.macro.mesh import AGE, LANES, ORDER, SLAB, START, START_SLOPE, STOP, STOP_SLOPE, Indices
from mimac.macro.poisson import Weights
from mimac.model.model import Floats

ORIGIN, DESTINATION, EVENT, OFFSET, BROOD = range(5)


class Network(NamedTuple):
    """A channel's rate is `values` at its offset, plus its event's for the period and the age."""

    values: Floats
    period_offsets: Indices
    age_offsets: Indices
    moves: Indices
    """The channels that leave a state, sorted by destination. Exits come first."""
    births: Indices
    jumps: Indices
    """The channels of events at a fixed age, sorted by event."""
    due: Indices
    """For each such event: the age cut at which it is due, and the range of its channels."""


class Geometry(NamedTuple):
    """The mesh, and the bands in which its cells lie."""

    cells: Indices
    lengths: Floats
    """Years, by strip, cell and lane."""
    cuts: int
    """Age cuts in a year of age."""
    ages: Indices
    """The age band that follows each age cut, from birth on."""
    periods: Indices
    """The period band that follows each of the year's time cuts."""


class Tallies(NamedTuple):
    """What a year adds to."""

    exposure: Floats
    """By period band, age band and state."""
    reached: Floats
    """Those who are due for an event at a fixed age, by period band, event and state."""
    births: Floats
    """By strip, cell, moment and (brood, lane)."""


class _Chain(NamedTuple):
    """A cell's channels that have a rate: the moves by destination, and the births."""

    leaving: Floats
    first: Indices
    origin: Indices
    rate: Floats
    mother: Indices
    brood: Indices
    fertility: Floats


@kernel
def advance(
    population: Floats,
    network: Network,
    geometry: Geometry,
    arrivals: Arrivals,
    weights: Weights,
    tallies: Tallies,
) -> None:
    """Move `population`, by cohort, strip and (state, lane), to the end of the year in place."""
    cohorts, strips, size = population.shape
    moves, births = len(network.moves), len(network.births)
    chain = _Chain(
        np.zeros(size // LANES),
        np.zeros(size // LANES + 1, np.int64),
        np.zeros(moves, np.int64),
        np.zeros(moves),
        np.zeros(births, np.int64),
        np.zeros(births, np.int64),
        np.zeros(births),
    )
    work, source = np.zeros((3, size)), np.zeros((ORDER, size))
    for cohort in range(cohorts):
        for strip in range(strips):
            people, place = population[cohort, strip], cohort * strips + strip
            for index in range(geometry.cells.shape[1]):
                cell, born = geometry.cells[strip, index], tallies.births[strip, index]
                cut = (cohort - 1) * geometry.cuts + cell[AGE]
                if cut < 0:
                    continue
                arriving = _deposit(arrivals, place, cell, source)
                if not arriving and _empty(people):
                    continue
                period, age = geometry.periods[cell[SLAB]], geometry.ages[cut]
                for event in range(len(network.due)):
                    if cell[START_SLOPE] == 1 and network.due[event, 0] == cut:
                        reached = tallies.reached[period, event]
                        _jump(people, network, event, period, age, reached, born[ORDER], work[0])
                fertile = _gather(network, period, age, chain)
                lengths, exposure = geometry.lengths[strip, index], tallies.exposure[period, age]
                _cross(people, chain, fertile, lengths, source, arriving, weights, born, work)
                for state in range(len(exposure)):
                    for lane in range(LANES):
                        exposure[state] += lengths[lane] * work[2, state * LANES + lane]


@inline
def _empty(people: Floats) -> bool:
    index = 0
    while index < len(people) and people[index] == 0:
        index += 1
    return index == len(people)


@kernel
def _add(total: Floats, weight: float, part: Floats) -> None:
    for index in range(len(total)):
        total[index] += weight * part[index]


@kernel
def _gather(network: Network, period: int, age: int, chain: _Chain) -> int:
    """Fill the chain with a cell's rates, and return how many channels give births."""
    values, moves, births = network.values, network.moves, network.births
    by_period, by_age = network.period_offsets[period], network.age_offsets[age]
    leaving, first, origin, rates, mother, brood, fertility = chain
    leaving.fill(0)
    first.fill(0)
    count = 0
    for row in range(len(moves)):
        event = moves[row, EVENT]
        rate = values[moves[row, OFFSET] + by_period[event] + by_age[event]]
        leaving[moves[row, ORIGIN]] += rate
        if rate > 0 and moves[row, DESTINATION] >= 0:
            origin[count], rates[count] = moves[row, ORIGIN] * LANES, rate
            count += 1
            first[moves[row, DESTINATION] + 1] = count
    for state in range(len(leaving)):
        first[state + 1] = max(first[state + 1], first[state])
    count = 0
    for row in range(len(births)):
        event = births[row, EVENT]
        rate = values[births[row, OFFSET] + by_period[event] + by_age[event]]
        if rate > 0:
            mother[count], brood[count] = births[row, ORIGIN] * LANES, births[row, BROOD] * LANES
            fertility[count] = rate
            count += 1
    return count


@kernel
def _cross(
    people: Floats,
    chain: _Chain,
    fertile: int,
    lengths: Floats,
    source: Floats,
    arriving: bool,
    weights: Weights,
    born: Floats,
    work: Floats,
) -> None:
    """Take `people` across a cell. Their mean number while in it is left in `work[2]`."""
    fastest = longest = 0.0
    for rate in chain.leaving:
        fastest = max(fastest, rate)
    for length in lengths:
        longest = max(longest, length)
    rung = 0
    while weights.means[rung] < fastest * longest:
        rung += 1
    now, following, mean = work[0], work[1], work[2]
    flow = np.zeros(born.shape[1] if fertile else 0)
    for index in range(len(people)):
        now[index], people[index], mean[index] = people[index], 0.0, 0.0
    for step in range(weights.steps[rung, int(arriving)]):
        _add(people, weights.end[rung, step], now)
        _add(mean, weights.moments[rung, step, 0], now)
        if fertile:
            _bear(now, chain, fertile, flow)
            for moment in range(ORDER):
                _add(born[moment], weights.moments[rung, step, moment], flow)
        _step(now, chain, lengths, 1 / weights.means[rung], following)
        if arriving:
            for moment in range(ORDER):
                _add(following, weights.arrivals[rung, step, moment], source[moment])
        now, following = following, now


@kernel
def _step(now: Floats, chain: _Chain, lengths: Floats, scale: float, following: Floats) -> None:
    """One step of the uniformised chain. The lanes are spelled out to stay in registers."""
    leaving, first, origin, rates = chain.leaving, chain.first, chain.origin, chain.rate
    u = np.uint64
    h0, h1, h2, h3 = lengths[0] * scale, lengths[1] * scale, lengths[2] * scale, lengths[3] * scale
    h4, h5, h6, h7 = lengths[4] * scale, lengths[5] * scale, lengths[6] * scale, lengths[7] * scale
    for state in range(len(leaving)):
        a0 = a1 = a2 = a3 = a4 = a5 = a6 = a7 = 0.0
        for entry in range(u(first[state]), u(first[state + 1])):
            at, rate = u(origin[entry]), rates[entry]
            a0 += rate * now[at]
            a1 += rate * now[at + u(1)]
            a2 += rate * now[at + u(2)]
            a3 += rate * now[at + u(3)]
            a4 += rate * now[at + u(4)]
            a5 += rate * now[at + u(5)]
            a6 += rate * now[at + u(6)]
            a7 += rate * now[at + u(7)]
        gains, shares = (a0, a1, a2, a3, a4, a5, a6, a7), (h0, h1, h2, h3, h4, h5, h6, h7)
        for lane in range(LANES):
            at = u(state * LANES + lane)
            following[at] = now[at] + shares[lane] * (gains[lane] - leaving[state] * now[at])


@kernel
def _bear(now: Floats, chain: _Chain, fertile: int, flow: Floats) -> None:
    flow.fill(0)
    for entry in range(fertile):
        mother, brood, rate = chain.mother[entry], chain.brood[entry], chain.fertility[entry]
        for lane in range(LANES):
            flow[np.uint64(brood + lane)] += rate * now[np.uint64(mother + lane)]


@kernel
def _jump(
    people: Floats,
    network: Network,
    due: int,
    period: int,
    age: int,
    reached: Floats,
    born: Floats,
    before: Floats,
) -> None:
    """An event at a fixed age."""
    for index in range(len(people)):
        before[index] = people[index]
        reached[index // LANES] += people[index]
    for row in range(network.due[due, 1], network.due[due, 2]):
        channel = network.jumps[row]
        event = channel[EVENT]
        offset = network.period_offsets[period, event] + network.age_offsets[age, event]
        for lane in range(LANES):
            count = (
                network.values[channel[OFFSET] + offset] * before[channel[ORIGIN] * LANES + lane]
            )
            people[channel[ORIGIN] * LANES + lane] -= count
            if channel[DESTINATION] >= 0:
                people[channel[DESTINATION] * LANES + lane] += count
            if channel[BROOD] >= 0:
                born[channel[BROOD] * LANES + lane] += count


@kernel
def _deposit(arrivals: Arrivals, place: int, cell: Indices, source: Floats) -> bool:
    """The Legendre moments of the arrivals in a cell, and whether there are any."""
    first_line, times, lanes, shape, first_row, states, counts = arrivals
    if first_line[place] == first_line[place + 1]:
        return False
    source.fill(0)
    found, moments, values = False, np.zeros(ORDER), np.zeros((2, ORDER + 1))
    for line in range(first_line[place], first_line[place + 1]):
        phase, early, late = times[line, 0], times[line, 1], times[line, 2]
        start, stop = cell[START] - cell[START_SLOPE] * phase, cell[STOP] - cell[STOP_SLOPE] * phase
        if early >= stop or late < start or (late == start and early < late) or start == stop:
            continue
        found = True
        _legendre((max(early, start) - start) / (stop - start), values[0])
        _legendre((min(late, stop) - start) / (stop - start), values[1])
        for moment in range(ORDER):
            moments[moment] = values[0, moment]
            if late > early:
                rise = values[1, moment + 1] - values[0, moment + 1]
                if moment > 0:
                    rise -= values[1, moment - 1] - values[0, moment - 1]
                moments[moment] = rise / (4 * moment + 2) * (stop - start) / (late - early)
        for row in range(first_row[shape[line]], first_row[shape[line] + 1]):
            for moment in range(ORDER):
                count = counts[row] * moments[moment]
                for lane in range(LANES):
                    source[moment, np.uint64(states[row] * LANES + lane)] += (
                        count * lanes[line, lane]
                    )
    return found


@kernel
def _legendre(place: float, values: Floats) -> None:
    values[0], values[1] = 1.0, 2 * place - 1
    for n in range(1, ORDER):
        values[n + 1] = ((2 * n + 1) * values[1] * values[n] - n * values[n - 1]) / (n + 1)
