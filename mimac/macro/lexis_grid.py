"""The Lexis diagram of one cohort in one year, cut so that rates are constant in each cell.

A life line's phase is the part of a year by which its age on 1 January passes its cohort's, in
(0, 1]. Phases fall into strips, within which lines meet age and period edges in the same order,
so that whatever happens to a line is a smooth function of its phase. A strip is represented by
eight lines, its nodes: seven at its Gauss points, and one for those exactly on its upper edge.

Times are in ticks, so that ties are exact.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from mimac.core.arrays import Floats, Integers
from mimac.core.intrinsics import VECTOR_LENGTH
from mimac.core.ticks import YEAR, Ticks, from_years
from mimac.model.model import Departures, Event, Model

NODES = VECTOR_LENGTH
ORDER = NODES - 1
_POINTS, _WEIGHTS = legendre.leggauss(ORDER)
POINTS, WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2

# A year is cut until the rate of leaving a state, times a cut's length, is at most this.
MAX_RATE_PER_CUT = 3.0
MAX_CUTS = 12
_LAYERS = YEAR // MAX_CUTS // np.array([-4, -16, -64, 64, 16, 4])
# Fitted death rates are very high beyond this age, but too few live there to need finer cuts.
_MAX_AGE = 110

START, START_SLOPE, STOP, STOP_SLOPE, AGE, PERIOD = range(6)


def polynomials(place: Floats) -> Floats:
    """The Legendre polynomials on [0, 1], along a new last axis."""
    return np.asarray(legendre.legvander(2 * place - 1, ORDER - 1))


@dataclass(frozen=True)
class LexisGrid:
    """Where a year of age and a calendar year are cut. Both start with 0."""

    age_cuts: Ticks
    time_cuts: Ticks
    edges: Ticks
    """The strips' edges, from 0 to a whole year."""

    @classmethod
    def for_models(cls, models: Sequence[Model], departures: Departures | None) -> LexisGrid:
        """The grid for the band edges of all the models, and for the highest rates of the first."""
        events = [event for model in models for event in model.events]
        ages = _cuts(age_edges(events), from_years(departures.ages if departures else [0]))
        periods = _cuts(*map(period_edges, models))
        kinks = _cuts(np.subtract.outer(ages, periods))
        needed = math.ceil(fastest_rate(models[0]) / MAX_RATE_PER_CUT) or 1
        count = min(needed, MAX_CUTS)
        times = _cuts(periods, np.arange(count) * YEAR // count)
        # There is also a kink where a mother's fertility changes just as her child's line has one.
        mothers = np.add.outer(kinks, _cuts(age_edges([e for e in events if e.child])))
        # Still faster rates act within a thin layer beside each kink.
        layers = np.add.outer(kinks, _LAYERS if needed > count else _LAYERS[:0])
        edges = _cuts(np.subtract.outer(ages, times), mothers, layers)
        return cls(ages, times, np.append(edges, YEAR))

    @property
    def strips(self) -> int:
        return len(self.edges) - 1

    @property
    def size(self) -> int:
        """The number of cells."""
        return self.strips * (len(self.age_cuts) + len(self.time_cuts))

    @cached_property
    def cells(self) -> Integers:
        """Shape (strip, cell, 6), in the order that a line meets them.

        The line of phase v is in a cell from START - START_SLOPE * v to STOP - STOP_SLOPE * v.
        `AGE` counts the age cuts passed since the cohort's whole age, and `PERIOD` the time cuts.
        """
        return np.array([self._cells_of(strip) for strip in range(self.strips)], dtype=np.int64)

    def _cells_of(self, strip: int) -> Sequence[tuple[int, ...]]:
        lower, middle = self.edges[strip], self.edges[strip : strip + 2].mean()
        sides = [(cut, 0) for cut in self.time_cuts]
        sides += [(cut + YEAR * (cut <= lower), 1) for cut in self.age_cuts]
        sides.sort(key=lambda side: side[0] - side[1] * middle)
        age, period, cells = int((self.age_cuts <= lower).sum()) - 1, -1, []
        for start, stop in zip(sides, [*sides[1:], (YEAR, 0)], strict=True):
            age, period = age + start[1], period + 1 - start[1]
            cells.append((*start, *stop, age, period))
        return cells

    @cached_property
    def spans(self) -> tuple[Floats, Floats]:
        """When each node enters and leaves each cell, with the shape (strip, cell, node)."""
        phases = self.edges[:-1, None] + np.diff(self.edges)[:, None] * np.append(POINTS, 1)
        cells, phases = self.cells[..., None], phases[:, None, :]
        return (
            cells[:, :, START] - cells[:, :, START_SLOPE] * phases,
            cells[:, :, STOP] - cells[:, :, STOP_SLOPE] * phases,
        )

    def locate(self, phases: Floats) -> tuple[Integers, Floats]:
        """Each phase's strip, and its interpolation weights on the strip's nodes."""
        strip = np.searchsorted(self.edges, phases).clip(1, self.strips) - 1
        place = (phases - self.edges[strip]) / np.diff(self.edges)[strip]
        lagrange = (2 * np.arange(ORDER) + 1)[:, None] * polynomials(POINTS).T * WEIGHTS
        weights = np.zeros((len(phases), NODES))
        weights[:, :ORDER] = polynomials(place) @ lagrange
        weights[place == 1] = np.arange(NODES) == ORDER
        return strip, weights

    def onto_nodes(self, rows: Integers, count: int, ages: Floats, weights: Floats) -> Any:
        """A sparse matrix that takes `count` rows of lines, by their ages on 1 January, to nodes.

        Its columns run over (cohort, strip, node), from the cohort that is born in the year.
        """
        cohort, phase = split_age(ages)
        strip, nodes = self.locate(phase)
        columns = (cohort * self.strips + strip)[:, None] * NODES + np.arange(NODES)
        entries = (nodes * weights[:, None]).ravel(), (rows.repeat(NODES), columns.ravel())
        width = (cohort.max(initial=0) + 1) * self.strips * NODES
        return sparse.csr_array(entries, shape=(count, width))

    @cached_property
    def newborns(self) -> Any:
        """Takes births by (strip, cell, moment, node) to the children's (strip, node).

        The first moments are the birth rate's, against the Legendre polynomials over the cell.
        The last is the number born at the instant when the cell is entered.
        """
        start, stop = (side.ravel() for side in self.spans)
        first = np.arange(len(start)) // NODES * NODES**2 + np.arange(len(start)) % NODES
        lower = np.maximum(start[:, None], YEAR - self.edges[1:])
        upper = np.minimum(stop[:, None], YEAR - self.edges[:-1])
        line, strip = np.nonzero(upper > lower)
        width = (upper - lower)[line, strip, None]
        times = lower[line, strip, None] + width * POINTS
        basis = polynomials((times - start[line, None]) / (stop - start)[line, None])
        weights = (width * WEIGHTS / YEAR)[..., None] * (2 * np.arange(ORDER) + 1) * basis
        rows = np.broadcast_to(first[line, None, None] + np.arange(ORDER) * NODES, weights.shape)
        return self.onto_nodes(
            np.append(rows, first + ORDER * NODES),
            len(start) * NODES,
            -np.append(times.repeat(ORDER), start),
            np.append(weights, np.ones(len(start))),
        )


def split_age(ages: Floats) -> tuple[Integers, Floats]:
    """Ages on 1 January as cohorts and phases. Cohort 0 is born in the year."""
    cohort = np.ceil(ages / YEAR).astype(np.int64)
    return cohort, ages - (cohort - 1) * YEAR


def _cuts(*times: Ticks) -> Ticks:
    """The distinct points of a year at which any of the times falls."""
    return np.unique(np.concatenate([part.ravel() for part in times]) % YEAR)


def age_edges(events: Sequence[Event]) -> Ticks:
    """Every age at which a rate changes or an event is due."""
    edges = [e.rates.ages if e.at_age is None else [e.at_age] for e in events]
    return np.unique(from_years(np.concatenate([[0.0], *edges]))).clip(0)


def period_edges(model: Model) -> Ticks:
    """Every 1 January of the projection but the last, and every date on which a rate changes."""
    years = np.arange(model.start, model.stop)
    edges = from_years(np.concatenate([years, *(event.rates.periods for event in model.events)]))
    return np.unique(edges[(edges >= model.start * YEAR) & (edges < model.stop * YEAR)])


def fastest_rate(model: Model, *, below: float = _MAX_AGE) -> float:
    """A bound on the total rate of anybody's events, at ages below `below`."""
    ages = age_edges(model.events)
    ages = ages[ages < below * YEAR]
    total = np.zeros(len(ages))
    for event in model.events:
        if event.at_age is None:
            by_age = np.moveaxis(event.rates.values.sum(axis=-1), -2, 0)
            highest = by_age.reshape(len(by_age), -1).max(axis=1)
            total += highest[band_of(event.rates.ages, ages)]
    return float(total.max())


def band_of(edges: Floats, times: Ticks) -> Integers:
    """The band of a clock, given by its lower edges in years, that each time is in."""
    return (np.searchsorted(from_years(edges), times, side="right") - 1).clip(0)
