"""Whether rates depend on the past: by the state before this one, and by the time spent in it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from mimac.estimators.interval_columns import with_interval
from mimac.estimators.strata import Columns, Strata, StratumWarnings
from mimac.histories.adjacent_rows import follows_on
from mimac.histories.episodes import CodedColumn, Episodes
from mimac.rates.episode_source import EpisodeSource
from mimac.rates.grid import Grid
from mimac.rates.rate_intervals import divide
from mimac.rates.tally import Tally, tally
from mimac.study.estimators import LongPeriod

EARLIER = "(earlier state)"
NOT_SEEN = "(not seen)"
OPEN_END = 10_000.0


def markov_check(
    source: EpisodeSource,
    section: LongPeriod,
    strata: Strata,
    ages: list[float],
    warnings: StratumWarnings,
) -> pd.DataFrame:
    """Compare each group's events with those that the age-specific rates of all groups predict."""
    grids = {"earlier_state": Grid(ages=ages, by=(*section.by, EARLIER))}
    groups = {"earlier_state": [*source.states, NOT_SEEN]}
    if section.durations is not None:
        grids["duration"] = Grid(ages=ages, durations=[*section.durations, OPEN_END], by=section.by)
        groups["duration"] = [f"{edge:g}" for edge in section.durations]
    parts = zip(*source.map(_tally, list(grids.values())), strict=True)
    tallies = {check: reduce(add, part) for check, part in zip(grids, parts, strict=True)}
    warnings.left_out(int(tallies["earlier_state"].left_out[1]), "episodes that lack an attribute")
    if "duration" in tallies:
        unknown = int(tallies["duration"].left_out[0])
        warnings.left_out(unknown, "episodes of unknown duration, in the check by duration,")
    rows = [
        (stratum, {"check": check, **columns})
        for check, summed in tallies.items()
        for stratum, columns in _compare(summed, groups[check], len(strata), section.level)
    ]
    rows.sort(key=lambda row: row[0])
    return strata.table(rows or [(0, {"check": [], **_NO_ROWS})])


_NO_ROWS: Columns = {
    **{name: np.array([], str) for name in ("from", "to", "group")},
    **dict.fromkeys(
        ("events", "exposure", "rate", "expected", "ratio", "se", "lower", "upper", "p_value"),
        np.zeros(0),
    ),
}


def _tally(episodes: Episodes, grids: list[Grid]) -> list[Tally]:
    earlier = CodedColumn(_earlier_state(episodes), (*episodes.states, NOT_SEEN))
    marked = replace(episodes, attributes={**episodes.attributes, EARLIER: earlier})
    return [tally(marked, grid) for grid in grids]


def _earlier_state(episodes: Episodes) -> np.ndarray:
    """The state before each episode's origin, or the code of `NOT_SEEN`."""
    joined, before = follows_on(episodes), np.roll(episodes.origin, 1)
    opens = ~joined | (before != episodes.origin)
    earlier = np.where(joined, before, len(episodes.states)).astype(np.int32)
    return earlier[opens][np.cumsum(opens) - 1]


def _compare(
    summed: Tally, groups: list[str], strata: int, level: float
) -> Iterator[tuple[int, Columns]]:
    squares = summed.weighted[0][..., 1] if summed.weighted else summed.counts
    axis = -2 if summed.grid.durations is None else -1
    states, group_axis = summed.states, len(summed.dims) + axis
    exposure = np.moveaxis(summed.exposure, group_axis, -1)
    shape = (strata, exposure.shape[-3], len(states))
    exposure = exposure.reshape(*shape, -1)
    events = np.moveaxis(summed.events, group_axis, -1).reshape(*shape, len(states), -1)
    squares = np.moveaxis(squares, group_axis, -1).reshape(*shape, len(states), -1)
    for stratum, origin, destination in np.argwhere(events.sum(axis=(1, 4)) > 0):
        move, years = (stratum, slice(None), origin, destination), exposure[stratum, :, origin]
        shown = (years.sum(axis=0) > 0) | (events[move].sum(axis=0) > 0)
        names = {"from": states[origin], "to": states[destination]}
        ratios = _ratios(events[move][:, shown], squares[move][:, shown], years[:, shown], level)
        yield int(stratum), {**names, "group": np.array(groups)[shown], **ratios}


def _ratios(events: np.ndarray, squares: np.ndarray, years: np.ndarray, level: float) -> Columns:
    """From sums by [age, group]: observed over expected events, and the score test."""
    exposed = years.sum(axis=1) > 0
    share = years[exposed] / years[exposed].sum(axis=1, keepdims=True)
    observed, expected = events[exposed].sum(axis=0), events[exposed].sum(axis=1) @ share
    # Each event falls in a group with probability `share`; weights scale its contribution.
    residual = np.eye(share.shape[1]) - share[:, None, :]
    unweighted = np.array_equal(events, squares)
    mass = events[exposed].sum(axis=1, keepdims=True) * share if unweighted else squares[exposed]
    covariance = np.einsum("ag,agi,agj->ij", mass, residual, residual)
    df = np.linalg.matrix_rank(covariance, rtol=1e-9)
    statistic = (observed - expected) @ np.linalg.pinv(covariance, 1e-9) @ (observed - expected)
    se = divide(np.where(observed > 0, np.sqrt(squares[exposed].sum(axis=0)), np.nan), expected)
    ratio = divide(observed, expected)
    return {
        "events": events.sum(axis=0).astype(np.float64),
        "exposure": years.sum(axis=0),
        "rate": divide(events.sum(axis=0), years.sum(axis=0)),
        "expected": expected,
        **with_interval("ratio", ratio, se, level=level, scale="log", maximum=np.inf),
        "p_value": chdtrc(df, statistic) if df else np.nan,
    }
