"""Survival curves, transition probabilities, panel rates and life paths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, Literal, TypeVar

import pandas as pd

from mimac.api.argument_types import Edges, Keys, Label, Labels, Table
from mimac.api.keywords import given_keys, refuse_history_keys, takes_keys
from mimac.core.errors import InputError
from mimac.estimators.aalen_johansen import Transitions, transition_probabilities
from mimac.estimators.episode_selection import require_layout, select_episodes
from mimac.estimators.kaplan_meier import Survival, survival_curves
from mimac.estimators.long_period import LongPeriodTable, long_period_tables
from mimac.estimators.nelson_aalen import cumulative_hazards
from mimac.estimators.occupancy import state_occupancy
from mimac.estimators.panel import PanelRates, fit_panel
from mimac.estimators.sequences import frequent_paths
from mimac.estimators.turnbull import turnbull_from_histories, turnbull_from_table
from mimac.rates.episode_source import EpisodeSource, frame_source
from mimac.rates.resampling import checked_replicates
from mimac.study import estimators as sections
from mimac.study.histories import Histories, Repair
from mimac.study.keys import section_of, split_keys
from mimac.study.source import DateForm, TimeUnit

S = TypeVar("S", bound=sections.Estimator)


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
    return survival_curves(*_read(sections.KaplanMeier, locals()))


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
    return cumulative_hazards(*_read(sections.NelsonAalen, locals()))


@takes_keys(sections.AalenJohansen, Histories)
def aalen_johansen(
    histories: Table,
    *,
    landmark: bool = False,
    clock: Literal["age", "follow_up"] = "age",
    from_age: float | None = None,
    to_age: float | None = None,
    at: float | Edges | None = None,
    gaps: Literal["missing", "carry"] = "missing",
    interval: Literal["plain", "log", "log-log"] = "plain",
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
) -> Transitions:
    """Estimate the probability of being in each state by the Aalen-Johansen method.

    Parameters
    ----------
    histories : DataFrame or path
        Life histories. By default a row is an episode, with `id, birth, start, stop, from, to`.
    landmark : bool, default False
        Follow only those who are seen in the origin at `from_age`. This needs no Markov assumption.

    Returns
    -------
    Transitions
        The `probabilities` by age, origin and state, the `expectancies` (years in each state) and
        the cumulative `incidence` of each first exit.

    Examples
    --------
    Of four persons who are well at 60, one is ill at 65 and one has died.

    >>> import mimac, pandas as pd
    >>> rows = [(1, 60, 62, "well", "ill"), (1, 62, 66, "ill", "dead"), (5, 60, 70, "ill", "")]
    >>> rows += [(2, 60, 64, "well", "dead"), (3, 60, 70, "well", ""), (4, 60, 70, "well", "")]
    >>> lives = pd.DataFrame(rows, columns=["id", "start", "stop", "from", "to"])
    >>> table = mimac.aalen_johansen(lives, dates="age", from_age=60, at=65).probabilities
    >>> table.query("origin == 'well'")[["age", "state", "probability"]]
        age state  probability
    3  65.0  dead         0.25
    4  65.0   ill         0.25
    5  65.0  well         0.50
    """
    return transition_probabilities(*_read(sections.AalenJohansen, locals()))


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
        return turnbull_from_histories(*_read(sections.Turnbull, locals()))
    keys = given_keys(locals(), sections.Turnbull, Histories)
    refuse_history_keys(keys, sections.Turnbull, sections.Intervals)
    reading = {name: keys.pop(name) for name in sections.Intervals.model_fields if name in keys}
    section = section_of(sections.Turnbull, keys | {"times": reading | {"file": times}})
    assert section.times is not None
    return turnbull_from_table(section.times, section)


@takes_keys(sections.Panel, Histories)
def panel_rates(
    histories: Table,
    *,
    ages: Edges | None = None,
    exact: Labels | None = None,
    moves: Mapping[str, Labels] | None = None,
    alive: Labels = (),
    shape: Literal["free", "gompertz"] = "free",
    bootstrap: int = 0,
    seed: int = 0,
    by: Labels = (),
    variable: str | None = None,
    level: float = 0.95,
    layout: Literal["episodes", "events", "wide", "biograph", "spells", "panel"] = "panel",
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
) -> PanelRates:
    """Estimate rates by maximum likelihood from states that are seen only at survey waves.

    Parameters
    ----------
    histories : DataFrame or path
        A row for each person and wave, with `id, birth, date, state`.
    ages : list of float
        Required. The edges of the age bands within which rates are constant.
    exact : str or list of str, optional
        The absorbing states whose date of entry is exact, such as death. Required where there is
        an absorbing state; `[]` says that it too is seen only at waves.
    bootstrap : int, default 0
        The number of draws of the rates, from which `life_table` takes its intervals.
    seed : int, default 0
        Fixes those draws.

    Returns
    -------
    PanelRates
        The rates as a `table` and as a `cube` for `life_table`, and each stratum's `fits`.

    Examples
    --------
    Two of four persons marry between waves two years apart, so the rate is log(2) / 2.

    >>> import mimac, pandas as pd
    >>> waves = pd.DataFrame({"id": [1, 2, 3, 4] * 2, "date": [20] * 4 + [22] * 4})
    >>> waves["state"] = ["single"] * 6 + ["married"] * 2
    >>> fitted = mimac.panel_rates(waves, dates="age", ages=[20, 25], exact=[])
    >>> fitted.table[["age", "from", "to", "rate"]].round(3)
       age    from       to   rate
    0   20  single  married  0.347
    """
    replicates, layout = checked_replicates(bootstrap), layout or "panel"
    fitted = fit_panel(*_read(sections.Panel, locals()))
    if not replicates:
        return fitted
    return replace(fitted, cube=fitted.cube.assign(draws=fitted.draws(replicates, seed=seed)))


@takes_keys(sections.LongPeriod, Histories)
def long_period_table(
    histories: Table,
    *,
    nodes: Edges | None = None,
    step: float = 1,
    durations: Edges | None = None,
    bootstrap: int = 200,
    seed: int = 0,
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
) -> LongPeriodTable:
    """Build the long-period life table and the one-year table, and check the Markov property.

    Parameters
    ----------
    histories : DataFrame or path
        Life histories. By default a row is an episode, with `id, birth, start, stop, from, to`.
    nodes : list of float
        Required. The ages at which the Markov property is assumed. The table ends at the last.
    bootstrap : int, default 200
        The number of resamples of persons behind the intervals.
    seed : int, default 0
        Fixes those resamples.

    Returns
    -------
    LongPeriodTable
        The `expectancies` and `probabilities` by both methods, and the `markov_check`.

    Examples
    --------
    Four persons live 30 years in all between the ages of 60 and 70.

    >>> import mimac, pandas as pd
    >>> lives = pd.DataFrame({"id": [1, 2, 3, 4], "start": 60, "stop": [62.5, 67.5, 70, 70]})
    >>> lives = lives.assign(**{"from": "alive", "to": ["dead", "dead", None, None]})
    >>> table = mimac.long_period_table(lives, dates="age", nodes=[60, 70], bootstrap=0)
    >>> table.expectancies[["method", "age", "years"]]
            method  age  years
    0  long_period   60    7.5
    1     one_step   60    7.5
    """
    return long_period_tables(*_read(sections.LongPeriod, locals()), seed=seed)


@takes_keys(sections.Sequences, Histories, refused={"ages": "Pass it to `occupancy`"})
def sequences(
    histories: Table,
    *,
    top: int = 10,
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
    """List the most frequent sequences of states.

    Parameters
    ----------
    histories : DataFrame or path
        Life histories. By default a row is an episode, with `id, birth, start, stop, from, to`.
    top : int, default 10
        How many sequences to list in each stratum.

    Returns
    -------
    DataFrame
        A row for each step of each sequence, with the sequence's share and the step's median age.

    Examples
    --------
    >>> import mimac, pandas as pd
    >>> rows = [(1, 60, 62, "well", "ill"), (1, 62, 66, "ill", "dead")]
    >>> rows += [(2, 60, 64, "well", "dead"), (3, 60, 70, "well", ""), (4, 60, 70, "well", "")]
    >>> lives = pd.DataFrame(rows, columns=["id", "start", "stop", "from", "to"])
    >>> mimac.sequences(lives, dates="age")[["rank", "step", "state", "share", "median_age"]]
       rank  step state  share  median_age
    0     1     0  well   0.50        60.0
    1     2     0  well   0.25        60.0
    2     2     1  dead   0.25        64.0
    3     3     0  well   0.25        60.0
    4     3     1   ill   0.25        62.0
    5     3     2  dead   0.25        66.0
    """
    return frequent_paths(*_read(sections.Sequences, locals()))


@takes_keys(sections.Sequences, Histories, refused={"top": "Pass it to `sequences`"})
def occupancy(
    histories: Table,
    *,
    ages: Edges = range(131),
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
    """Count the persons who are seen in each state at each age, and their years in it.

    Parameters
    ----------
    histories : DataFrame or path
        Life histories. By default a row is an episode, with `id, birth, start, stop, from, to`.
    ages : list of float, default single years to 130
        The edges of the age bands.

    Returns
    -------
    DataFrame
        For each band and state, the `persons` at its lower edge and the `exposure` within it.

    Examples
    --------
    >>> import mimac, pandas as pd
    >>> rows = [(1, 60, 62, "well", "ill"), (1, 62, 66, "ill", "dead")]
    >>> rows += [(2, 60, 64, "well", "dead"), (3, 60, 70, "well", ""), (4, 60, 70, "well", "")]
    >>> lives = pd.DataFrame(rows, columns=["id", "start", "stop", "from", "to"])
    >>> table = mimac.occupancy(lives, dates="age", ages=[60, 65, 70])
    >>> table[["age", "state", "persons", "exposure"]]
       age state  persons  exposure
    0   60   ill      0.0       3.0
    1   60  well      4.0      16.0
    2   65   ill      1.0       1.0
    3   65  well      2.0      10.0
    """
    return state_occupancy(*_read(sections.Sequences, locals()))


def _read(kind: type[S], arguments: Mapping[str, Any]) -> tuple[EpisodeSource, S]:
    """The episodes and the section that an estimator's arguments describe."""
    section, reading = split_keys(kind, given_keys(arguments, kind, Histories))
    require_layout(section, reading.get("layout"))
    return select_episodes(frame_source(arguments["histories"], reading), section), section
