"""Every figure of the report as a matplotlib figure, and lifelines on a Lexis diagram."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import Any, Literal, TypeAlias, TypeVar

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mimac.api.argument_types import FilePath, Label, Labels, Table
from mimac.api.keywords import given_keys, takes_keys
from mimac.core.errors import InputError
from mimac.histories.in_memory import histories_from_frame
from mimac.lifetable.multistate import multistate_tables
from mimac.rates.occurrence_exposure import rate_table
from mimac.report import canvas
from mimac.report.chart import Chart, NothingToDraw
from mimac.report.charts import (
    life_paths,
    life_table_charts,
    population_structure,
    projection_charts,
    rate_charts,
    state_diagram,
    survival_curves,
)
from mimac.report.charts import lifelines as lifeline_charts
from mimac.report.results_view import Tables, View
from mimac.store.results import Results, open_results
from mimac.study.histories import Histories, Repair
from mimac.study.source import DateForm, TimeUnit

__all__ = [
    "aalen_johansen",
    "actuarial",
    "coefficients",
    "cumulative_hazards",
    "cumulative_incidence",
    "events",
    "expectancies",
    "expectancies_by_age",
    "fan_chart",
    "fitted_rates",
    "indicators",
    "lexis_surface",
    "lifelines",
    "long_period",
    "markov_check",
    "micro_against_macro",
    "multipliers",
    "occupancy",
    "population",
    "prevalence",
    "probabilities",
    "projected_moves",
    "pyramids",
    "rate_sets",
    "rates",
    "ratios",
    "replay",
    "scenario_differences",
    "sequences",
    "states",
    "survival",
    "turnbull",
]

F = TypeVar("F", bound=Callable[..., Figure])
Drawable: TypeAlias = Results | FilePath | pd.DataFrame | dict[str, pd.DataFrame] | xr.Dataset
Where: TypeAlias = Mapping[str, Labels | float | Sequence[float]]

_SHARED_DOCSTRING = """

Parameters
----------
results : Results, path, DataFrame, dict or xarray.Dataset
    A run's results or folder; or the table, tables or cube that an estimator returns.
where : dict, optional
    The rows to draw, by their columns, as in `{{"sex": "female", "to": ["ill", "dead"]}}`.
{more_parameters}
Returns
-------
matplotlib.figure.Figure
    A notebook shows it, and its `savefig` writes it to a file.

Examples
--------
The folder `results` holds the run of a study that has {needs}.

>>> import mimac
>>> mimac.plot.{name}(mimac.open("results"))  # doctest: +ELLIPSIS
<...Figure size ... with ... Axes>
"""


def _documented(needs: str, more_parameters: str = "") -> Callable[[F], F]:
    """Complete the docstring of a figure that `needs` these sections of the study."""

    def document(function: F) -> F:
        if function.__doc__:  # `python -OO` removes docstrings.
            function.__doc__ += _SHARED_DOCSTRING.format(
                name=function.__name__, needs=needs, more_parameters=more_parameters
            )
        return function

    return document


@_documented("[estimate], [lexis] or [panel]")
def states(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw the states and the moves between them, with the observed number of each."""
    return _plot(state_diagram.states, results, where)


@_documented("[sequences]")
def occupancy(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw the states of those under observation, by age."""
    return _plot(life_paths.occupancy, results, where)


@_documented("[sequences]")
def sequences(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw the most frequent life paths, with their shares."""
    return _plot(life_paths.sequences, results, where)


@_documented("[estimate] or [panel]")
def rates(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw each move's rate by age, with its confidence band."""
    return _plot(rate_charts.rates, results, where)


@_documented("[estimate.sets]")
def rate_sets(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw the rates by age of each further set of rates."""
    return _plot(rate_charts.rate_sets, results, where)


@_documented("[lexis], or periods in [estimate]")
def lexis_surface(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw each move's rate by age and year, in the cells of the Lexis plan."""
    return _plot(rate_charts.lexis_surface, results, where)


@_documented("a comparison in [lexis]")
def ratios(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw standardised ratios and Mantel-Haenszel rate ratios, with intervals."""
    return _plot(rate_charts.ratios, results, where)


@_documented("[models]")
def fitted_rates(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw the rate models' curves, with the observed rates as points."""
    return _plot(rate_charts.fitted_rates, results, where)


@_documented("[models]")
def coefficients(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw the rate models' coefficients, with intervals."""
    return _plot(rate_charts.coefficients, results, where)


@_documented("[kaplan_meier]")
def survival(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw Kaplan-Meier curves with their confidence bands, above the numbers at risk."""
    return _plot(survival_curves.survival, results, where)


@_documented("[nelson_aalen]")
def cumulative_hazards(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw the Nelson-Aalen cumulative hazard of each move."""
    return _plot(survival_curves.cumulative_hazards, results, where)


@_documented("[aalen_johansen]")
def aalen_johansen(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw the Aalen-Johansen probability of each state, from each origin."""
    return _plot(survival_curves.aalen_johansen, results, where)


@_documented("[aalen_johansen]")
def cumulative_incidence(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw the cumulative incidence of the first exit from each state, by destination."""
    return _plot(survival_curves.cumulative_incidence, results, where)


@_documented("[turnbull]")
def turnbull(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw Turnbull's survival curve, which slopes where the data do not say when it falls."""
    return _plot(survival_curves.turnbull, results, where)


@_documented("[life_table]")
def expectancies(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw the expected years in each state from the life table's first age, with intervals."""
    return _plot(life_table_charts.expectancies, results, where)


@_documented("[life_table]")
def expectancies_by_age(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw the years still to be spent in each state, at every age of the life table."""
    return _plot(life_table_charts.expectancies_by_age, results, where)


@_documented("[life_table]")
def probabilities(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw the life table's probability of each state, by age."""
    return _plot(life_table_charts.probabilities, results, where)


@_documented("[actuarial]")
def actuarial(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw the survivors and the life expectancy of the actuarial life table."""
    return _plot(life_table_charts.actuarial, results, where)


@_documented("[long_period]")
def long_period(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw the long-period table's expected years beside those of the one-step table."""
    return _plot(life_paths.long_period, results, where)


@_documented("[long_period]")
def markov_check(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw each move's rate by earlier state and by duration, relative to its overall rate."""
    return _plot(life_paths.markov_check, results, where)


@_documented("[replay]")
def replay(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw the frequent life paths' simulated shares less their observed shares."""
    return _plot(life_paths.replay, results, where)


@_documented("[projection]")
def population(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw the projected total by year, for each scenario or else from each source."""
    return _plot(projection_charts.population, results, where)


@_documented("[projection]", "by : str, optional\n    The variable that colours the bars.\n")
def pyramids(results: Drawable, *, where: Where | None = None, by: str | None = None) -> Figure:
    """Draw population pyramids for the first, middle and last year, or those in `where`."""
    return _plot(population_structure.pyramids, results, where, by=by)


@_documented("[projection]")
def prevalence(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw the projected share of each category of every variable, by year."""
    return _plot(population_structure.prevalence, results, where)


@_documented("[projection]")
def indicators(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw life expectancy, total fertility and dependency ratios by year."""
    return _plot(projection_charts.indicators, results, where)


@_documented("[projection]")
def events(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw each event's projected number by year, from each source."""
    return _plot(projection_charts.events, results, where)


@_documented("[projection]")
def projected_moves(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw the projected moves between categories, added up over all years."""
    return _plot(state_diagram.projected_moves, results, where)


@_documented("[uncertainty]")
def fan_chart(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw the population and its indicators by year, as medians with prediction intervals."""
    return _plot(projection_charts.fan_chart, results, where)


@_documented("[scenarios]")
def scenario_differences(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw each scenario's indicators less the baseline's, with any intervals."""
    return _plot(projection_charts.scenario_differences, results, where)


@_documented("[simulation]")
def micro_against_macro(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw how far the simulated population and events are from macro's expected numbers."""
    return _plot(projection_charts.micro_against_macro, results, where)


@_documented("[alignment]")
def multipliers(results: Drawable, *, where: Where | None = None) -> Figure:
    """Draw alignment's multipliers by age and year, for each event and stratum."""
    return _plot(population_structure.multipliers, results, where)


@takes_keys(Histories, not_keys=["persons"], ignored=["numbers", "durations"])
def lifelines(
    histories: Table,
    *,
    persons: int = 100,
    variable: str | None = None,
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
) -> Figure:
    """Draw a sample of lives on a Lexis diagram, with a point at each move.

    The figure shows individual persons' dates.

    Parameters
    ----------
    histories : DataFrame or path
        Life histories. By default a row is an episode, with `id, birth, start, stop, from, to`.
    persons : int, default 100
        How many persons to draw.
    variable : str, optional
        Which changing variable to follow, where the histories have several.
    attributes : str or list of str, optional
        Columns that the histories must have. They do not change the figure.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it to a file.

    Examples
    --------
    >>> import mimac, pandas as pd
    >>> lives = pd.DataFrame({"id": [1, 2], "birth": [1950, 1955], "stop": [2017, 2020]})
    >>> lives = lives.assign(start=2010, **{"from": "alive", "to": ["dead", None]})
    >>> mimac.plot.lifelines(lives, dates="year")  # doctest: +ELLIPSIS
    <...Figure size ... with 1 Axes>
    """
    attributes = [attributes] if isinstance(attributes, str) else attributes
    reading = given_keys(locals() | {"persons": None, "attributes": None}, Histories)
    if persons < 1:
        raise InputError("There is nobody to draw", mend="Ask for one or more", key="persons")
    checked = histories_from_frame(histories, **reading)
    episodes = checked.load(variable=variable, attributes=attributes or ())
    return _draw("lifelines", lambda: lifeline_charts.lifelines(episodes, persons))


def _plot(
    chart: Callable[..., Chart], results: Drawable, where: Where | None, **options: Any
) -> Figure:
    view = View(_as_tables(results), where)
    figure = _draw(chart.__name__, lambda: chart(view, **options))
    if view.unused:
        problem = f"This figure cannot pick rows by `{min(view.unused)}`"
        raise InputError(problem, mend="Name a column of its table", key="where")
    return figure


def _draw(name: str, make_chart: Callable[[], Chart]) -> Figure:
    try:
        return canvas.figure(make_chart())
    except NothingToDraw as reason:
        mend = "Check the arguments, and that the study has the section that makes it"
        raise InputError(f"There is no figure `{name}`: {reason}", mend=mend) from None


def _as_tables(results: Drawable) -> Results | Tables | pd.DataFrame:
    if isinstance(results, str | os.PathLike):
        return open_results(results)
    if isinstance(results, Results | pd.DataFrame | dict):
        return results
    if isinstance(results, xr.Dataset):
        if {"years", "sojourn"} <= set(results):
            return multistate_tables(results)
        if {"events", "exposure", "from", "to"} <= set(results.variables):
            return {"rates": rate_table(results)}
    mend = "Give a run's results or folder, or the table, tables or cube that an estimator returns"
    raise InputError(f"This {type(results).__name__} cannot be drawn", mend=mend)
