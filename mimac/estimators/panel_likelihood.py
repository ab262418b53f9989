"""The likelihood of pairs of waves under rates that are constant within age bands.

Probabilities are carried forwards, and the chance of the later wave backwards, by uniformisation.
Their product, integrated over a band, gives the expected time in each state and the expected
number of each move, and so the exact score.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mimac.core import ticks
from mimac.core.jit import bare, bare_kernel
from mimac.core.parts import Additive
from mimac.estimators.waves import Waves

_YEAR = ticks.YEAR
_NUDGE = 1e-6
_IMPOSSIBLE = 1e-290


@dataclass(frozen=True)
class Process:
    """The moves that can happen. The last band runs on past its upper edge."""

    edges: np.ndarray
    origin: np.ndarray
    destination: np.ndarray
    exact: np.ndarray
    """Whether each state's date of entry is exact."""
    living: np.ndarray
    """Whether each state can be left."""


@dataclass(frozen=True)
class Expected(Additive):
    """Weighted sums over pairs, by [band, move]. Pieces add up with `+`."""

    log_likelihood: float
    events: np.ndarray
    exposure: np.ndarray
    """The years in the move's origin."""
    information: np.ndarray
    """Minus the second derivatives by the flattened log rates, where asked for."""
    scores: np.ndarray
    """The sum of the scores' outer products, by squared weight, where asked for."""


def expect(waves: Waves, stratum: int, process: Process, rates: np.ndarray, bend: bool) -> Expected:
    """One piece's sums at `rates` [band, move], with the second-order ones if `bend`."""
    own, states = waves.of_stratum(stratum), len(process.exact)
    years = (own.stop - own.start).max(initial=0) / ticks.YEAR
    most = float(rates.sum(axis=1).max()) * years * 1.01
    terms = int(most + 12 * np.sqrt(most)) + states + 30
    totals, matrices = np.zeros((2, *rates.shape)), np.zeros((2, *[rates.size * bend] * 2))
    work = (np.empty((terms, states)), np.empty(terms), np.empty((len(rates) + 3, states)))
    columns = (own.start, own.stop, own.origin, own.destination, own.sums)
    pairs = tuple(np.array(column) for column in columns)
    model = tuple(np.array(column) for column in vars(process).values())
    each = (np.empty_like(totals), np.empty(rates.size))
    log_likelihood = _sum_pairs(
        pairs, model, np.array(rates, order="C"), work, each, totals, matrices
    )
    return Expected(log_likelihood, totals[0], totals[1], matrices[0], matrices[1])


@bare_kernel
def _sum_pairs(
    pairs: Any, model: Any, rates: Any, work: Any, each: Any, totals: Any, matrices: Any
) -> float:
    start, stop, origin, destination, sums = pairs
    edges, (bands, moves), (found, score) = model[0], rates.shape, each
    total = 0.0
    for row in range(len(start)):
        first = 0
        while first + 1 < bands and edges[first + 1] <= start[row]:
            first += 1
        last = first
        while last + 1 < bands and edges[last + 1] < stop[row]:
            last += 1
        pair = (start[row], stop[row], origin[row], destination[row], first, last)
        low, high = first * moves, (last + 1) * moves
        # The first turn takes the rates as they are. Each later one nudges a rate that it meets.
        for nudged in range(low - 1, high if matrices.shape[1] else low):
            plain = nudged < low
            band, move = (first, 0) if plain else (nudged // moves, nudged % moves)
            rate = rates[band, move]
            rates[band, move] = rate if plain else rate * (1 + _NUDGE)
            chance = _pair(pair, model, rates, work, found)
            total += sums[row, 1] * math.log(chance) if plain else 0.0
            for at in range(first, last + 1):
                for of in range(moves):
                    cell, slope = (
                        at * moves + of,
                        found[0, at, of] - rates[at, of] * found[1, at, of],
                    )
                    if plain:
                        score[cell] = slope
                        totals[0, at, of] += sums[row, 1] * found[0, at, of]
                        totals[1, at, of] += sums[row, 1] * found[1, at, of]
                    else:
                        matrices[0, nudged, cell] += sums[row, 1] * (score[cell] - slope) / _NUDGE
                        matrices[1, nudged, cell] += sums[row, 2] * score[nudged] * score[cell]
            rates[band, move] = rate
    return total


@bare
def _pair(pair: Any, model: Any, rates: Any, work: Any, found: Any) -> float:
    """One pair's likelihood. `found` gets its expected events and exposure by band."""
    _, _, seen, later, first, last = pair
    _, origin, destination, exact, living = model
    powers, poisson, vectors = work
    states, moves = len(exact), len(origin)
    ahead, carried = len(vectors) - 1, len(vectors) - 2
    for state in range(states):
        vectors[first, state] = state == seen
    terms, speed = 0, 0.0
    for band in range(first, last + 1):
        terms, speed = _expand(pair, band, model, rates, work)
        for state in range(states):
            reached = 0.0
            for term in range(terms):
                reached += poisson[term] * powers[term, state]
            vectors[band + 1, state] = reached
    dated = later >= 0 and exact[later]
    for state in range(states):
        vectors[ahead, state] = living[state] if later < 0 else (state == later and not dated)
    for move in range(moves):
        if dated and destination[move] == later:
            vectors[ahead, origin[move]] = rates[last, move]
    chance = _IMPOSSIBLE
    for state in range(states):
        chance += vectors[last + 1, state] * vectors[ahead, state]
    for band in range(last, first - 1, -1):
        if band < last:
            terms, speed = _expand(pair, band, model, rates, work)
        for move in range(moves):
            found[0, band, move] = found[1, band, move] = 0.0
        for state in range(states):
            vectors[carried, state] = poisson[terms - 1] * vectors[ahead, state]
        for term in range(terms - 2, -1, -1):
            # The row of powers that is no longer needed takes the next vector.
            for state in range(states):
                powers[term + 1, state] = vectors[carried, state]
                vectors[carried, state] += poisson[term] * vectors[ahead, state]
            for move in range(moves):
                stay, leave = powers[term + 1, origin[move]], powers[term + 1, destination[move]]
                found[0, band, move] += powers[term, origin[move]] * leave
                found[1, band, move] += powers[term, origin[move]] * stay
                vectors[carried, origin[move]] += rates[band, move] / speed * (leave - stay)
        for state in range(states):
            vectors[ahead, state] = vectors[carried, state]
        for move in range(moves):
            found[0, band, move] *= rates[band, move] / (speed * chance)
            found[1, band, move] /= speed * chance
    for move in range(moves):
        if dated and destination[move] == later:
            found[0, last, move] += vectors[last + 1, origin[move]] * rates[last, move] / chance
    return chance


@bare
def _expand(pair: Any, band: int, model: Any, rates: Any, work: Any) -> tuple[int, float]:
    """For a pair's time in one band: Poisson weights, and the probabilities after each jump."""
    start, stop, _, _, first, last = pair
    edges, origin, destination, exact, _ = model
    powers, poisson, vectors = work
    span = (stop if band == last else edges[band + 1]) - (start if band == first else edges[band])
    speed = 1e-9
    for move in range(len(origin)):
        speed += rates[band, move]
    mean = speed * span / _YEAR
    # Starting from the mode keeps the weights in range however large the mean is.
    terms = int(mean)
    poisson[terms] = total = 1.0
    for term in range(terms, 0, -1):
        poisson[term - 1] = poisson[term] * term / mean
        total += poisson[term - 1]
    while terms <= len(exact) or poisson[terms] > 1e-15:
        terms += 1
        poisson[terms] = poisson[terms - 1] * mean / terms
        total += poisson[terms]
    for term in range(terms + 1):
        poisson[term] /= total
    for state in range(len(exact)):
        powers[0, state] = vectors[band, state]
    for term in range(terms):
        for state in range(len(exact)):
            powers[term + 1, state] = powers[term, state]
        for move in range(len(origin)):
            flow = powers[term, origin[move]] * rates[band, move] / speed
            powers[term + 1, origin[move]] -= flow
            powers[term + 1, destination[move]] += flow
    return terms + 1, speed
