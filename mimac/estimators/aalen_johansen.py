"""Aalen-Johansen transition probabilities, expected times and cumulative incidence."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import cycle

import numpy as np
import pandas as pd

from mimac.core import ticks
from mimac.core.display import FrameDisplay
from mimac.core.errors import InputError
from mimac.core.limits import CUBE_CELLS, require_within
from mimac.core.sentences import Confidential
from mimac.estimators.interval_columns import with_interval
from mimac.estimators.product_integral import Jumps, OriginRow, product_row
from mimac.estimators.risk_changes import Changes, GroupChanges, combine, count_changes, moves_seen
from mimac.estimators.risk_sets import RiskSet, RiskWindow, as_tick, left_out_reason
from mimac.estimators.stays import INSTANTS, moves_only, stays_of
from mimac.estimators.strata import (
    NOBODY_AT_RISK,
    Columns,
    Strata,
    StratumWarnings,
    Warn,
    labelled,
    with_subject,
)
from mimac.histories.adjacent_rows import run_starts
from mimac.histories.episodes import Episodes
from mimac.rates.episode_source import EpisodeSource
from mimac.rates.states_at_risk import followed_states
from mimac.study.estimators import AalenJohansen

NEGLIGIBLE = 1e-12
EMPTY_STATE = (
    "a state holds probability while nobody is at risk in it, and nobody leaves it meanwhile"
)
EXTINCT = "everybody at risk is absorbed before others enter, so the estimates rest on those few"


@dataclass(frozen=True)
class Transitions(FrameDisplay):
    """The Aalen-Johansen estimates."""

    probabilities: pd.DataFrame
    """By age, origin and state: the table `aalen_johansen`."""
    expectancies: pd.DataFrame
    """The expected years in each state, by origin."""
    incidence: pd.DataFrame
    """The cumulative incidence of each first exit from each origin."""


def transition_probabilities(source: EpisodeSource, section: AalenJohansen) -> Transitions:
    """Estimate each stratum's probabilities from every state that is not absorbing."""
    strata, states = Strata.from_labels(section.by, source.labels), source.states
    transient = followed_states(source)
    if not transient.any():
        mend = "Check the columns `start`, `stop` and `to`"
        raise InputError("Nobody is followed for any time", mend=mend, key="aalen_johansen")
    counted = combine(source.map(_count, strata, section))
    moves = moves_seen(counted, len(states))
    warnings = StratumWarnings("Aalen-Johansen", strata)
    warnings.left_out(counted.left_out, left_out_reason(section))
    tables: tuple[list[tuple[int, Columns]], ...] = ([], [], [])
    for stratum in range(len(strata)):
        estimates = _StratumEstimates(states, transient, section, partial(warnings.add, stratum))
        for table, parts in zip(tables, estimates.tables(counted, stratum, moves), strict=True):
            table += [(stratum, columns) for columns in parts]
    warnings.emit()
    return Transitions(*map(strata.table, tables))


def _count(episodes: Episodes, strata: Strata, section: AalenJohansen) -> GroupChanges:
    """Sums by stratum. With a landmark: by stratum and state there, for first stays and for all."""
    stratum = strata.codes(episodes.attributes, len(episodes))
    stays = stays_of(moves_only(episodes), stratum, section.clock)
    if not section.landmark:
        return count_changes(stays, stays.stratum)
    landmark = as_tick(section.from_age or 0) * INSTANTS
    stays = stays.take(np.flatnonzero(stays.exit > landmark))
    opens = run_starts(stays.person)
    first = np.flatnonzero(opens)[np.cumsum(opens) - 1]
    group = stays.stratum[first] * len(episodes.states) + stays.origin[first]
    moved = np.cumsum(np.roll(stays.destination >= 0, 1))
    seen = stays.entry[first] <= landmark
    included = seen & (stays.stratum[first] >= 0)
    unmoved = included & (moved == moved[first]) & (stays.origin == stays.origin[first])
    groups: dict[int, Changes] = {}
    for kind, rows in enumerate((np.flatnonzero(unmoved), np.flatnonzero(included))):
        groups |= count_changes(stays.take(rows), 2 * group[rows] + kind).groups
    return GroupChanges(groups, int((opens & seen & ~included).sum()))


class _Sample:
    """Some persons' risk sets and events, from which any origin's probabilities follow."""

    def __init__(self, changes: Changes, origins: Sequence[int], section: AalenJohansen) -> None:
        self.window, origin = RiskWindow.from_changes(changes, section), changes.origin
        by_origin = ((state, changes.take(origin == state)) for state in origins)
        self.risk = {state: RiskSet.from_changes(part) for state, part in by_origin}
        self.events = self.window.events
        self.jumps = Jumps.from_events(self.events, self.risk)

    def has_risk_set(self, state: int) -> bool:
        """Whether anybody is at risk in `state` within the window."""
        window, risk = self.window, self.risk[state]
        if window.empty or (window.exits.origin == state).any():
            return not window.empty
        return bool(risk.at(np.array([(window.limit + 1) * INSTANTS]))[0, 0] > 0)


@dataclass(frozen=True)
class _StratumEstimates:
    """One stratum's estimates."""

    states: tuple[str, ...]
    transient: np.ndarray
    section: AalenJohansen
    warn: Warn

    def tables(
        self, counted: GroupChanges, stratum: int, moves: np.ndarray
    ) -> tuple[list[Columns], list[Columns], list[Columns]]:
        origins = np.flatnonzero(self.transient).tolist()
        if self.section.landmark:
            groups = [2 * (stratum * len(self.states) + origin) for origin in origins]
            first_stays: Iterator[Changes] = (counted[group] for group in groups)
            samples = [counted[group + 1] for group in groups]
        else:
            samples = [counted[stratum]]
            first_stays = (samples[0].take(samples[0].origin == origin) for origin in origins)
        stays = zip(first_stays, origins, strict=True)
        incidence = [self._incidence(changes, origin, moves[origin]) for changes, origin in stays]
        tick, estimates, years = self._estimate(samples, origins)
        return [self._probabilities(tick, origins, estimates)], years, incidence

    def _estimate(
        self, changes: list[Changes], origins: list[int]
    ) -> tuple[np.ndarray, np.ndarray, list[Columns]]:
        """The ticks, the probabilities and their errors [2, tick, origin, state], and the expected
        years. `changes` holds one sample, or with a landmark one for each origin."""
        samples = [_Sample(each, origins, self.section) for each in changes]
        tick = reduce(np.union1d, (sample.window.report_ticks(sample.events) for sample in samples))
        shape, mend = (len(tick), len(origins), len(self.states)), "Report fewer ages with `at`"
        require_within(math.prod(shape), CUBE_CELLS, "rows", mend=mend, key="aalen_johansen")
        estimates, years = np.empty((2, *shape)), []
        for index, (origin, sample) in enumerate(zip(origins, cycle(samples))):
            row = self._row(sample, origin, tick)
            estimates[0, :, index], estimates[1, :, index] = row.probability, row.probability_se
            years.append(self._years(sample, origin, row))
        return tick, estimates, years

    def _row(
        self, sample: _Sample, origin: int, tick: np.ndarray, subject: str = "from"
    ) -> OriginRow:
        """The probabilities at `tick` and the years up to the limit, missing where unknown."""
        window, count = sample.window, len(self.states)
        warn = with_subject(self.warn, f"{subject} {self.states[origin]}")
        if not sample.has_risk_set(origin):
            warn(NOBODY_AT_RISK)
            return OriginRow(*np.full((2, len(tick), count), np.nan), *np.full((2, count), np.nan))
        # A landmark's ticks are shared with other origins, and may pass this one's limit.
        within = np.minimum(np.append(tick, window.limit), window.limit)
        row = product_row(sample.jumps, origin, count, window.start, within)
        absorbed = row.probability[-1, list(sample.risk)].sum() < NEGLIGIBLE
        known = window.known(np.append(tick, window.limit), warn, absorbed=absorbed)
        if len(sample.risk) > 1:
            self._warn_of_empty_states(sample, origin, tick, row, warn)
        for values in (row.probability, row.probability_se):
            values[~known] = np.nan
        years = (np.where(known[-1], values, np.nan) for values in (row.years, row.years_se))
        return OriginRow(row.probability[:-1], row.probability_se[:-1], *years)

    def _warn_of_empty_states(
        self, sample: _Sample, origin: int, reported: np.ndarray, row: OriginRow, warn: Warn
    ) -> None:
        window, spans = sample.window, {}
        for state, risk in sample.risk.items():
            begins, ends = risk.empty_spans()
            ends = np.minimum(ends, min(window.limit, window.end))
            inside = ends > np.maximum(begins, window.start)
            spans[state] = ends[inside] - 1
        tick = np.unique(np.concatenate(list(spans.values())))
        if not len(tick):
            return
        if self.section.at is None:
            latest = np.searchsorted(reported, tick, side="right") - 1
            at_start = np.eye(len(self.states))[origin]
            probability = np.where(latest[:, None] < 0, at_start, row.probability[latest])
        else:
            at_ends = product_row(sample.jumps, origin, len(self.states), window.start, tick)
            probability = at_ends.probability
        for state, ends in spans.items():
            share = probability[np.searchsorted(tick, ends), state]
            if share.max(initial=0) > NEGLIGIBLE:
                place = window.place(ends[share.argmax()]).text
                detail = Confidential(f"{place}: {share.max():.2g} in {self.states[state]}")
                warn(EMPTY_STATE, detail)
        extinct = tick[probability[:, self.transient].sum(axis=1) < NEGLIGIBLE]
        if len(extinct) and extinct[0] + 1 < sample.risk[origin].instant[-1] // INSTANTS:
            warn(EXTINCT, window.place(extinct[0]))

    def _probabilities(
        self, tick: np.ndarray, origins: list[int], estimates: np.ndarray
    ) -> Columns:
        count, (value, se) = len(self.states), estimates.reshape(2, -1)
        origin = np.repeat(np.array(origins, np.int16), count)
        state = np.tile(np.arange(count, dtype=np.int16), len(origins))
        return {
            self.section.clock: np.repeat(ticks.to_years(tick), len(state)),
            "origin": labelled(np.tile(origin, len(tick)), self.states),
            "state": labelled(np.tile(state, len(tick)), self.states),
            **self._with_interval("probability", value, se),
        }

    def _years(self, sample: _Sample, origin: int, row: OriginRow) -> Columns:
        window, count = sample.window, len(self.states)
        first, last = window.span
        years = row.years, row.years_se
        return {
            "origin": labelled(np.full(count, origin), self.states),
            "state": labelled(np.arange(count), self.states),
            "from_age": first,
            "to_age": last,
            **with_interval("years", *years, level=self.section.level, maximum=last - first),
        }

    def _incidence(self, changes: Changes, origin: int, reached: np.ndarray) -> Columns:
        sample = _Sample(changes, [origin], self.section)
        tick, destinations = sample.window.report_ticks(sample.events), np.flatnonzero(reached)
        row = self._row(sample, origin, tick, "incidence from")
        value = row.probability[:, destinations].T.ravel()
        se = row.probability_se[:, destinations].T.ravel()
        return {
            "from": labelled(np.full(len(value), origin, np.int16), self.states),
            "to": labelled(np.repeat(destinations.astype(np.int16), len(tick)), self.states),
            self.section.clock: np.tile(ticks.to_years(tick), len(destinations)),
            **self._with_interval("incidence", value, se),
        }

    def _with_interval(self, name: str, value: np.ndarray, se: np.ndarray) -> Columns:
        return with_interval(name, value, se, level=self.section.level, scale=self.section.interval)
