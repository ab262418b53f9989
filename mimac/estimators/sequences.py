"""The most frequent life paths, with the median age at each step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mimac.core import ticks
from mimac.core.draws import stream
from mimac.estimators.grouped_sums import Sums, add_up, sum_by_columns, weight_powers
from mimac.estimators.interval_columns import share_interval
from mimac.estimators.strata import NOBODY_AT_RISK, Columns, Strata, StratumWarnings, rows_by_group
from mimac.histories.adjacent_rows import first_rows, run_starts
from mimac.histories.episodes import Episodes
from mimac.rates.episode_source import EpisodeSource, weights_of
from mimac.rates.rate_intervals import normal_quantile
from mimac.study.estimators import Sequences

ARROW = " > "


@dataclass(frozen=True)
class _Paths:
    """Each person's states in order, as rows of steps, with one key for each stratum and path."""

    state: np.ndarray
    age: np.ndarray
    """In ticks; `ticks.MISSING` where the move fell in a gap in the observation."""
    step: np.ndarray
    person: np.ndarray
    key: np.ndarray
    stratum: np.ndarray
    sums: np.ndarray

    @classmethod
    def from_episodes(cls, episodes: Episodes, strata: Strata) -> _Paths:
        first = first_rows(episodes)
        ended = np.where(episodes.destination >= 0, episodes.destination, episodes.origin)
        opens = first | (episodes.origin != np.roll(ended, 1))
        kept = np.column_stack([opens, episodes.destination >= 0]).ravel()
        entry = np.where(first, episodes.start - episodes.birth, ticks.MISSING)
        state = np.column_stack([episodes.origin, episodes.destination]).ravel()[kept]
        age = np.column_stack([entry, episodes.stop - episodes.birth]).ravel()[kept]
        person = np.repeat(np.cumsum(first) - 1, 2)[kept]
        begins = np.flatnonzero(run_starts(person))
        step = np.arange(len(person)) - begins[person]
        stratum = strata.codes(episodes.attributes, len(episodes))[first]
        # A path's hash is the sum of a random number for each of its states and steps.
        shape = (step.max(initial=0) + 1, len(episodes.states))
        random = np.random.default_rng(int(stream("paths"))).integers(0, 2**64, shape, np.uint64)
        key = np.add.reduceat(random[step, state], begins) + (stratum + 1).astype(np.uint64)
        sums = weight_powers(weights_of(episodes)[first])
        return cls(state, age, step, person, key, stratum, sums)


def frequent_paths(source: EpisodeSource, section: Sequences) -> pd.DataFrame:
    """A row for each step of each stratum's `section.top` paths. Step 0 is the first state seen.

    A person belongs to the stratum of their first episode.
    """
    strata = Strata.from_labels(section.by, source.labels)
    (stratum, _, key), sums = add_up(source.map(_count, strata))
    warnings = StratumWarnings("Life paths", strata)
    warnings.left_out(int(sums[stratum < 0, 0].sum()), "persons who lack an attribute")
    chosen = {}
    for index, rows in rows_by_group(np.where(sums[:, 1] > 0, stratum, -1)):
        ranked = rows[np.argsort(-sums[rows, 1], kind="stable")]
        chosen[index] = ranked[: section.top], sums[rows].sum(axis=0)
    wanted = np.concatenate([key[:0], *(key[rows] for rows, _ in chosen.values())])
    (person, *steps), step_sums = add_up(source.map(_ages, strata, wanted))
    parts = []
    for index in range(len(strata)):
        if index not in chosen:
            warnings.add(index, NOBODY_AT_RISK)
            nobody = _rows(0, np.zeros(3), np.zeros(3), [""], [[np.nan] * 3], section.level)
            parts.append((index, nobody))
            continue
        rows, total = chosen[index]
        for rank, row in enumerate(rows, start=1):
            path = slice(*(np.searchsorted(person, key[row], side) for side in ("left", "right")))
            step, state, age = (column[path] for column in steps)
            names = [source.states[code] for code in state[run_starts(step)]]
            weights = step_sums[path]
            ages = [_median(age[at], weights[at], section.level) for _, at in rows_by_group(step)]
            parts.append((index, _rows(rank, sums[row], total, names, ages, section.level)))
    warnings.emit()
    return strata.table(parts)


def _count(episodes: Episodes, strata: Strata) -> Sums:
    paths = _Paths.from_episodes(episodes, strata)
    # In this order, the shorter of two paths that are equally frequent comes first.
    return sum_by_columns([paths.stratum, np.bincount(paths.person), paths.key], paths.sums)


def _ages(episodes: Episodes, strata: Strata, wanted: np.ndarray) -> Sums:
    paths = _Paths.from_episodes(episodes, strata)
    rows = np.isin(paths.key, wanted)[paths.person]
    person = paths.person[rows]
    columns = [paths.key[person], paths.step[rows], paths.state[rows], paths.age[rows]]
    return sum_by_columns(columns, paths.sums[person])


def _median(age: np.ndarray, sums: np.ndarray, level: float) -> list[float]:
    """The weighted median of sorted ages, and its interval from the order statistics."""
    dated = (age != ticks.MISSING) & (sums[:, 1] > 0)
    if not dated.any():
        return [np.nan] * 3
    years, (_, weight, squares) = ticks.to_years(age[dated]), sums[dated].sum(axis=0)
    reached = np.cumsum(sums[dated, 1]) / weight
    middle = years[np.searchsorted(reached, [0.5 - 1e-12, 0.5 + 1e-12])].mean()
    half = normal_quantile(level) * np.sqrt(squares) / weight / 2
    if half >= 0.5:
        return [middle, np.nan, np.nan]
    return [middle, *years[np.searchsorted(reached, [0.5 - half, 0.5 + half])]]


def _rows(
    rank: int,
    sums: np.ndarray,
    total: np.ndarray,
    states: list[str],
    ages: list[list[float]],
    level: float,
) -> Columns:
    median, lower, upper = np.array(ages).T
    return {
        "rank": rank,
        "step": np.arange(len(states)),
        "path": ARROW.join(states),
        "persons": sums[1],
        **share_interval(sums[1], total[1], total[2], level),
        "state": states,
        "median_age": median,
        "median_age_lower": lower,
        "median_age_upper": upper,
    }
