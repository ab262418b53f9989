"""Which figures lead, and drawing them so that one that fails costs nothing else."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import TypeVar

from mimac.report import canvas
from mimac.report.chart import Chart, NothingToDraw
from mimac.report.charts import curves, life_tables, projection, rates, structure
from mimac.report.view import View
from mimac.store.results import Results

T = TypeVar("T")
Figure = Callable[[View], Chart]

LEADING: tuple[Figure, ...] = (
    life_tables.expectancies,
    projection.population,
    curves.survival,
    life_tables.actuarial,
    structure.pyramids,
)
# These lead only where nothing was made of the rates.
FALLING_BACK: tuple[Figure, ...] = (rates.fitted_rates, rates.rates, curves.aalen_johansen)
_KEY_FIGURES = 3


def attempt(make: Callable[[], T], name: str, failed: list[str]) -> T | None:
    """What `make` gives. If it breaks, its name joins `failed`, and the run goes on."""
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
    return dict(islice(_pictures(View(results)), _KEY_FIGURES))


def _pictures(view: View) -> Iterator[tuple[str, bytes]]:
    def picture(figure: Figure) -> tuple[str, bytes]:
        chart = figure(view)
        return chart.title, canvas.png(canvas.figure(chart))

    for figure in LEADING + FALLING_BACK:
        if made := attempt(partial(picture, figure), figure.__name__, []):
            yield made
