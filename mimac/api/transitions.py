"""Transitions between states: their probabilities, and their rates from panel waves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Literal

from mimac.api.argument_types import Edges, Keys, Label, Labels, Table
from mimac.api.estimator_arguments import episodes_and_section
from mimac.api.keywords import takes_keys
from mimac.estimators.aalen_johansen import Transitions, transition_probabilities
from mimac.estimators.long_period import LongPeriodTable, long_period_tables
from mimac.estimators.panel import PanelRates, fit_panel
from mimac.rates.resampling import checked_replicates
from mimac.study import estimators as sections
from mimac.study.histories import Histories, Repair
from mimac.study.source import DateForm, TimeUnit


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
    return transition_probabilities(*episodes_and_section(sections.AalenJohansen, locals()))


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
    fitted = fit_panel(*episodes_and_section(sections.Panel, locals()))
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
    return long_period_tables(*episodes_and_section(sections.LongPeriod, locals()), seed=seed)
