"""A run's main charts, and how to make a chart so that its failure does not stop the run."""

import logging
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import TypeVar

from mimac.report import drawing
from mimac.report.chart import Chart, NothingToDraw
from mimac.report.charts import (
    life_table_charts,
    population_structure,
    projection_charts,
    rate_charts,
    survival_curves,
)
from mimac.report.results_view import View
from mimac.store.results import Results

T = TypeVar("T")
MakeChart = Callable[[View], Chart]

MAIN_CHARTS: tuple[MakeChart, ...] = (
    life_table_charts.expectancies,
    projection_charts.population,
    survival_curves.survival,
    life_table_charts.actuarial,
    population_structure.pyramids,
)
# The last three are for a run that has too few of the main charts.
KEY_CHARTS = (
    *MAIN_CHARTS,
    rate_charts.fitted_rates,
    rate_charts.rates,
    survival_curves.aalen_johansen,
)
_MAX_KEY_FIGURES = 3


def try_making(make: Callable[[], T], name: str, failed: list[str]) -> T | None:
    """The result of `make`, or None. If it raises an error, `name` is added to `failed`."""
    try:
        return make()
    except NothingToDraw:
        return None
    except Exception:
        logging.getLogger("mimac.report").debug("Could not show %s", name, exc_info=True)
        failed.append(name)
        return None


def key_figures(results: Results) -> dict[str, bytes]:
    """The run's few main figures as PNG, by title."""
    view = View(results)
    pictures = (try_making(partial(_picture, make, view), make.__name__, []) for make in KEY_CHARTS)
    return dict(islice(filter(None, pictures), _MAX_KEY_FIGURES))


def _picture(make: MakeChart, view: View) -> tuple[str, bytes]:
    chart = make(view)
    return chart.title, drawing.png(drawing.figure(chart))
