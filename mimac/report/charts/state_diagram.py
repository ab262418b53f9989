"""The state diagram, with the number of each move."""

import textwrap
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from mimac.report.chart import Chart, NothingToDraw, Subplot, shortened
from mimac.report.chart_types import MAX_PANELS, BarSpec, at_most, bars
from mimac.report.charts.projection_charts import choose_source, first_scenario
from mimac.report.palette import GREY
from mimac.report.results_view import View, describe

_MAX_STATES, _MAX_ARROWS, _CURVATURE = 6, 12, 0.42


def states(view: View) -> Chart:
    """The states and the moves between them, with the number of each that was observed."""
    name = view.first_of("rates", "panel_rates", "lexis")
    chart = _diagram(view, view.table(name), "events", "state", "")
    if view.has("rate_sets"):
        for key, rows in view.groups(view.table("rate_sets"), ["set"]):
            settings = view.study["estimate"]["sets"][key["set"]]
            if settings.get("variable") != view.study["estimate"].get("variable"):
                chart += _diagram(view, rows, "events", "state", describe(key))
    caption = "Moves within the ages and periods of the estimates"
    caption += ", as expected from the waves." if name == "panel_rates" else "."
    if view.study.get("histories", {}).get("weight"):
        caption += " They are weighted."
    if view.min_count:
        caption += " A count marked ≥ leaves out suppressed cells."
    return chart.titled("States and moves", caption)


def projected_moves(view: View) -> Chart:
    """The projected moves of each changing variable, summed over all years."""
    frame, scenario = first_scenario(view.table("events"))
    frame, source = choose_source(frame, ("aligned", "micro", "macro"))
    changes = {name: event.get("changes") for name, event in view.study.get("events", {}).items()}
    chart = Chart()
    for variable in dict.fromkeys(v for v in changes.values() if v in frame):
        rows = frame[frame["event"].isin([name for name, v in changes.items() if v == variable])]
        moves = pd.DataFrame({"from": rows[variable], "to": rows["to"], "count": rows["count"]})
        chart += _diagram(view, moves, "count", variable, describe({"variable": variable}))
    chart.panels = at_most(chart.panels, MAX_PANELS, "panels", chart)
    if not chart.panels:
        raise NothingToDraw("no variable of `projection.by` changes")
    return chart.titled("Projected moves", f"Over all the years.{source}{scenario}")


def _diagram(view: View, frame: pd.DataFrame, count: str, column: str, title: str) -> Chart:
    cells = frame.assign(hidden=frame[count].isna()).groupby(["from", "to"], observed=True)
    moves = cells.agg(count=(count, "sum"), hidden=("hidden", "any")).reset_index()
    moves = moves[(moves["count"] > 0) | moves["hidden"]]
    labels = sorted({*moves["from"], *moves["to"]})
    labels.sort(key=partial(view.palette.rank, column))
    if len(labels) > _MAX_STATES or len(moves) > _MAX_ARROWS:
        # So many arrows would hide each other.
        moves = moves.sort_values("count", ascending=False).assign(_label=title)
        return bars(view, moves, BarSpec("count", "Moves"), rows=["from", "to"], panels=["_label"])
    colours = {label: view.palette.style(column, label).colour for label in labels}
    height = 1.5 if len(labels) < 3 else 2.5 if len(labels) < 5 else 3.2
    draw = partial(_draw, moves, colours, (3.5, height - 0.15))
    return Chart(panels=[Subplot(title, draw, 3.6, height, 0.05, 0.05, 0.05)] if labels else [])


def _count_label(count: float, partly_hidden: bool) -> str:
    if partly_hidden:
        return f"≥ {count:,.0f}" if count else "suppressed"
    return f"{count:,.0f}"


def _centres(count: int, size: tuple[float, float]) -> np.ndarray:
    """The centres of the states' boxes in inches, clockwise round an ellipse from the left."""
    if count < 3:
        return np.array([[0.6, size[1] / 2], [size[0] - 0.6, size[1] / 2]])
    angles = np.pi * (1 - 1 / count + 0.5 * (count == 3) / 3) - 2 * np.pi * np.arange(count) / count
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    points = (points - points.min(axis=0)) / np.ptp(points, axis=0)
    return (0.55, 0.42) + points * (size[0] - 1.1, size[1] - 0.84)


def _draw(
    moves: pd.DataFrame, colours: dict[str, str], size: tuple[float, float], axes: Axes
) -> None:
    axes.set(xlim=(0, size[0]), ylim=(0, size[1]), aspect="equal")
    axes.set_axis_off()
    centres = dict(zip(colours, _centres(len(colours), size), strict=False))
    boxes = {}
    for label, colour in colours.items():
        box = {"boxstyle": "round,pad=0.5", "facecolor": "white", "edgecolor": colour, "lw": 2}
        text = textwrap.fill(shortened(label, 26), 13)
        x, y = centres[label]
        boxes[label] = axes.text(x, y, text, ha="center", va="center", bbox=box)
    pairs = set(zip(moves["from"], moves["to"], strict=True))
    for origin, destination, count, hidden in moves.itertuples(index=False):
        start, end, text = centres[origin], centres[destination], _count_label(count, hidden)
        if origin == destination:
            axes.text(start[0], start[1] + 0.27, f"↻ {text}", ha="center", fontsize=8)
            continue
        step = end - start
        bend = min(_CURVATURE / np.hypot(*step), 0.35) if (destination, origin) in pairs else 0
        arrow = FancyArrowPatch(
            tuple(start),
            tuple(end),
            patchA=boxes[origin].get_bbox_patch(),
            patchB=boxes[destination].get_bbox_patch(),
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={bend}",
            mutation_scale=12,
            color=GREY,
            linewidth=0.8 + 1.6 * np.sqrt(count / max(moves["count"].max(), 1)),
            zorder=4,
        )
        axes.add_patch(arrow)
        # Arrows that cross do so at their middles.
        along = 0.5 if len(centres) < 4 else 0.41
        x, y = start + along * step + 2 * along * (1 - along) * bend * step[::-1] * (1, -1)
        background = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none"}
        axes.text(x, y, text, ha="center", va="center", fontsize=8, bbox=background, zorder=5)
