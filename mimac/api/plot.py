"""Every figure of the report as a matplotlib figure, and lifelines on a Lexis diagram.

Each function takes a run's results, or its folder. `where` picks rows by their columns, as in
`where={"sex": "female", "to": ["disabled", "dead"]}`. It also takes the table, tables or cube
that an estimator returns, as in `mimac.plot.survival(mimac.kaplan_meier(histories).curve)`.
"""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mimac.core.errors import InputError
from mimac.lifetable.multistate import life_tables as life_tables_of
from mimac.rates.rates import rate_table
from mimac.report import canvas
from mimac.report.chart import Chart, NothingToDraw
from mimac.report.charts import curves, diagram, life_tables, paths, projection, structure
from mimac.report.charts import lifelines as _lifelines
from mimac.report.charts import rates as _rates
from mimac.report.view import Tables, View
from mimac.store.results import Results, open_results

__all__ = ["lifelines"]


def _drawn(name: str, make: Callable[[], Chart]) -> Figure:
    try:
        return canvas.figure(make())
    except NothingToDraw as reason:
        mend = "Check the arguments, and that the study has the section that makes it"
        raise InputError(f"There is no figure `{name}`: {reason}", mend=mend) from None


def _drawable(results: Any) -> Results | Tables | pd.DataFrame:
    if isinstance(results, str | os.PathLike):
        return open_results(results)
    if isinstance(results, Results | pd.DataFrame | dict):
        return results
    if isinstance(results, xr.Dataset) and {"years", "sojourn"} <= set(results):
        return life_tables_of(results)
    if isinstance(results, xr.Dataset) and {"events", "exposure", "from", "to"} <= set(
        results.variables
    ):
        return {"rates": rate_table(results)}
    mend = "Give a run's results or folder, or the table, tables or cube that an estimator returns"
    raise InputError(f"This {type(results).__name__} cannot be drawn", mend=mend)


def _public(chart: Callable[..., Chart]) -> Callable[..., Figure]:
    def plot(
        results: Results | pd.DataFrame | Tables | xr.Dataset | str | os.PathLike[str],
        *,
        where: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Figure:
        view = View(_drawable(results), where)
        figure = _drawn(chart.__name__, lambda: chart(view, **options))
        if view.unused:
            problem = f"This figure cannot pick rows by `{min(view.unused)}`"
            raise InputError(problem, mend="Name a column of its table", key="where")
        return figure

    shared, own = (list(inspect.signature(f).parameters.values()) for f in (plot, chart))
    signature = inspect.Signature([*shared[:2], *own[1:]], return_annotation="Figure")
    plot.__dict__["__signature__"] = signature
    plot.__name__ = plot.__qualname__ = chart.__name__
    plot.__doc__ = chart.__doc__
    __all__.append(chart.__name__)
    return plot


def lifelines(histories: Any, *, persons: int = 100, **keys: Any) -> Figure:
    """A sample of lives on a Lexis diagram, with a point at each move.

    `histories` is a frame or a file, read with `variable` and the keys of `[histories]`.
    The figure shows individual persons' dates.
    """
    from mimac.histories.frames import episodes_from_frame

    if persons < 1:
        raise InputError("There is nobody to draw", mend="Ask for one or more", key="persons")
    episodes = episodes_from_frame(histories, **keys)
    return _drawn("lifelines", lambda: _lifelines.lifelines(episodes, persons))


states = _public(diagram.states)
occupancy = _public(paths.occupancy)
sequences = _public(paths.sequences)

rates = _public(_rates.rates)
rate_sets = _public(_rates.rate_sets)
lexis_surface = _public(_rates.lexis_surface)
ratios = _public(_rates.ratios)
fitted_rates = _public(_rates.fitted_rates)
coefficients = _public(_rates.coefficients)

survival = _public(curves.survival)
cumulative_hazards = _public(curves.cumulative_hazards)
aalen_johansen = _public(curves.aalen_johansen)
cumulative_incidence = _public(curves.cumulative_incidence)
turnbull = _public(curves.turnbull)

expectancies = _public(life_tables.expectancies)
expectancies_by_age = _public(life_tables.expectancies_by_age)
probabilities = _public(life_tables.probabilities)
actuarial = _public(life_tables.actuarial)
long_period = _public(paths.long_period)
markov_check = _public(paths.markov_check)
replay = _public(paths.replay)

population = _public(projection.population)
pyramids = _public(structure.pyramids)
prevalence = _public(structure.prevalence)
indicators = _public(projection.indicators)
events = _public(projection.events)
projected_moves = _public(diagram.projected_moves)
fan_chart = _public(projection.fan_chart)
scenario_differences = _public(projection.scenario_differences)
micro_against_macro = _public(projection.micro_against_macro)
multipliers = _public(structure.multipliers)
