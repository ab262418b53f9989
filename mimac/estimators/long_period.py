"""The long-period multistate life table, beside the table that has a node at every step."""

from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np
import pandas as pd

from mimac.core import ticks
from mimac.core.display import FrameDisplay
from mimac.core.limits import CUBE_CELLS, require_within
from mimac.estimators.extended_kaplan_meier import (
    NodeGrid,
    NodeSums,
    follow_nodes,
    node_probabilities,
)
from mimac.estimators.markov_check import markov_check
from mimac.estimators.stays import INSTANTS, Stays, moves_only, stays_of
from mimac.estimators.strata import Columns, Strata, StratumWarnings, Warn, labelled
from mimac.histories.episodes import Episodes
from mimac.rates.episode_source import EpisodeSource
from mimac.rates.grid import integers_if_whole
from mimac.rates.resampling import MAX_UNGROUPED_PERSONS, Resampling, percentile_interval
from mimac.rates.states_at_risk import followed_states
from mimac.study.estimators import LongPeriod

METHODS = ("long_period", "one_step")
NOBODY_FOLLOWED = (
    "nobody is followed from a node to the next, so what depends on that is missing. "
    "Set the nodes closer together, or within the ages observed"
)
TOO_FEW = "so few are followed that many resamples have no value, and some intervals are missing"


@dataclass(frozen=True)
class LongPeriodTable(FrameDisplay):
    """Both life tables, labelled in the column `method`, and the check of the Markov property."""

    expectancies: pd.DataFrame
    """The years in each state from each node to the last: the table `long_period`."""
    probabilities: pd.DataFrame
    """The state probabilities at each step, from the first node."""
    markov_check: pd.DataFrame
    """Each move's rate by earlier state and by duration, with a test."""


def long_period_tables(source: EpisodeSource, section: LongPeriod, *, seed: int) -> LongPeriodTable:
    """Build each stratum's tables, with intervals from a bootstrap over persons."""
    strata, states = Strata.from_labels(section.by, source.labels), source.states
    nodes = np.rint((np.array(section.nodes) - section.nodes[0]) / section.step).astype(np.int64)
    ages = np.linspace(section.nodes[0], section.nodes[-1], nodes[-1] + 1)
    node = nodes[np.searchsorted(nodes, np.arange(nodes[-1]), side="right") - 1]
    grid = NodeGrid(ticks.from_years(ages), node, followed_states(source))
    grids = (grid, replace(grid, node=np.arange(len(node))))
    samples = max(section.bootstrap * len(strata), MAX_UNGROUPED_PERSONS)
    size = samples * len(ages) * len(states) * (len(states) + 2)
    mend = "Use a longer step, or fewer replicates or strata"
    require_within(size, CUBE_CELLS, "cells of resampled sums", mend=mend, key="long_period")
    resampling = Resampling(seed, source.persons)
    totals: list[NodeSums] = []
    for part in source.map(_follow, strata, grids, resampling, section.bootstrap):
        totals = list(map(add, totals, part)) if totals else part
    warnings = StratumWarnings("Long-period table", strata)
    expectancies, probabilities = [], []
    for index, sums in enumerate(totals):
        stratum, method = divmod(index, len(METHODS))
        table = _Table(grids[method], method, states, section, partial(warnings.add, stratum))
        steps = table.steps(sums)
        years = table.expectancies(steps)[:, nodes[:-1]]
        expectancies.append((stratum, table.rows("years", years, grid.ages[nodes[:-1]])))
        probabilities.append((stratum, table.rows("probability", table.chain(steps), grid.ages)))
    check = markov_check(source, section, strata, ages.tolist(), warnings)
    warnings.emit()
    return LongPeriodTable(strata.table(expectancies), strata.table(probabilities), check)


def _follow(
    episodes: Episodes,
    strata: Strata,
    grids: tuple[NodeGrid, ...],
    resampling: Resampling,
    replicates: int,
) -> list[NodeSums]:
    stratum = strata.codes(episodes.attributes, len(episodes))
    stays = stays_of(moves_only(episodes), stratum)
    stays = stays.take(np.flatnonzero(grids[0].living[stays.origin]))
    stays, parts = _in_whole_ticks(stays), []
    for index in range(len(strata)):
        members = stays
        if len(strata) > 1:
            members = stays.take(np.isin(stays.person, stays.person[stays.stratum == index]))
        parts += [follow_nodes(members, index, grid, resampling, replicates) for grid in grids]
    return parts


def _in_whole_ticks(stays: Stays) -> Stays:
    """Merge simultaneous moves, as Kaplan-Meier does, unless they happen at entry."""
    opens = ~stays.joined
    seen_from = stays.entry[opens][np.cumsum(opens) - 1]

    def floored(instant: np.ndarray) -> np.ndarray:
        floor = instant - instant % INSTANTS
        return np.where(floor > seen_from, floor, instant)

    return replace(stays, entry=floored(stays.entry), exit=floored(stays.exit))


@dataclass(frozen=True)
class _Table:
    """One stratum's table by one method. Axis 0 of an array is the estimate, then replicates."""

    grid: NodeGrid
    method: int
    states: tuple[str, ...]
    section: LongPeriod
    warn: Warn

    def steps(self, sums: NodeSums) -> np.ndarray:
        steps = node_probabilities(sums, self.grid)
        for step, origin in np.argwhere(np.isnan(steps[0]).any(axis=-1)):
            age = ticks.to_years(self.grid.ages[self.grid.node[step]])
            self.warn(NOBODY_FOLLOWED, f"{self.states[origin]} at age {age:g}")
        return steps

    def chain(self, steps: np.ndarray) -> np.ndarray:
        """[., age, origin, state] from the first node, linked at the nodes."""
        reached = [np.broadcast_to(np.eye(len(self.states)), steps[:, 0].shape)]
        for step, node in enumerate(self.grid.node):
            reached.append(_product(reached[node], steps[:, step]))
        return np.stack(reached, axis=1)

    def expectancies(self, steps: np.ndarray) -> np.ndarray:
        """[., age, origin, state] years up to the last node, filled in at this table's nodes."""
        years = np.zeros((len(steps), len(self.grid.ages), *steps.shape[2:]))
        nodes = np.append(np.unique(self.grid.node), len(self.grid.node))
        for node, following in zip(nodes[-2::-1], nodes[:0:-1], strict=True):
            last, inner = steps[:, following - 1], steps[:, node : following - 1].sum(axis=1)
            lived = self.section.step * (inner + (np.eye(len(self.states)) + last) / 2)
            years[:, node] = lived + _product(last, years[:, following])
        return years

    def rows(self, name: str, values: np.ndarray, ages: np.ndarray) -> Columns:
        origins = np.flatnonzero(self.grid.living)
        shown = origins if name == "years" else np.arange(len(self.states))
        values = values[:, :, origins][..., shown].reshape(len(values), -1)
        ends = np.full((2, values.shape[1]), np.nan)
        if self.section.bootstrap:
            interval = percentile_interval(values[1:], self.section.level)
            ends = np.where(np.isnan(values[0]), np.nan, interval)
            if (np.isnan(ends[0]) & ~np.isnan(values[0])).any():
                self.warn(TOO_FEW)
        age, origin, state = np.meshgrid(ages, origins, shown, indexing="ij")
        return {
            "method": labelled(np.full(age.size, self.method), METHODS),
            "age": integers_if_whole(ticks.to_years(age.ravel())),
            "origin": labelled(origin.ravel(), self.states),
            "state": labelled(state.ravel(), self.states),
            name: values[0],
            "lower": ends[0],
            "upper": ends[1],
        }


def _product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A matrix product in which a missing row matters only to those who can reach it."""
    terms = first[..., None] * second[..., None, :, :]
    return np.where(first[..., None] == 0, 0, terms).sum(axis=-2)
