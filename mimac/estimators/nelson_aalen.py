"""The Nelson-Aalen cumulative hazard of each move."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import digamma, polygamma

from mimac.core.errors import InputError
from mimac.estimators.interval_columns import with_interval
from mimac.estimators.risk_changes import Changes, GroupChanges, combine, count_changes, moves_seen
from mimac.estimators.risk_sets import (
    CARRIED,
    Hazards,
    RiskSet,
    RiskWindow,
    left_out_reason,
    step_values,
)
from mimac.estimators.stays import stays_of
from mimac.estimators.strata import Columns, Strata, StratumWarnings, Warn, labelled, with_subject
from mimac.histories.episodes import Episodes
from mimac.rates.episode_source import EpisodeSource
from mimac.rates.grid import MAX_TICK
from mimac.rates.states_at_risk import state_mask
from mimac.study.estimators import NelsonAalen

NO_VARIANCE = "Greenwood's variance is missing once a whole risk set has moved"


def cumulative_hazards(source: EpisodeSource, section: NelsonAalen) -> pd.DataFrame:
    """Estimate each stratum's curve for every chosen move that occurs in any stratum."""
    strata, states = Strata.from_labels(section.by, source.labels), source.states
    chosen = np.outer(
        state_mask(states, section.origin or states, "nelson_aalen.from"),
        state_mask(states, section.destination or states, "nelson_aalen.to"),
    )
    counted = combine(source.map(_count, strata, section.clock))
    moves = chosen & moves_seen(counted, len(states))
    if not moves.any():
        mend = "Choose `from` and `to` between which somebody moves"
        raise InputError("The histories hold no such move", mend=mend, key="nelson_aalen")
    warnings = StratumWarnings("Nelson-Aalen", strata)
    warnings.left_out(counted.left_out, left_out_reason(section))
    parts = []
    for stratum in range(len(strata)):
        curves = _curves(counted[stratum], moves, states, section, partial(warnings.add, stratum))
        parts += [(stratum, columns) for columns in curves]
    table = strata.table(parts)
    warnings.emit()
    return table


def _count(episodes: Episodes, strata: Strata, clock: str) -> GroupChanges:
    stays = stays_of(episodes, strata.codes(episodes.attributes, len(episodes)), clock)
    return count_changes(stays, stays.stratum)


def _curves(
    changes: Changes, moves: np.ndarray, states: tuple[str, ...], section: NelsonAalen, warn: Warn
) -> Iterator[Columns]:
    interval = partial(with_interval, level=section.level, scale=section.interval, maximum=np.inf)
    unobserved, _ = RiskSet.from_changes(changes).empty_spans()
    for origin in np.flatnonzero(moves.any(axis=1)):
        window = RiskWindow.from_changes(changes.take(changes.origin == origin), section)
        tick = window.report_ticks(window.exits)
        warn_of_origin = with_subject(warn, f"from {states[origin]}")
        # A state may be empty for a time. Only a time with nobody in any state ends the curve.
        gaps = unobserved[(unobserved >= window.start) & (unobserved < window.end)]
        known = window.known(tick, warn_of_origin, gap=int(gaps.min(initial=MAX_TICK)))
        if (tick[known] > window.gap).any():
            warn_of_origin(CARRIED, window.place(window.gap))
        for destination in np.flatnonzero(moves[origin]):
            events = window.exits.take(window.exits.outcome == destination)
            jumps = _jumps(Hazards.from_events(events, window.risk.at(events.instant)), section)
            curves = (step_values(np.cumsum(jump), 0, events, tick) for jump in jumps)
            hazard, variance = (np.where(known, curve, np.nan) for curve in curves)
            if np.isnan(variance[known]).any():
                warn_of_origin(NO_VARIANCE)
            yield {
                "from": labelled(np.full(len(tick), origin), states),
                "to": labelled(np.full(len(tick), destination), states),
                **window.counts(tick, events),
                **interval("cumulative_hazard", hazard, np.sqrt(variance)),
            }


def _jumps(hazards: Hazards, section: NelsonAalen) -> tuple[np.ndarray, np.ndarray]:
    """The increments of the cumulative hazard and of its variance."""
    jump, variance = hazards.jump, hazards.event_squares / hazards.at_risk**2
    if section.ties == "discrete":
        variance = hazards.binomial_variance
    if section.ties == "rounded":
        # The sums of 1 / (Y - k) and of its square, in a form that takes any weights.
        before, after = hazards.at_risk + 1, hazards.at_risk - hazards.events + 1
        jump = digamma(before) - digamma(after)
        variance = polygamma(1, after) - polygamma(1, before)
        variance *= hazards.event_squares / hazards.events
    return jump, hazards.greenwood if section.variance == "greenwood" else variance
