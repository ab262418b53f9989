"""Advance every cohort through one year. Vectors hold a state's eight lanes side by side."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mimac.core.arrays import Floats, Integers
from mimac.core.jit import bare, bare_kernel
from mimac.macro.entrants import Arrivals
from mimac.macro.lanes import add_lanes, aligned
from mimac.macro.mesh import AGE, LANES, ORDER, SLAB, START, START_SLOPE, STOP, STOP_SLOPE
from mimac.macro.poisson import Weights

ORIGIN, DESTINATION, EVENT, OFFSET, BROOD = range(5)

_Links = tuple[Integers, Integers, Floats]
"""Where channels start and end in a vector, and their rates. An exit ends below 0."""
_Offsets = tuple[Integers, Integers]


class Network(NamedTuple):
    """A channel's rate is `values` at its offset, plus its event's for the period and the age."""

    values: Floats
    period_offsets: Integers
    age_offsets: Integers
    moves: Integers
    """The channels that leave a state."""
    births: Integers
    """Those that give births, with the brood as their destination."""
    jumps: Integers
    """The channels of events at a fixed age, sorted by event."""
    due: Integers
    """For each such event: the age cut at which it is due, and the range of its channels."""


class Geometry(NamedTuple):
    """The mesh, and the bands in which its cells lie."""

    cells: Integers
    lengths: Floats
    """Years, by strip, cell and lane."""
    cuts: int
    """Age cuts in a year of age."""
    ages: Integers
    """The age band that follows each age cut, from birth on."""
    periods: Integers
    """The period band that follows each of the year's time cuts."""


class Tallies(NamedTuple):
    """What a year adds to."""

    exposure: Floats
    """By period band, age band and state."""
    reached: Floats
    """Those who are due for an event at a fixed age, by period band, event and state."""
    births: Floats
    """By strip, cell, moment and (brood, lane)."""


class Scratch(NamedTuple):
    """The kernel's working memory."""

    vectors: Floats
    """The five that `_cross` works in."""
    source: Floats
    """The Legendre moments of a cell's arrivals."""
    flow: Floats
    """Births by brood."""
    polynomials: Floats
    """The Legendre polynomials where a line's arrivals begin and end."""
    moves: _Links
    births: _Links

    @classmethod
    def of(cls, network: Network, states: int, broods: int) -> Scratch:
        moves, births = (
            (np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count))
            for count in (len(network.moves), len(network.births))
        )
        vectors, flow = aligned(5 + ORDER, states * LANES), aligned(broods * LANES)
        return cls(vectors[:5], vectors[5:], flow, np.zeros((2, ORDER + 1)), moves, births)


@bare_kernel
def advance(
    population: Floats,
    network: Network,
    geometry: Geometry,
    arrivals: Arrivals,
    weights: Weights,
    tallies: Tallies,
    scratch: Scratch,
) -> None:
    """Move `population`, by cohort, strip and (state, lane), to the end of the year in place."""
    cohorts, strips, _ = population.shape
    work, source, flow, polynomials, moves, births = scratch
    for cohort in range(cohorts):
        for strip in range(strips):
            people, place = population[cohort, strip], cohort * strips + strip
            for index in range(geometry.cells.shape[1]):
                cell, born = geometry.cells[strip, index], tallies.births[strip, index]
                cut = (cohort - 1) * geometry.cuts + cell[AGE]
                if cut < 0:
                    continue
                arriving = _deposit(arrivals, place, cell, source, polynomials)
                if not arriving and _empty(people):
                    continue
                period, age = geometry.periods[cell[SLAB]], geometry.ages[cut]
                offsets = network.period_offsets[period], network.age_offsets[age]
                # Only a cell that is entered by a birthday or another age cut has a sloping start.
                for event in range(len(network.due)):
                    if cell[START_SLOPE] == 1 and network.due[event, 0] == cut:
                        jumps = network.jumps[network.due[event, 1] : network.due[event, 2]]
                        reached = tallies.reached[period, event]
                        _jump(people, jumps, network.values, offsets, reached, born[ORDER], work[0])
                _cross(
                    people,
                    _in_force(network.moves, network.values, offsets, moves),
                    _in_force(network.births, network.values, offsets, births),
                    geometry.lengths[strip, index],
                    source[: ORDER * arriving],
                    weights,
                    tallies.exposure[period, age],
                    born,
                    work,
                    flow,
                )


@bare
def _empty(people: Floats) -> bool:
    index = 0
    while index < len(people) and people[index] == 0:
        index += 1
    return index == len(people)


@bare
def _clear(values: Floats) -> None:
    for index in range(len(values)):
        values[index] = 0.0


@bare
def _add(total: Floats, weight: float, part: Floats) -> None:
    for at in range(0, len(total), LANES):
        add_lanes(total, at, weight, part, at)


@bare
def _send(total: Floats, links: _Links, people: Floats) -> None:
    """Set `total` to what the links carry out of `people`."""
    origins, destinations, rates = links
    _clear(total)
    for link in range(len(rates)):
        if destinations[link] >= 0:
            add_lanes(total, destinations[link], rates[link], people, origins[link])


@bare
def _in_force(channels: Integers, values: Floats, offsets: _Offsets, room: _Links) -> _Links:
    """The channels that have a rate in a cell."""
    (origins, destinations, rates), (by_period, by_age), count = room, offsets, 0
    for row in range(len(channels)):
        event = channels[row, EVENT]
        rates[count] = values[channels[row, OFFSET] + by_period[event] + by_age[event]]
        origins[count] = channels[row, ORIGIN] * LANES
        destinations[count] = channels[row, DESTINATION] * LANES
        count += rates[count] > 0
    return origins[:count], destinations[:count], rates[:count]


@bare
def _cross(
    people: Floats,
    moves: _Links,
    births: _Links,
    lengths: Floats,
    source: Floats,
    weights: Weights,
    exposure: Floats,
    born: Floats,
    work: Floats,
    flow: Floats,
) -> None:
    """Take `people` across a cell, by steps of the uniformised chain."""
    now, gains, mean, stays, shares = work[0], work[1], work[2], work[3], work[4]
    rung = _uniformise(moves, lengths, weights.means, stays, shares)
    for index in range(len(people)):
        now[index], people[index], mean[index] = people[index], 0.0, 0.0
    for step in range(weights.steps[rung, min(len(source), 1)]):
        _add(people, weights.end[rung, step], now)
        _add(mean, weights.moments[rung, step, 0], now)
        if len(births[0]):
            _send(flow, births, now)
            for moment in range(ORDER):
                _add(born[moment], weights.moments[rung, step, moment], flow)
        _send(gains, moves, now)
        for index in range(len(now)):
            now[index] = stays[index] * now[index] + shares[index] * gains[index]
        for moment in range(len(source)):
            _add(now, weights.arrivals[rung, step, moment], source[moment])
    for index in range(len(mean)):
        exposure[index // LANES] += lengths[index % LANES] * mean[index]


@bare
def _uniformise(
    moves: _Links, lengths: Floats, means: Floats, stays: Floats, shares: Floats
) -> int:
    """Choose the rung. Fill in the chance of staying in a step, and the time that a step takes."""
    origins, _, rates = moves
    _clear(stays)
    fastest = longest = 0.0
    for link in range(len(rates)):
        stays[origins[link]] += rates[link]
        fastest = max(fastest, stays[origins[link]])
    for length in lengths:
        longest = max(longest, length)
    rung = 0
    while means[rung] < fastest * longest:
        rung += 1
    for at in range(0, len(stays), LANES):
        leaving = stays[at]
        for lane in range(LANES):
            shares[at + lane] = lengths[lane] / means[rung] if at == 0 else shares[lane]
            stays[at + lane] = 1 - leaving * shares[at + lane]
    return rung


@bare
def _jump(
    people: Floats,
    channels: Integers,
    values: Floats,
    offsets: _Offsets,
    reached: Floats,
    born: Floats,
    before: Floats,
) -> None:
    """An event at a fixed age."""
    for index in range(len(people)):
        before[index] = people[index]
        reached[index // LANES] += people[index]
    for row in range(len(channels)):
        event, origin = channels[row, EVENT], channels[row, ORIGIN] * LANES
        chance = values[channels[row, OFFSET] + offsets[0][event] + offsets[1][event]]
        add_lanes(people, origin, -chance, before, origin)
        if channels[row, DESTINATION] >= 0:
            add_lanes(people, channels[row, DESTINATION] * LANES, chance, before, origin)
        if channels[row, BROOD] >= 0:
            add_lanes(born, channels[row, BROOD] * LANES, chance, before, origin)


@bare
def _deposit(
    arrivals: Arrivals, place: int, cell: Integers, source: Floats, values: Floats
) -> bool:
    """The Legendre moments of the arrivals in a cell, and whether there are any."""
    first_line, times, lanes, shape, first_row, states, counts = arrivals
    if first_line[place] == first_line[place + 1]:
        return False
    for moment in range(ORDER):
        _clear(source[moment])
    found = False
    for line in range(first_line[place], first_line[place + 1]):
        phase, early, late = times[line, 0], times[line, 1], times[line, 2]
        start, stop = cell[START] - cell[START_SLOPE] * phase, cell[STOP] - cell[STOP_SLOPE] * phase
        if early >= stop or late < start or (late == start and early < late) or start == stop:
            continue
        found = True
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
            own, weights = source[moment], lanes[line]
            for row in range(first_row[shape[line]], first_row[shape[line] + 1]):
                add_lanes(own, states[row] * LANES, counts[row] * value, weights, 0)
    return found


@bare
def _legendre(place: float, values: Floats) -> None:
    values[0], values[1] = 1.0, 2 * place - 1
    for n in range(1, ORDER):
        values[n + 1] = ((2 * n + 1) * values[1] * values[n] - n * values[n - 1]) / (n + 1)
