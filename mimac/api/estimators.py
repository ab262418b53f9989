"""The estimators on a DataFrame.

Each takes the keys of its section of the study file as keywords, with `origin` and `destination`
for `from` and `to`. Other keywords say how to read the frame, as the keys of `[histories]` do;
`weight` names a column of weights.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd

from mimac.core.errors import InputError
from mimac.estimators.aalen_johansen import Transitions, transition_probabilities
from mimac.estimators.kaplan_meier import Survival, survival_curves
from mimac.estimators.long_period import LongPeriodTable, long_period_tables
from mimac.estimators.nelson_aalen import cumulative_hazards
from mimac.estimators.occupancy import state_occupancy
from mimac.estimators.panel import PanelRates, fit_panel
from mimac.estimators.sections import require_layout, selected
from mimac.estimators.sequences import frequent_paths
from mimac.estimators.turnbull import turnbull_from_histories, turnbull_from_table
from mimac.rates.resampling import checked_replicates
from mimac.rates.source import EpisodeSource, frame_source
from mimac.study import estimators as sections
from mimac.study.keys import section_of, split_keys

S = TypeVar("S", bound=sections.Estimator)


def kaplan_meier(histories: Any, **keys: Any) -> Survival:
    """Kaplan-Meier curves with late entry, and their medians and restricted means.

    Keywords: `origin`, `destination`, `by`, `clock`, `from_age`, `to_age`, `at`, `gaps`,
    `interval`, `level`, `window`, and those of `[histories]`.
    """
    return survival_curves(*_read(histories, sections.KaplanMeier, keys))


def nelson_aalen(histories: Any, **keys: Any) -> pd.DataFrame:
    """The Nelson-Aalen cumulative hazard of each move.

    Keywords: those of `kaplan_meier`, with `variance` and `ties`.
    """
    return cumulative_hazards(*_read(histories, sections.NelsonAalen, keys))


def aalen_johansen(histories: Any, **keys: Any) -> Transitions:
    """Aalen-Johansen probabilities, expected years in each state, and cumulative incidence.

    Keywords: `from_age`, `to_age`, `at`, `landmark`, `by`, `clock`, `gaps`, `interval`, `level`,
    `window`, and those of `[histories]`.
    """
    return transition_probabilities(*_read(histories, sections.AalenJohansen, keys))


def turnbull(histories: Any = None, *, times: Any = None, **keys: Any) -> pd.DataFrame:
    """Turnbull's survival curve, from `histories` such as panel waves or from a table of `times`.

    `times` has the columns `lower` and `upper`, or `age` and `status`, and may have `entry` and
    `cutoff`. Keywords: `by`, `weight`, `interval`, `level`, and for histories `origin`,
    `destination`, `exact`, `from_age` and those of `[histories]`.
    """
    if (histories is None) == (times is None):
        mend = "Give one of `histories` and `times`"
        raise InputError("It is not clear what to estimate the curve from", mend=mend)
    if times is None:
        return turnbull_from_histories(*_read(histories, sections.Turnbull, keys))
    reading = {name: keys.pop(name) for name in sections.Intervals.model_fields if name in keys}
    section = section_of(sections.Turnbull, keys | {"times": reading | {"file": times}})
    assert section.times is not None
    return turnbull_from_table(section.times, section)


def panel_rates(histories: Any, *, bootstrap: int = 0, seed: int = 0, **keys: Any) -> PanelRates:
    """Rates by maximum likelihood from a frame with a row for each person and wave.

    Keywords: `ages`, `exact`, `moves`, `alive`, `shape`, `by`, `level`, and those of `[histories]`.
    With `bootstrap`, the cube also has that many `draws`, from which a life table takes intervals.
    """
    replicates = checked_replicates(bootstrap)
    fitted = fit_panel(*_read(histories, sections.Panel, {"layout": "panel"} | keys))
    if not replicates:
        return fitted
    return replace(fitted, cube=fitted.cube.assign(draws=fitted.draws(replicates, seed=seed)))


def long_period_table(histories: Any, *, seed: int = 0, **keys: Any) -> LongPeriodTable:
    """The long-period life table, the one-year table, and a check of the Markov property.

    Keywords: `nodes`, `step`, `bootstrap`, `durations`, `by`, `level`, `window`, and those of
    `[histories]`.
    """
    return long_period_tables(*_read(histories, sections.LongPeriod, keys), seed=seed)


def sequences(histories: Any, **keys: Any) -> pd.DataFrame:
    """The most frequent sequences of states, with the median age at each step.

    Keywords: `top`, `by`, `level`, `window`, and those of `[histories]`.
    """
    return frequent_paths(*_read(histories, sections.Sequences, keys, without="ages"))


def occupancy(histories: Any, **keys: Any) -> pd.DataFrame:
    """The persons seen in each state at each age, and the years that they spend in it.

    Keywords: `ages`, `by`, `level`, `window`, and those of `[histories]`.
    """
    return state_occupancy(*_read(histories, sections.Sequences, keys, without="top"))


def _read(
    histories: Any, kind: type[S], keys: dict[str, Any], without: str = ""
) -> tuple[EpisodeSource, S]:
    if without in keys:
        raise InputError("This function does not use this key", mend="Take it out", key=without)
    section, reading = split_keys(kind, keys)
    require_layout(section, reading.get("layout"))
    return selected(frame_source(histories, reading), section), section
