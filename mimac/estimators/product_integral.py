"""One row of the Aalen-Johansen product, with its covariance carried along in a single pass."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mimac.core import ticks
from mimac.core.jit import no_alloc_helper, no_alloc_kernel
from mimac.estimators.risk_changes import Changes
from mimac.estimators.risk_sets import Hazards, RiskSet
from mimac.estimators.stays import INSTANTS

_YEAR = ticks.YEAR


@dataclass(frozen=True)
class Jumps:
    """Events in order of instant and origin, as shares of their risk sets."""

    instant: np.ndarray
    origin: np.ndarray
    destination: np.ndarray
    share: np.ndarray
    event_squares: np.ndarray
    """The events' squared weights, over the squared weight of the whole risk set."""
    risk_squares: np.ndarray
    """The same for all at risk."""

    @classmethod
    def from_events(cls, events: Changes, risk: dict[int, RiskSet]) -> Jumps:
        """`risk` holds the risk set of each origin."""
        instant, origin = events.instant, events.origin
        at_risk = np.empty_like(events.sums)
        for state, risk_set in risk.items():
            rows = np.flatnonzero(origin == state)
            at_risk[rows] = risk_set.at(instant[rows])
        hazards = Hazards.from_events(events, at_risk)
        square = hazards.at_risk**2
        squares = (hazards.event_squares / square, hazards.risk_squares / square)
        return cls(instant, origin, events.outcome, hazards.jump, *squares)


@dataclass(frozen=True)
class OriginRow:
    """For one origin: [tick, state] probabilities, and the years in each state by the last tick."""

    probability: np.ndarray
    probability_se: np.ndarray
    years: np.ndarray
    years_se: np.ndarray


def product_row(jumps: Jumps, origin: int, states: int, start: int, tick: np.ndarray) -> OriginRow:
    """The probabilities at the sorted ticks `tick`, for those in `origin` at the tick `start`."""
    # The probabilities, their covariances, and their covariances with each state's years.
    moments = np.zeros((1 + 2 * states, states))
    moments[0, origin] = 1
    at_ticks, years = np.empty((2, len(tick), states)), np.zeros((2, states))
    events = tuple(vars(jumps).values())
    work = tuple(np.empty((2, states**2)))
    _advance(events, start, np.array(tick), moments, at_ticks, years, work)
    for value, variance in (at_ticks, years):
        np.maximum(value, 0, out=value)
        np.sqrt(np.maximum(variance, 0, out=variance), out=variance)
    return OriginRow(np.minimum(at_ticks[0], 1, out=at_ticks[0]), at_ticks[1], years[0], years[1])


@no_alloc_kernel
def _advance(
    events: Any, now: int, tick: Any, moments: Any, at_ticks: Any, years: Any, work: Any
) -> None:
    flow, before = work
    instant, origin, destination, share, event_squares, risk_squares = events
    states, first = moments.shape[1], 0
    for row in range(len(tick)):
        while first < len(instant) and instant[first] // INSTANTS <= tick[row]:
            last = first + 1
            while last < len(instant) and instant[last] == instant[first]:
                last += 1
            _add_years(moments, years, (instant[first] // INSTANTS - now) / _YEAR)
            now = instant[first] // INSTANTS
            for event in range(first, last):
                before[event - first] = moments[0, origin[event]]
            _apply_jumps(moments, origin, destination, share, first, last, flow)
            for i in range(first, last):
                for j in range(first, last):
                    if origin[i] == origin[j]:
                        value = (risk_squares[i] * share[i] - event_squares[i]) * share[j]
                        value += event_squares[j] * ((i == j) - share[i])
                        value *= before[i - first] ** 2
                        _add_covariance(moments, origin[i], destination[i], destination[j], value)
            first = last
        for state in range(states):
            at_ticks[0, row, state] = moments[0, state]
            at_ticks[1, row, state] = moments[1 + state, state]
    _add_years(moments, years, (tick[-1] - now) / _YEAR)


@no_alloc_helper
def _add_years(moments: Any, years: Any, span: float) -> None:
    """Add a span without events to the years lived, and to their variances."""
    states = moments.shape[1]
    for state in range(states):
        years[0, state] += span * moments[0, state]
        covariance, variance = moments[1 + states + state, state], moments[1 + state, state]
        years[1, state] += span * (2 * covariance + span * variance)
        for other in range(states):
            moments[1 + states + state, other] += span * moments[1 + state, other]


@no_alloc_helper
def _apply_jumps(
    moments: Any, origin: Any, destination: Any, share: Any, first: int, last: int, flow: Any
) -> None:
    """Multiply by I + dA, on both sides for the covariance, touching only the states that move."""
    for line in range(moments.shape[0]):
        for event in range(first, last):
            flow[event - first] = moments[line, origin[event]] * share[event]
        for event in range(first, last):
            moments[line, origin[event]] -= flow[event - first]
            moments[line, destination[event]] += flow[event - first]
    for column in range(moments.shape[1]):
        for event in range(first, last):
            flow[event - first] = moments[1 + origin[event], column] * share[event]
        for event in range(first, last):
            moments[1 + origin[event], column] -= flow[event - first]
            moments[1 + destination[event], column] += flow[event - first]


@no_alloc_helper
def _add_covariance(moments: Any, origin: int, first: int, second: int, value: float) -> None:
    """Add the covariance of the flows from `origin` to two destinations."""
    moments[1 + first, second] += value
    moments[1 + first, origin] -= value
    moments[1 + origin, second] -= value
    moments[1 + origin, origin] += value
