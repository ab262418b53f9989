"""The non-parametric maximum-likelihood distribution of censored and truncated times.

The unknowns are the cumulative hazards at the ends of Turnbull's innermost intervals, the cells.
Node j comes before cell j. The final cell takes all the remaining probability (an infinite hazard).
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, laplacian

from mimac.estimators.censored_times import CensoredTimes
from mimac.estimators.grouped_sums import sum_by_columns
from mimac.rates.grid import MAX_TICK

MAX_ITERATIONS = 20_000
MAX_CELLS_FOR_ERRORS = 4_000
TOLERANCE = 1e-9
# Room between ticks for the open end of an exact time, and for an event just after an entry.
SUBTICKS = 4


@dataclass(frozen=True)
class Distribution:
    """The cells that hold probability, in ticks: the event falls in (after, until]."""

    after: np.ndarray
    until: np.ndarray
    survival: np.ndarray
    """Past each cell but the final one."""
    se: np.ndarray
    complete: bool
    """Whether the final cell is known to hold all the remaining probability."""
    cut_short: bool
    """Whether some persons enter only after the final cell."""
    converged: bool


@dataclass(frozen=True)
class _Likelihood:
    """-survivors . increments + the sum over spans of weight * log(1 - exp(-hazard in the span)).

    An event's interval is a span, and so is a right truncation, with a negative weight.
    """

    survivors: np.ndarray
    first: np.ndarray
    last: np.ndarray
    weight: np.ndarray
    squares: np.ndarray

    def value(self, hazard: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            terms = np.log(-np.expm1(hazard[self.first] - hazard[self.last]))
            return float(self.weight @ terms - self.survivors @ np.diff(hazard))

    def over_cells(self, values: np.ndarray) -> np.ndarray:
        return _span_sums(self.first, self.last, values, len(self.survivors))

    def odds(self, hazard: np.ndarray) -> np.ndarray:
        """The odds of surviving each span."""
        with np.errstate(over="ignore"):
            return 1 / np.expm1(hazard[self.last] - hazard[self.first])

    def self_consistent(self, hazard: np.ndarray) -> tuple[np.ndarray, float]:
        """Turnbull's step, and how far the hazards were from the conditions of a maximum."""
        odds, events = self.odds(hazard), np.maximum(self.weight, 0)
        gain, spanning = self.over_cells(events * odds), self.over_cells(events)
        loss = self.survivors + self.over_cells((events - self.weight) * odds)
        probability, ratio = -np.expm1(-np.diff(hazard)), (gain + spanning) / (loss + spanning)
        distance = np.maximum(ratio - 1, np.minimum(1 - ratio, probability)).max(initial=0)
        probability = np.clip(probability * ratio, 0, 1 - 1e-15)
        return np.append(0, np.cumsum(-np.log1p(-probability))), float(distance)

    def convex_minorant(self, hazard: np.ndarray) -> np.ndarray:
        """A diagonal Newton step, kept monotone. Unlike EM, it can empty and refill cells."""
        odds, nodes = self.odds(hazard), len(hazard)
        score, information = self.weight * odds, np.maximum(self.weight, 0) * odds * (1 + odds)
        gradient = np.bincount(self.last, score, nodes) - np.bincount(self.first, score, nodes)
        gradient += np.diff(self.survivors, prepend=0, append=0)
        curvature = np.bincount(self.last, information, nodes)
        curvature += np.bincount(self.first, information, nodes)
        curvature = np.maximum(curvature, 1e-9 * curvature.max())[1:]
        target = isotonic_regression(hazard[1:] + gradient[1:] / curvature, weights=curvature).x
        step, current = np.append(0, np.maximum(target, 0)) - hazard, self.value(hazard)
        for length in 0.5 ** np.arange(12):
            trial = np.maximum.accumulate(hazard + length * step)
            if current - 1e-14 * abs(current) <= self.value(trial) < np.inf:
                return trial
        return hazard

    def determined(self, filled: np.ndarray) -> np.ndarray:
        """Whether a chain of spans links the hazard past each filled cell to the start.

        If not, probability can pass between that cell and the next at no cost in likelihood.
        """
        node, spans = np.append(0, np.cumsum(filled)), self.weight != 0
        links = (np.ones(spans.sum()), (node[self.first[spans]], node[self.last[spans]]))
        _, part = connected_components(coo_array(links, shape=(node[-1] + 1,) * 2), directed=False)
        return part[1:] == part[0]

    def variance(self, hazard: np.ndarray, filled: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Of the hazard past each filled cell that is `known`, from the observed information."""
        count = int(filled.sum())
        node, odds = np.append(0, np.cumsum(filled)), self.odds(hazard)
        first, last, curvature = node[self.first], node[self.last], odds * (1 + odds)
        if known.all() and (last - first <= 1).all():
            # Each span holds one filled cell, so the increments are independent.
            bread = np.bincount(first, self.weight * curvature, count)
            meat = np.bincount(first, self.squares * curvature, count)
            return np.cumsum(meat[:count] / bread[:count] ** 2)
        if count > MAX_CELLS_FOR_ERRORS:
            return np.full(known.sum(), np.nan)
        bread = _information(first, last, self.weight * curvature, known)
        meat = _information(first, last, self.squares * curvature, known)
        try:
            inverse = np.linalg.inv(bread)
        except np.linalg.LinAlgError:
            return np.full(known.sum(), np.nan)
        return np.einsum("ij,ij->i", inverse @ meat, inverse)


def fit_distribution(times: CensoredTimes) -> Distribution:
    """The estimate for one stratum's observations."""
    entry, lower, upper, cutoff = _half_open(times)
    after, until = _innermost(np.append(lower, cutoff), np.append(upper, entry))
    # Cells are numbered so that an interval (a, b] holds those from node(a) up to node(b).
    entry, lower, upper, cutoff = np.searchsorted(until, [entry, lower, upper, cutoff], "right")
    cells, ones = len(until), np.ones(len(entry))
    passed = _span_sums(entry, lower, ones, cells)
    passed += _span_sums(entry, cutoff, ones * (cutoff < cells), cells)
    final = int(np.argmax(passed == 0))
    likelihood = _likelihood((entry, lower, upper, cutoff), times.sums, final)
    hazard, converged = _maximise(likelihood)
    filled = np.diff(hazard) > TOLERANCE
    known = likelihood.determined(filled)
    survival = np.exp(-hazard[1:][filled][known])
    with np.errstate(invalid="ignore"):
        se = survival * np.sqrt(likelihood.variance(hazard, filled, known))
    shown = np.append(np.flatnonzero(filled), final)
    opens, closes = shown[np.append(True, known)], shown[np.append(known, True)]
    complete = bool(((lower <= final) & (upper > final) & (times.upper < MAX_TICK)).any())
    ends = np.maximum(-(-after[opens] // SUBTICKS), 0), until[closes] // SUBTICKS
    return Distribution(*ends, survival, se, complete, bool((entry > final).any()), converged)


def _half_open(times: CensoredTimes) -> tuple[np.ndarray, ...]:
    """The observations as half-open intervals on a finer scale, where none is empty."""
    exact = times.lower == times.upper
    at_entry = exact & (times.lower == times.entry)
    lower, upper = times.lower * SUBTICKS - (exact & ~at_entry), times.upper * SUBTICKS + at_entry
    return times.entry * SUBTICKS, lower, upper, times.cutoff * SUBTICKS + 1


def _innermost(opening: np.ndarray, closing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The intervals from an opening end to a closing end with no other end between them."""
    opening, closing = np.unique(opening), np.unique(closing)
    following = np.searchsorted(closing, opening, side="right")
    latest = np.append(following[1:] != following[:-1], True) & (following < len(closing))
    return opening[latest], closing[following[latest]]


def _span_sums(first: np.ndarray, last: np.ndarray, values: np.ndarray, cells: int) -> np.ndarray:
    """For each cell, the sum of the values of the spans that hold it."""
    changes = np.bincount(first, values, cells + 1) - np.bincount(last, values, cells + 1)
    return np.cumsum(changes, dtype=np.float64)[:cells]


def _likelihood(nodes: tuple[np.ndarray, ...], sums: np.ndarray, final: int) -> _Likelihood:
    entry, lower, upper, cutoff = nodes
    survivors = _span_sums(np.minimum(entry, final), np.minimum(lower, final), sums[:, 1], final)
    event, truncated = upper <= final, cutoff <= final
    ends = np.append(lower[event], entry[truncated]), np.append(upper[event], cutoff[truncated])
    (first, last), signed = sum_by_columns(ends, np.vstack([sums[event], -sums[truncated]]))
    return _Likelihood(survivors, first, last, signed[:, 1], signed[:, 2])


def _maximise(likelihood: _Likelihood) -> tuple[np.ndarray, bool]:
    cells = len(likelihood.survivors)
    if not (likelihood.weight > 0).any():
        return np.zeros(cells + 1), True
    hazard = -np.log1p(-np.arange(cells + 1) / (cells + 1))
    for _ in range(MAX_ITERATIONS):
        hazard, distance = likelihood.self_consistent(hazard)
        if distance < TOLERANCE:
            return hazard, True
        hazard = likelihood.convex_minorant(hazard)
    return hazard, False


def _information(
    first: np.ndarray, last: np.ndarray, curvature: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """The information on the hazards at the `known` nodes after the first, from spans' ends."""
    spans = coo_array((curvature, (first, last)), shape=(len(known) + 1,) * 2).toarray()
    return laplacian(spans, symmetrized=True)[1:, 1:][np.ix_(known, known)]
