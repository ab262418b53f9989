"""A run's main charts, and how to make a chart so that its failure does not stop the run."""

import logging
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import TypeVar

from mimac.report import canvas
from mimac.report.chart import Chart, NothingToDraw
from mimac.report.contents import KEY_CHARTS
from mimac.report.results_view import View
from mimac.store.results import Results

T = TypeVar("T")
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


def _picture(make: Callable[[View], Chart], view: View) -> tuple[str, bytes]:
    chart = make(view)
    return chart.title, canvas.png(canvas.figure(chart))
