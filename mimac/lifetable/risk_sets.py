"""The actuarial method's counts: who is there, enters, leaves and is censored in each interval."""

from __future__ import annotations

import math
from functools import reduce
from operator import add

import numpy as np
import xarray as xr

from mimac.core.errors import warn
from mimac.histories.episodes import Episodes
from mimac.histories.runs import follows_on, run_starts
from mimac.rates.grid import Grid, label_coordinate
from mimac.rates.source import EpisodeSource, weights_of
from mimac.rates.tally import strata_of

LIVED = {"start": 0.0, "middle": 0.5, "end": 1.0}


def count_risk_sets(
    source: EpisodeSource, grid: Grid, states: tuple[np.ndarray, np.ndarray], censoring: str
) -> xr.Dataset:
    """`at_start`, `entered`, `censored` and `at_risk` by interval, and `events` by cause too.

    The intervals are the grid's durations if it has any, and are named `age` either way.
    `states` marks those at risk and those that are causes.
    """
    counts = reduce(add, source.for_grid(grid).map(_count, grid, *states, LIVED[censoring]))
    unknown, lacking = counts["left_out"].to_numpy()
    if unknown:
        warn(f"Actuarial table: {unknown:,} episodes of unknown elapsed duration are left out.")
    if lacking:
        warn(f"Actuarial table: {lacking:,} episodes that lack an attribute are left out.")
    clock = grid.coordinate("age" if grid.durations is None else "duration")
    coords = {"age": xr.Variable("age", clock.values, clock.attrs)}
    if grid.cohorts is not None:
        coords["cohort"] = grid.coordinate("cohort")
    return counts.drop_vars("left_out").assign_coords(coords)


def _count(
    episodes: Episodes, grid: Grid, at_risk: np.ndarray, ending: np.ndarray, lived: float
) -> xr.Dataset:
    episodes = episodes.take(at_risk[episodes.origin])
    stratum, left_out = strata_of(episodes, grid)
    labels = {name: label_coordinate(episodes.attributes[name].labels) for name in grid.by}
    cohorts = {"cohort": grid.bands[0]} if grid.cohorts is not None else {}
    sizes = {name: len(of) for name, of in labels.items()} | cohorts
    edges = grid.edges("age" if grid.durations is None else "duration")
    first, last, cause, weight, stratum = _stays(episodes, grid, stratum, ending)
    right = grid.boundary == "right"
    instant = np.maximum(last - (right & (cause >= 0)), first)
    inside = (stratum >= 0) & (instant >= edges[0]) & (first < edges[-1])
    entry = np.searchsorted(edges, np.maximum(first, edges[0]), side="right") - 1
    leaves = np.searchsorted(edges, instant, side="right") - 1
    late, censored = first > edges[entry], cause < 0

    def total(band: np.ndarray, amount: np.ndarray) -> np.ndarray:
        """By stratum and interval, with a spare interval for those who outlast the table."""
        cell = (stratum * len(edges) + band)[inside]
        sums = np.bincount(cell, amount[inside], math.prod(sizes.values()) * len(edges))
        return sums.reshape(*sizes.values(), len(edges))[..., :-1]

    def present(amount: np.ndarray) -> np.ndarray:
        gone = total(leaves, amount)
        return (total(entry, amount) - gone).cumsum(axis=-1) + gone - total(entry, amount * late)

    # Cumulating weights leaves rounding errors where nobody is left, so count heads as well.
    at_start = np.where(present(np.ones(len(weight))) > 0, present(weight), 0.0)
    unlived = np.where(right & (last == edges[leaves]), 1.0, 1 - lived)
    unlived = np.where(late & (entry == leaves), np.minimum(unlived, 0.5), unlived)
    entered = total(entry, weight * late)
    risk_set = at_start + entered / 2 - total(leaves, weight * censored * unlived)
    dims, causes = (*sizes, "age"), range(ending.sum())
    by_cause = {
        name: ((*dims, "cause"), np.stack([total(leaves, of * (cause == c)) for c in causes], -1))
        for name, of in (("events", weight), ("event_variance", weight**2))
    }
    counts = {
        "at_start": at_start,
        "entered": entered,
        "censored": total(leaves, weight * censored),
        "at_risk": np.where(risk_set > 1e-9 * (at_start + entered), risk_set, 0.0),
    }
    variables = {name: (dims, of) for name, of in counts.items()} | by_cause
    coords = labels | {"cause": label_coordinate(episodes.states)[ending]}
    return xr.Dataset(variables | {"left_out": (("reason",), left_out)}, coords)


def _stays(
    episodes: Episodes, grid: Grid, stratum: np.ndarray, ending: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Join the episodes of each unbroken time at risk: its two ends, cause, weight and stratum."""
    zero = (
        episodes.birth if episodes.entered is None or grid.durations is None else episodes.entered
    )
    zero = np.where(stratum < 0, episodes.start, zero)
    weight = weights_of(episodes)
    # The appended -1 is what a censored episode's destination of -1 picks.
    cause = np.append(np.where(ending, np.cumsum(ending) - 1, -1), -1)[episodes.destination]
    joined = (follows_on(episodes) & ~run_starts(zero, stratum, weight))[1:] & (cause[:-1] < 0)
    opens, closes = np.ones((2, len(episodes)), bool)
    opens[1:] = closes[:-1] = ~joined
    first, last = (episodes.start - zero)[opens], (episodes.stop - zero)[closes]
    return first, last, cause[closes], weight[closes], stratum[closes]
