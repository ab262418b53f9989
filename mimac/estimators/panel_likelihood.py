"""The likelihood of pairs of waves under rates that are constant within age bands.

Probabilities are carried forwards, and the later wave's likelihood backwards, by uniformisation.
Their product, integrated over a band, gives the expected time in each state and the expected
number of each move, and so the exact score.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mimac.core import ticks
from mimac.core.jit import no_alloc_helper, no_alloc_kernel
from mimac.core.parts import Additive
from mimac.estimators.wave_pairs import WavePairs

_YEAR = ticks.YEAR
_DELTA = 1e-6
_MIN_LIKELIHOOD = 1e-290


@dataclass(frozen=True)
class PanelProcess:
    """The moves that can happen. The last band continues past its upper edge."""

    edges: np.ndarray
    origin: np.ndarray
    destination: np.ndarray
    exact: np.ndarray
    """Whether each state's date of entry is exact."""
    living: np.ndarray
    """Whether each state can be left."""


@dataclass(frozen=True)
class ExpectedSums(Additive):
    """Weighted sums over pairs, by [band, move]. Pieces add up with `+`."""

    log_likelihood: float
    events: np.ndarray
    exposure: np.ndarray
    """The years in the move's origin."""
    information: np.ndarray
    """Minus the second derivatives by the flattened log rates, where asked for."""
    scores: np.ndarray
    """The sum of the scores' outer products, by squared weight, where asked for."""


def expected_sums(
    waves: WavePairs, stratum: int, process: PanelProcess, rates: np.ndarray, second_order: bool
) -> ExpectedSums:
    """One piece's sums at `rates` [band, move], with the two matrices if `second_order`."""
    selected, states = waves.in_stratum(stratum), len(process.exact)
    years = (selected.stop - selected.start).max(initial=0) / ticks.YEAR
    max_jumps = float(rates.sum(axis=1).max()) * years * 1.01
    terms = int(max_jumps + 12 * np.sqrt(max_jumps)) + states + 30
    totals, matrices = np.zeros((2, *rates.shape)), np.zeros((2, *[rates.size * second_order] * 2))
    work = (np.empty((terms, states)), np.empty(terms), np.empty((len(rates) + 3, states)))
    columns = (selected.start, selected.stop, selected.origin, selected.destination, selected.sums)
    pairs = tuple(np.array(column) for column in columns)
    model = tuple(np.array(column) for column in vars(process).values())
    per_pair = (np.empty_like(totals), np.empty(rates.size))
    rates = np.array(rates, order="C")
    log_likelihood = _sum_pairs(pairs, model, rates, work, per_pair, totals, matrices)
    return ExpectedSums(log_likelihood, totals[0], totals[1], matrices[0], matrices[1])


@no_alloc_kernel
def _sum_pairs(
    pairs: Any, model: Any, rates: Any, work: Any, per_pair: Any, totals: Any, matrices: Any
) -> float:
    start, stop, origin, destination, sums = pairs
    edges, (bands, moves), (expected, score) = model[0], rates.shape, per_pair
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
        # The first pass uses the rates as given. Each later one perturbs one rate of these bands.
        for varied in range(low - 1, high if matrices.shape[1] else low):
            plain = varied < low
            changed = (first, 0) if plain else (varied // moves, varied % moves)
            rate = rates[changed]
            rates[changed] = rate if plain else rate * (1 + _DELTA)
            likelihood = _pair_likelihood(pair, model, rates, work, expected)
            total += sums[row, 1] * math.log(likelihood) if plain else 0.0
            for band in range(first, last + 1):
                for move in range(moves):
                    cell = band * moves + move
                    slope = expected[0, band, move] - rates[band, move] * expected[1, band, move]
                    if plain:
                        score[cell] = slope
                        totals[0, band, move] += sums[row, 1] * expected[0, band, move]
                        totals[1, band, move] += sums[row, 1] * expected[1, band, move]
                    else:
                        matrices[0, varied, cell] += sums[row, 1] * (score[cell] - slope) / _DELTA
                        matrices[1, varied, cell] += sums[row, 2] * score[varied] * score[cell]
            rates[changed] = rate
    return total


@no_alloc_helper
def _pair_likelihood(pair: Any, model: Any, rates: Any, work: Any, expected: Any) -> float:
    """One pair's likelihood. `expected` gets its expected events and exposure by band."""
    _, _, earlier, later, first, last = pair
    _, origin, destination, exact, living = model
    powers, poisson, vectors = work
    states, moves = len(exact), len(origin)
    backward, partial = len(vectors) - 1, len(vectors) - 2
    for state in range(states):
        vectors[first, state] = state == earlier
    terms, jump_rate = 0, 0.0
    for band in range(first, last + 1):
        terms, jump_rate = _uniformise(pair, band, model, rates, work)
        for state in range(states):
            reached = 0.0
            for term in range(terms):
                reached += poisson[term] * powers[term, state]
            vectors[band + 1, state] = reached
    dated = later >= 0 and exact[later]
    for state in range(states):
        vectors[backward, state] = living[state] if later < 0 else (state == later and not dated)
    for move in range(moves):
        if dated and destination[move] == later:
            vectors[backward, origin[move]] = rates[last, move]
    likelihood = _MIN_LIKELIHOOD
    for state in range(states):
        likelihood += vectors[last + 1, state] * vectors[backward, state]
    for band in range(last, first - 1, -1):
        if band < last:
            terms, jump_rate = _uniformise(pair, band, model, rates, work)
        for move in range(moves):
            expected[0, band, move] = expected[1, band, move] = 0.0
        for state in range(states):
            vectors[partial, state] = poisson[terms - 1] * vectors[backward, state]
        for term in range(terms - 2, -1, -1):
            # The row of powers that is no longer needed takes the next vector.
            for state in range(states):
                powers[term + 1, state] = vectors[partial, state]
                vectors[partial, state] += poisson[term] * vectors[backward, state]
            for move in range(moves):
                stay, leave = powers[term + 1, origin[move]], powers[term + 1, destination[move]]
                expected[0, band, move] += powers[term, origin[move]] * leave
                expected[1, band, move] += powers[term, origin[move]] * stay
                vectors[partial, origin[move]] += rates[band, move] / jump_rate * (leave - stay)
        for state in range(states):
            vectors[backward, state] = vectors[partial, state]
        for move in range(moves):
            expected[0, band, move] *= rates[band, move] / (jump_rate * likelihood)
            expected[1, band, move] /= jump_rate * likelihood
    for move in range(moves):
        if dated and destination[move] == later:
            density = vectors[last + 1, origin[move]] * rates[last, move]
            expected[0, last, move] += density / likelihood
    return likelihood


@no_alloc_helper
def _uniformise(pair: Any, band: int, model: Any, rates: Any, work: Any) -> tuple[int, float]:
    """For a pair's time in one band: Poisson weights, and the probabilities after each jump."""
    start, stop, _, _, first, last = pair
    edges, origin, destination, exact, _ = model
    powers, poisson, vectors = work
    span = (stop if band == last else edges[band + 1]) - (start if band == first else edges[band])
    jump_rate = 1e-9
    for move in range(len(origin)):
        jump_rate += rates[band, move]
    mean = jump_rate * span / _YEAR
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
            flow = powers[term, origin[move]] * rates[band, move] / jump_rate
            powers[term + 1, origin[move]] -= flow
            powers[term + 1, destination[move]] += flow
    return terms + 1, jump_rate
