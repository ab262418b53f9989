"""Survival curves and cumulative hazards."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Literal

import pandas as pd

from mimac.api.argument_types import Edges, Keys, Label, Labels, Table
from mimac.api.estimator_arguments import episodes_and_section
from mimac.api.keywords import given_keys, refuse_history_keys, takes_keys
from mimac.core.errors import InputError
from mimac.estimators.kaplan_meier import Survival, survival_curves
from mimac.estimators.nelson_aalen import cumulative_hazards
from mimac.estimators.turnbull import turnbull_from_histories, turnbull_from_table
from mimac.study import estimators as sections
from mimac.study.histories import Histories, Repair
from mimac.study.keys import section_of
from mimac.study.source import DateForm, TimeUnit


@takes_keys(sections.KaplanMeier, Histories)
def kaplan_meier(
    histories: Table,
    *,
    origin: Labels | None = None,
    destination: Labels | None = None,
    clock: Literal["age", "duration", "follow_up"] = "age",
    from_age: float | None = None,
    to_age: float | None = None,
    at: float | Edges | None = None,
    gaps: Literal["missing", "carry"] = "missing",
    interval: Literal["plain", "log", "log-log"] = "log-log",
    by: Labels = (),
    variable: str | None = None,
    window: Keys | None = None,
    level: float = 0.95,
    layout: Literal["episodes", "events", "wide", "biograph", "spells", "panel"] = "episodes",
    columns: Mapping[str, Label] = {},
    dates: DateForm | Mapping[str, DateForm] | None = None,
    date_place: Literal["start", "middle", "end"] | None = None,
    time_unit: TimeUnit | Mapping[str, TimeUnit] = "years",
    weight: str | None = None,
    states: Labels | None = None,
    exits: Labels = (),
    initial: Label | None = None,
    attributes: Labels | None = None,
    persons: Table | Keys | None = None,
    event_dates: Mapping[str, str] = {},
    event_statuses: Mapping[str, str] = {},
    observed_until: date | float | str | None = None,
    inclusive_ends: bool = False,
    gap_state: Label | None = None,
    begin_in: Label | None = None,
    self_moves: Literal["count", "drop"] = "count",
    spread_ties: bool = False,
    reentry: Literal["after_censoring", "anywhere", "never"] = "after_censoring",
    first_duration: Literal["unknown", "zero"] = "unknown",
    on_fault: Literal["stop", "drop"] = "stop",
    repairs: Sequence[Repair] = (),
    recode: Mapping[str, Mapping[str, Label]] = {},
    missing: Sequence[Label] | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: Label | None = None,
) -> Survival:
    """Estimate Kaplan-Meier survival curves, allowing for late entry and censoring.

    Parameters
    ----------
    histories : DataFrame or path
        Life histories. By default a row is an episode, with `id, birth, start, stop, from, to`.
    origin : str or list of str, optional
        The states at risk. Default: every state that is not in `destination`.
    destination : str or list of str, optional
        The states whose entry is the event; other exits censor. Default: every state that is not
        in `origin`, or with neither argument the absorbing states.

    Returns
    -------
    Survival
        Its `curve` has a row for each time at which somebody leaves. Its `summary` has each
        stratum's median and restricted mean.

    Examples
    --------
    Four persons are followed from age 60. Three die, and one is last seen alive at 65.

    >>> import mimac, pandas as pd
    >>> lives = pd.DataFrame({"id": [1, 2, 3, 4], "start": 60, "stop": [62, 65, 68, 70]})
    >>> lives = lives.assign(**{"from": "alive", "to": ["dead", None, "dead", "dead"]})
    >>> mimac.kaplan_meier(lives, dates="age").curve[["age", "at_risk", "events", "survival"]]
        age  at_risk  events  survival
    0  62.0      4.0     1.0     0.750
    1  65.0      3.0     0.0     0.750
    2  68.0      2.0     1.0     0.375
    3  70.0      1.0     1.0     0.000
    """
    return survival_curves(*episodes_and_section(sections.KaplanMeier, locals()))


@takes_keys(sections.NelsonAalen, Histories)
def nelson_aalen(
    histories: Table,
    *,
    origin: Labels | None = None,
    destination: Labels | None = None,
    variance: Literal["aalen", "greenwood"] = "aalen",
    ties: Literal["none", "rounded", "discrete"] = "none",
    clock: Literal["age", "duration", "follow_up"] = "age",
    from_age: float | None = None,
    to_age: float | None = None,
    at: float | Edges | None = None,
    gaps: Literal["missing", "carry"] = "missing",
    interval: Literal["plain", "log"] = "log",
    by: Labels = (),
    variable: str | None = None,
    window: Keys | None = None,
    level: float = 0.95,
    layout: Literal["episodes", "events", "wide", "biograph", "spells", "panel"] = "episodes",
    columns: Mapping[str, Label] = {},
    dates: DateForm | Mapping[str, DateForm] | None = None,
    date_place: Literal["start", "middle", "end"] | None = None,
    time_unit: TimeUnit | Mapping[str, TimeUnit] = "years",
    weight: str | None = None,
    states: Labels | None = None,
    exits: Labels = (),
    initial: Label | None = None,
    attributes: Labels | None = None,
    persons: Table | Keys | None = None,
    event_dates: Mapping[str, str] = {},
    event_statuses: Mapping[str, str] = {},
    observed_until: date | float | str | None = None,
    inclusive_ends: bool = False,
    gap_state: Label | None = None,
    begin_in: Label | None = None,
    self_moves: Literal["count", "drop"] = "count",
    spread_ties: bool = False,
    reentry: Literal["after_censoring", "anywhere", "never"] = "after_censoring",
    first_duration: Literal["unknown", "zero"] = "unknown",
    on_fault: Literal["stop", "drop"] = "stop",
    repairs: Sequence[Repair] = (),
    recode: Mapping[str, Mapping[str, Label]] = {},
    missing: Sequence[Label] | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: Label | None = None,
) -> pd.DataFrame:
    """Estimate the Nelson-Aalen cumulative hazard of each move.

    Parameters
    ----------
    histories : DataFrame or path
        Life histories. By default a row is an episode, with `id, birth, start, stop, from, to`.
    origin, destination : str or list of str, optional
        Use only the moves from these states, and to these. Default: all.
    variance : str, default "aalen"
        Aalen's Poisson variance, or Greenwood's binomial one.
    ties : str, default "none"
        The correction for tied events: "rounded" takes them one after another, and "discrete"
        takes time to be truly discrete.

    Returns
    -------
    DataFrame
        For each move and time, the `cumulative_hazard` with its standard error and interval.

    Examples
    --------
    The three deaths happen among four, two and one at risk, so they add 1/4, 1/2 and 1.

    >>> import mimac, pandas as pd
    >>> lives = pd.DataFrame({"id": [1, 2, 3, 4], "start": 60, "stop": [62, 65, 68, 70]})
    >>> lives = lives.assign(**{"from": "alive", "to": ["dead", None, "dead", "dead"]})
    >>> mimac.nelson_aalen(lives, dates="age", at=[62, 68, 70])[["age", "cumulative_hazard"]]
        age  cumulative_hazard
    0  62.0               0.25
    1  68.0               0.75
    2  70.0               1.75
    """
    return cumulative_hazards(*episodes_and_section(sections.NelsonAalen, locals()))


@takes_keys(sections.Turnbull, Histories)
def turnbull(
    histories: Table | None = None,
    *,
    times: Table | None = None,
    origin: Labels | None = None,
    destination: Labels | None = None,
    exact: Labels = (),
    from_age: float | None = None,
    interval: Literal["plain", "log", "log-log"] = "log-log",
    by: Labels = (),
    variable: str | None = None,
    level: float = 0.95,
    layout: Literal["episodes", "events", "wide", "biograph", "spells", "panel"] = "episodes",
    columns: Mapping[str, Label] = {},
    dates: DateForm | Mapping[str, DateForm] | None = None,
    date_place: Literal["start", "middle", "end"] | None = None,
    time_unit: TimeUnit | Mapping[str, TimeUnit] = "years",
    weight: str | None = None,
    states: Labels | None = None,
    exits: Labels = (),
    initial: Label | None = None,
    attributes: Labels | None = None,
    persons: Table | Keys | None = None,
    event_dates: Mapping[str, str] = {},
    event_statuses: Mapping[str, str] = {},
    observed_until: date | float | str | None = None,
    inclusive_ends: bool = False,
    gap_state: Label | None = None,
    begin_in: Label | None = None,
    self_moves: Literal["count", "drop"] = "count",
    spread_ties: bool = False,
    reentry: Literal["after_censoring", "anywhere", "never"] = "after_censoring",
    first_duration: Literal["unknown", "zero"] = "unknown",
    on_fault: Literal["stop", "drop"] = "stop",
    repairs: Sequence[Repair] = (),
    recode: Mapping[str, Mapping[str, Label]] = {},
    missing: Sequence[Label] | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: Label | None = None,
) -> pd.DataFrame:
    """Estimate Turnbull's survival curve for an event that is dated only to an interval.

    Parameters
    ----------
    histories : DataFrame or path, optional
        Life histories, such as panel waves with `layout="panel"`. Give these or `times`.
    times : DataFrame or path, optional
        A row for each person, whose event comes after `lower` and no later than `upper`; or the
        columns `age` and `status`, which is 1 once it has happened. `entry` and `cutoff` may give
        left and right truncation.
    origin, destination : str or list of str, optional
        For histories: the states at risk, and those whose first entry is the event.

    Returns
    -------
    DataFrame
        A row for each interval in which the curve falls, with the `survival` at its end.

    Examples
    --------
    One event happens between ages 20 and 25, two between 25 and 30, and one between 30 and 40.

    >>> import mimac, pandas as pd
    >>> times = pd.DataFrame({"lower": [20, 25, 25, 30], "upper": [25, 30, 30, 40]})
    >>> mimac.turnbull(times=times)[["after", "age", "survival"]].round(2)
       after   age  survival
    0   20.0  25.0      0.75
    1   25.0  30.0      0.25
    2   30.0  40.0      0.00
    """
    if (histories is None) == (times is None):
        mend = "Give one of `histories` and `times`"
        raise InputError("It is not clear what to estimate the curve from", mend=mend)
    if times is None:
        return turnbull_from_histories(*episodes_and_section(sections.Turnbull, locals()))
    keys = given_keys(locals(), sections.Turnbull, Histories)
    refuse_history_keys(keys, sections.Turnbull, sections.Intervals)
    reading = {name: keys.pop(name) for name in sections.Intervals.model_fields if name in keys}
    section = section_of(sections.Turnbull, keys | {"times": reading | {"file": times}})
    assert section.times is not None
    return turnbull_from_table(section.times, section)
