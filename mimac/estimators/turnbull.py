"""Turnbull's survival curve for interval-censored, current-status and truncated data."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mimac.core import ticks
from mimac.core.parts import InProcess, Parts
from mimac.core.sentences import Confidential
from mimac.estimators.censored_times import (
    CensoredTimes,
    join_pieces,
    open_interval_table,
    read_times,
    times_from_episodes,
)
from mimac.estimators.episode_selection import single_event
from mimac.estimators.grouped_sums import add_up
from mimac.estimators.interval_columns import with_interval
from mimac.estimators.risk_sets import as_tick
from mimac.estimators.strata import NOBODY_AT_RISK, Columns, Strata, StratumWarnings, Warn
from mimac.estimators.turnbull_fit import MAX_CELLS_FOR_ERRORS, fit_distribution
from mimac.rates.episode_source import EpisodeSource
from mimac.rates.states_at_risk import state_mask
from mimac.study.estimators import Intervals, Turnbull

CUT_SHORT = (
    "the risk set runs out before others enter it, so later estimates are missing. "
    "Start from a later age"
)
NOT_CONVERGED = (
    "the estimate does not converge, so it is missing. Truncation may leave it undefined"
)
NO_ERRORS = (
    "some standard errors are missing, since the information is singular or there are over "
    f"{MAX_CELLS_FOR_ERRORS:,} steps. Round the times"
)


def turnbull_from_histories(source: EpisodeSource, section: Turnbull) -> pd.DataFrame:
    """The curve of the age at first entering `section.destination`."""
    strata = Strata.from_labels(section.by, source.labels)
    at_risk, ending = single_event(source, section, "turnbull")
    exact = state_mask(source.states, section.exact, "turnbull.exact")
    masks, from_age = (at_risk, ending, exact), as_tick(section.from_age or 0)
    parts = source.map(times_from_episodes, strata, masks, from_age, source.metadata.panel)
    return _curves(strata, CensoredTimes.from_sums(add_up(parts)), section)


def turnbull_from_table(
    intervals: Intervals,
    section: Turnbull,
    make_parts: Callable[[Sequence[Any]], Parts] = InProcess,
) -> pd.DataFrame:
    """The curve from a table of intervals, whose pieces `make_parts` may send to workers."""
    table, columns = open_interval_table(intervals, section.by)
    pieces = make_parts(table.pieces()).map(read_times, columns, intervals, section.by)
    return _curves(*join_pieces(list(pieces)), section)


def _curves(strata: Strata, times: CensoredTimes, section: Turnbull) -> pd.DataFrame:
    warnings = StratumWarnings("Turnbull", strata)
    warnings.left_out(int(times.sums[times.stratum < 0, 0].sum()), "persons who lack an attribute")
    curves = [
        _curve(times.take(times.stratum == index), section, partial(warnings.add, index))
        for index in range(len(strata))
    ]
    warnings.emit()
    return strata.table(enumerate(curves))


def _curve(times: CensoredTimes, section: Turnbull, warn: Warn) -> Columns:
    after = until = probability = survival = se = np.array([np.nan])
    if not len(times.entry):
        warn(NOBODY_AT_RISK)
    elif not (fit := fit_distribution(times)).converged:
        warn(NOT_CONVERGED)
    else:
        after, until = ticks.to_years(fit.after), ticks.to_years(fit.until)
        until[-1] = until[-1] if fit.complete else np.inf
        probability = -np.diff(fit.survival, prepend=1, append=0)
        survival = np.append(fit.survival, 0 if fit.complete else np.nan)
        se = np.append(fit.se, np.nan)
        if fit.cut_short:
            warn(CUT_SHORT, Confidential(f"age {after[-1]:.1f}"))
        if np.isnan(fit.se).any():
            warn(NO_ERRORS)
    estimates = with_interval("survival", survival, se, level=section.level, scale=section.interval)
    return {"after": after, "age": until, "probability": probability, **estimates}
