"""Regression models of rates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Literal

import pandas as pd

from mimac.api.argument_types import Edges, Keys, Label, Labels, Table
from mimac.api.keywords import given_keys, takes_keys, warn_caller
from mimac.rates.episode_source import dated_source
from mimac.regression.counts import CountEquation, fit_count_tables
from mimac.regression.fitted import FittedModel
from mimac.regression.history_fit import fit_histories
from mimac.regression.plan import model_grid
from mimac.regression.rates import HistoryModel
from mimac.study.histories import Histories, Repair
from mimac.study.keys import section_of, split_keys
from mimac.study.regression import CurveName, Fitting, RateModel
from mimac.study.source import DateForm, TimeUnit


@takes_keys(
    RateModel,
    Histories,
    refused={"test_against": "Fit both models, and call the larger one's likelihood_ratio_test"},
)
def fit_model(
    histories: Table,
    *,
    formula: str = "1",
    family: Literal["poisson", "logit", "cloglog", "multinomial", "normal", "cox"] = "poisson",
    random: str | None = None,
    curve: CurveName | None = None,
    clock: Literal["age", "duration", "period"] = "age",
    response: str | None = None,
    ages: Edges | None = None,
    periods: Edges | None = None,
    durations: Edges | None = None,
    boundary: Literal["left", "right"] | None = None,
    origin: Labels | None = None,
    destination: Labels | None = None,
    variable: str | None = None,
    when: Mapping[str, Labels] = {},
    step: float | Literal["year", "quarter", "month"] = 1.0,
    processes: Mapping[str, Keys] = {},
    extend: Sequence[float] | None = None,
    predict_at: Mapping[str, float] = {},
    survivors: bool = False,
    points: int | None = None,
    correlated: bool = True,
    max_iterations: int = 200,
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
) -> HistoryModel:
    """Fit a regression of rates on age, period, duration and covariates to life histories.

    Parameters
    ----------
    histories : DataFrame or path
        Life histories. By default a row is an episode, with `id, birth, start, stop, from, to`.
    formula : str, default "1"
        The terms, such as "C(age) + sex" or "s(age) + s(period)". `age`, `period` and `duration`
        are their bands' lower edges, and `age_mid` and the like are their middles.
    ages, periods, durations : list of float, optional
        The edges of the bands. Required for each clock that the formula uses.
    boundary : str, optional
        "left", the default, gives bands [x, x+1). "right" gives R's (x, x+1].
    processes : dict of dict, optional
        Several processes to fit together, with correlated random effects. Each has its own
        `origin`, `destination`, `formula` and so on.

    Returns
    -------
    HistoryModel
        A `FittedModel` that also has `fitted_rates`, and `rates()` for a life table.

    Examples
    --------
    Women have 1 death in 15 years and men 2 in 10, so men's log rate is log(3) higher.

    >>> import mimac, pandas as pd
    >>> lives = pd.DataFrame({"id": [1, 2, 3, 4], "start": 60, "stop": [62, 65, 68, 70]})
    >>> lives = lives.assign(**{"from": "alive", "to": ["dead", None, "dead", "dead"]})
    >>> lives["sex"] = ["male", "female", "male", "female"]
    >>> model = mimac.fit_model(lives, dates="age", ages=[60, 75], formula="sex")
    >>> model.coefficients["estimate"].round(3).to_dict()
    {'Intercept': -2.708, 'sex[T.male]': 1.099}
    """
    settings, reading = split_keys(RateModel, given_keys(locals(), RateModel, Histories))
    grid = model_grid(settings)
    model = fit_histories(dated_source(histories, reading), settings, grid)
    warn_caller(f"{warning}." for warning in model.warnings)
    return model


@takes_keys(CountEquation, Fitting)
def fit_counts(
    data: pd.DataFrame | None = None,
    *,
    events: Labels = (),
    exposure: str | None = None,
    no_event: str | float | None = None,
    weight: str | None = None,
    formula: str = "1",
    family: Literal["poisson", "logit", "cloglog", "multinomial", "normal", "cox"] = "poisson",
    random: str | None = None,
    curve: CurveName | None = None,
    clock: Literal["age", "duration", "period"] = "age",
    response: str | None = None,
    processes: Mapping[str, Keys] | None = None,
    points: int | None = None,
    correlated: bool = True,
    max_iterations: int = 200,
) -> FittedModel:
    """Fit a regression to person-period rows, or to counts of events and their exposure.

    Parameters
    ----------
    data : DataFrame, optional
        The rows. Required unless each of the `processes` has its own.
    events : str or list of str
        The column of counts. A multinomial model takes several, or one column of outcomes.
    exposure : str, optional
        The column of person-years or, in discrete time, of trials. Default: 1 in each row.
    no_event : str or number, optional
        In a column of outcomes, the value which says that nothing happened.
    weight : str, optional
        The column of survey weights.
    family : str, default "poisson"
        "poisson" for rates; "logit", "cloglog" or "multinomial" in discrete time; or "normal"
        for a continuous response. Cox regression needs `fit_model`.
    random : str, optional
        Normal effects of the groups in any one column: "1 | region", or "1 + age | id".
    response : str, optional
        The column that a "normal" equation explains.
    processes : dict of dict, optional
        Several equations by name, with correlated random effects. Each has its own keywords,
        which override those given here, and may have its own `data`.

    Returns
    -------
    FittedModel
        The coefficients, tests and predictions.

    Examples
    --------
    The coefficients are log(0.01), for the north, and log(2): the south's rate is twice as high.

    >>> import mimac, pandas as pd
    >>> counts = pd.DataFrame({"region": ["north", "south"], "deaths": [10, 20], "years": 1000})
    >>> model = mimac.fit_counts(counts, events="deaths", exposure="years", formula="region")
    >>> model.coefficients["estimate"].round(3).to_dict()
    {'Intercept': -4.605, 'region[T.south]': 0.693}
    """
    fitting, shared = given_keys(locals(), Fitting), given_keys(locals(), CountEquation)
    named = processes or {"": {}}
    equations = {name: {"data": data, **shared, **keys} for name, keys in named.items()}
    model = fit_count_tables(equations, section_of(Fitting, fitting))
    warn_caller(f"{warning}." for warning in model.warnings)
    return model
