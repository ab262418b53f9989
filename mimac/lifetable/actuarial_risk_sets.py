"""The actuarial method's counts: persons at the start, entering, leaving and censored."""

import math
from functools import reduce
from operator import add

import numpy as np
import xarray as xr

from mimac.core.errors import warn_left_out
from mimac.histories.adjacent_rows import follows_on, run_starts
from mimac.histories.episodes import Episodes
from mimac.rates.episode_source import EpisodeSource, weights_of
from mimac.rates.grid import Grid, label_coordinate
from mimac.rates.tally import episode_strata

SHARE_AT_RISK = {"start": 0.0, "middle": 0.5, "end": 1.0}
"""How much a censored person counts in the risk set, by the study key `censoring`."""


def count_risk_sets(
    source: EpisodeSource, grid: Grid, states: tuple[np.ndarray, np.ndarray], censoring: str
) -> xr.Dataset:
    """`at_start`, `entered`, `censored` and `at_risk` by interval, and `events` by cause too.

    The intervals are the grid's durations if it has any, and are named `age` either way.
    `states` marks the states at risk, and those that are causes of exit.
    """
    counts = reduce(add, source.for_grid(grid).map(_count, grid, *states, censoring))
    unknown, lacking = counts["left_out"].to_numpy()
    warn_left_out("Actuarial table", unknown, "episodes of unknown elapsed duration")
    warn_left_out("Actuarial table", lacking, "episodes that lack an attribute")
    clock = grid.coordinate("age" if grid.durations is None else "duration")
    coords = {"age": xr.Variable("age", clock.values, clock.attrs)}
    if grid.cohorts is not None:
        coords["cohort"] = grid.coordinate("cohort")
    return counts.drop_vars("left_out").assign_coords(coords)


def _count(
    episodes: Episodes, grid: Grid, at_risk: np.ndarray, ending: np.ndarray, censoring: str
) -> xr.Dataset:
    episodes = episodes.take(at_risk[episodes.origin])
    stratum, left_out = episode_strata(episodes, grid)
    labels = {name: label_coordinate(episodes.attributes[name].labels) for name in grid.by}
    cohorts = {"cohort": grid.bands[0]} if grid.cohorts is not None else {}
    sizes = {name: len(labels[name]) for name in labels} | cohorts
    edges = grid.edges("age" if grid.durations is None else "duration")
    first, last, cause, weight, stratum = _spells_at_risk(episodes, grid, stratum, ending)
    right = grid.boundary == "right"
    instant = np.maximum(last - (right & (cause >= 0)), first)
    inside = (stratum >= 0) & (instant >= edges[0]) & (first < edges[-1])
    entry = np.searchsorted(edges, np.maximum(first, edges[0]), side="right") - 1
    leaves = np.searchsorted(edges, instant, side="right") - 1
    late, censored = first > edges[entry], cause < 0

    def total(band: np.ndarray, amount: np.ndarray) -> np.ndarray:
        """By stratum and interval, without the extra interval for those who outlive the table."""
        cell = (stratum * len(edges) + band)[inside]
        sums = np.bincount(cell, amount[inside], math.prod(sizes.values()) * len(edges))
        return sums.reshape(*sizes.values(), len(edges))[..., :-1]

    def present(amount: np.ndarray) -> np.ndarray:
        exits = total(leaves, amount)
        return (total(entry, amount) - exits).cumsum(axis=-1) + exits - total(entry, amount * late)

    # Cumulating weights leaves rounding errors where nobody is left, so count persons as well.
    at_start = np.where(present(np.ones(len(weight))) > 0, present(weight), 0.0)
    deducted = np.where(right & (last == edges[leaves]), 1.0, 1 - SHARE_AT_RISK[censoring])
    deducted = np.where(late & (entry == leaves), np.minimum(deducted, 0.5), deducted)
    entered = total(entry, weight * late)
    risk_set = at_start + entered / 2 - total(leaves, weight * censored * deducted)
    dims, causes = (*sizes, "age"), range(ending.sum())
    by_cause = {
        name: ((*dims, "cause"), np.stack([total(leaves, w * (cause == c)) for c in causes], -1))
        for name, w in (("events", weight), ("event_variance", weight**2))
    }
    counts = {
        "at_start": at_start,
        "entered": entered,
        "censored": total(leaves, weight * censored),
        "at_risk": np.where(risk_set > 1e-9 * (at_start + entered), risk_set, 0.0),
    }
    variables = {name: (dims, values) for name, values in counts.items()} | by_cause
    coords = labels | {"cause": label_coordinate(episodes.states)[ending]}
    return xr.Dataset(variables | {"left_out": (("reason",), left_out)}, coords)


def _spells_at_risk(
    episodes: Episodes, grid: Grid, stratum: np.ndarray, ending: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Join consecutive episodes into spells: the start, stop, cause, weight and stratum of each."""
    entered = None if grid.durations is None else episodes.entered
    zero = episodes.birth if entered is None else entered
    zero = np.where(stratum < 0, episodes.start, zero)
    weight = weights_of(episodes)
    # The appended -1 is what a censored episode's destination of -1 picks.
    cause = np.append(np.where(ending, np.cumsum(ending) - 1, -1), -1)[episodes.destination]
    joined = (follows_on(episodes) & ~run_starts(zero, stratum, weight))[1:] & (cause[:-1] < 0)
    opens, closes = np.ones((2, len(episodes)), bool)
    opens[1:] = closes[:-1] = ~joined
    first, last = (episodes.start - zero)[opens], (episodes.stop - zero)[closes]
    return first, last, cause[closes], weight[closes], stratum[closes]
