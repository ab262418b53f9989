"""Lines, stacks, bars and surfaces from tidy frames."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from mimac.report import axes as scales
from mimac.report.chart import Chart, Panel, Style, number, printable
from mimac.report.palette import FAINT, GREY, INK, STATES
from mimac.report.view import Key, View, named

T = TypeVar("T")
SHADE = 0.18
PANELS, SERIES, LAYERS, ROWS, POINTS = 12, 8, 16, 24, 400


@dataclass(frozen=True)
class Lines:
    """What a panel of lines shows: the columns, and the axes' labels."""

    x: str
    y: str
    x_label: str
    y_label: str
    scale: scales.Scale = "from_zero"
    steps: bool = False
    dots: str | None = None
    """A column to show as points beside the line."""
    bands: tuple[tuple[str, str], ...] = (("lower", "upper"),)
    """The columns that bound each shaded band."""


def at_most(items: Sequence[T], most: int, what: str, chart: Chart) -> Sequence[T]:
    """The first few, with a note on the chart if there are more."""
    note = f"Only the first {most} {what} are shown; the tables hold the rest."
    if len(items) > most and note not in chart.notes:
        chart.notes.append(note)
    return items[:most]


def floats(frame: pd.DataFrame, column: str) -> np.ndarray:
    """A column's finite numbers, with NaN for the rest, or throughout if it is absent."""
    if column not in frame:
        return np.full(len(frame), np.nan)
    values = frame[column].to_numpy(np.float64, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def panel_groups(
    view: View, frame: pd.DataFrame, by: Sequence[str], value: str, chart: Chart, most: int = PANELS
) -> Sequence[tuple[Key, pd.DataFrame]]:
    """The groups that have any figure to show."""
    filled = [group for group in view.groups(frame, by) if group[1][value].notna().any()]
    return at_most(filled, most, "panels", chart)


def lines(
    view: View,
    frame: pd.DataFrame,
    what: Lines,
    *,
    panels: Sequence[str] = (),
    series: Sequence[str] = (),
    most: int = PANELS,
) -> Chart:
    """A line for each series, with a band where the frame has `lower` and `upper`."""
    chart = Chart()
    groups = [
        (key, at_most(view.groups(rows, series), SERIES, "lines of a panel", chart))
        for key, rows in panel_groups(view, frame, panels, what.y, chart, most)
    ]
    styles = view.styles([key for _, inner in groups for key, _ in inner])
    for key, inner in groups:
        styled = [(styles[named(one)] if series else Style(STATES[0]), rows) for one, rows in inner]
        chart.panels.append(Panel(named(key), partial(draw_lines, styled, what)))
    chart.legend = styles if series else {}
    return chart


def draw_lines(series: Sequence[tuple[Style, pd.DataFrame]], what: Lines, axes: Axes) -> None:
    """Fill one panel."""
    shown, shade = [], min(SHADE, 0.4 / len(series))
    for style, whole in series:
        rows = _thinned(whole.sort_values(what.x, kind="stable"), what.x)
        x, y = floats(rows, what.x), floats(rows, what.y)
        step: Any = "post" if what.steps else None
        for band in what.bands:
            lower, upper = (floats(rows, end) for end in band)
            if np.isfinite(upper).any():
                axes.fill_between(x, lower, upper, step=step, color=style.colour, alpha=shade, lw=0)
        axes.plot(x, y, drawstyle="steps-post" if what.steps else "default", **style.line)
        # A figure with no neighbour makes no line, and a rate of zero has no place on a log scale.
        seen = np.pad(y > 0 if what.scale == "rate" else np.isfinite(y), 1)
        dots = np.where(seen[1:-1] & ~seen[:-2] & ~seen[2:], y, np.nan)
        dots = floats(rows, what.dots) if what.dots else dots
        if np.isfinite(dots).any():
            axes.plot(x, dots, "o", markersize=2.4, markeredgewidth=0, color=style.colour)
        shown += [y, dots]
    scales.time_axis(axes.xaxis, what.x_label)
    scales.value_axis(axes, what.y_label, what.scale, np.concatenate(shown))


def _thinned(rows: pd.DataFrame, x: str) -> pd.DataFrame:
    """A register's curve has more steps than a panel has pixels: keep the last in each."""
    if len(rows) <= POINTS:
        return rows
    places = floats(rows, x)
    pixels = np.linspace(np.nanmin(places), np.nanmax(places), POINTS)
    return rows.iloc[np.union1d(0, np.searchsorted(places, pixels, "right") - 1)]


def stacks(
    view: View,
    frame: pd.DataFrame,
    what: Lines,
    *,
    panels: Sequence[str],
    layer: str,
    coloured_as: str = "",
) -> Chart:
    """Shares that add up to one, as layers."""
    chart = Chart()
    for key, rows in panel_groups(view, frame, panels, what.y, chart):
        labels = sorted(rows[layer].unique(), key=partial(view.palette.place, coloured_as or layer))
        styles = {printable(label): filled(view, coloured_as or layer, label) for label in labels}
        wide = rows.pivot(index=what.x, columns=layer, values=what.y).sort_index()
        wide = wide[labels]
        if len(labels) > LAYERS:
            rest = wide.iloc[:, LAYERS - 1 :].sum(axis=1, skipna=False)
            wide = pd.concat([wide.iloc[:, : LAYERS - 1], rest.rename("_rest")], axis=1)
            styles = dict(list(styles.items())[: LAYERS - 1])
            styles[f"{len(labels) - LAYERS + 1} others"] = Style(FAINT, filled=True)
        chart.panels.append(Panel(named(key), partial(_draw_stack, wide, styles, what)))
        chart.legend |= styles
    return chart


def filled(view: View, column: str, label: str) -> Style:
    """A label's style for areas and bars. Where its line has dashes, its area is paler."""
    style = view.palette.style(column, label)
    return Style(style.colour + ("80" if style.dashes and column != "source" else ""), filled=True)


def _draw_stack(wide: pd.DataFrame, styles: dict[str, Style], what: Lines, axes: Axes) -> None:
    x, below = wide.index.to_numpy(float), np.zeros(len(wide))
    for column, style in zip(wide.columns, styles.values(), strict=True):
        above = below + floats(wide, column)
        axes.fill_between(x, below, above, facecolor=style.colour, edgecolor="white", lw=0.3)
        below = np.where(np.isnan(above), below, above)
    axes.margins(x=0)
    scales.time_axis(axes.xaxis, what.x_label)
    scales.value_axis(axes, what.y_label, "share", below)


@dataclass(frozen=True)
class Bars:
    """What a panel of bars shows. With a `reference` they are points on either side of it."""

    value: str
    label: str
    percent: bool = False
    reference: float | None = None


def bars(
    view: View,
    frame: pd.DataFrame,
    what: Bars,
    *,
    rows: Sequence[str],
    panels: Sequence[str] = (),
    colour: str | None = None,
) -> Chart:
    """A bar for each row of the frame, with its figure and any interval. Panels share a scale."""
    chart = Chart()
    ends = np.concatenate([floats(frame, column) for column in (what.value, "lower", "upper")])
    ends = np.append(ends[np.isfinite(ends)], what.reference or 0)
    for key, part in panel_groups(view, frame, panels, what.value, chart):
        part = part[part[what.value].notna()]
        part = part.iloc[list(at_most(range(len(part)), ROWS, "rows of a panel", chart))]
        labels = [named(row) for row in part[list(rows)].to_dict("records")] or [""] * len(part)
        names = list(part[colour]) if colour else []
        styles = [filled(view, str(colour), name) for name in names]
        if colour and colour not in rows:
            chart.legend |= dict(zip(names, styles, strict=True))
        colours = [style.colour for style in styles] or [STATES[0]] * len(part)
        span = (ends.min(), ends.max()) if what.reference is None else None
        left = scales.row_margin(labels)
        panel = Panel(named(key), partial(_draw_bars, part, labels, colours, what, span), left=left)
        height = 0.7 + 0.27 * len(part)
        chart.panels.append(replace(panel, width=max(3.6, left + 2.4), height=height, right=0.6))
    return chart


def _draw_bars(
    rows: pd.DataFrame,
    labels: list[str],
    colours: list[str],
    what: Bars,
    span: tuple[float, float] | None,
    axes: Axes,
) -> None:
    values, lower, upper = (floats(rows, column) for column in (what.value, "lower", "upper"))
    places = np.arange(len(rows))
    if what.reference is None:
        axes.barh(places, values, 0.66, color=colours)
    else:
        axes.axvline(what.reference, color=GREY, linewidth=0.8)
        axes.scatter(values, places, 22, colours, zorder=3)
    axes.hlines(places, lower, upper, color=INK, linewidth=1.1)
    for place, value in enumerate(values):
        text = f"{round(value, 4) + 0.0:.2%}".replace("-", "−") if what.percent else number(value)
        axes.text(1.02, place, text, transform=axes.get_yaxis_transform(), va="center")
    if span and span[1] > span[0]:
        axes.set_xlim(1.03 * span[0], 1.03 * span[1])
    percent: dict[str, Any] = {"factor": 100, "suffix": "%"} if what.percent else {}
    scales.plain_axis(axes.xaxis, what.label, bins=4, **percent)
    scales.row_axis(axes, labels)
    axes.grid(True, axis="x")


def surface(
    title: str,
    values: np.ndarray,
    years: np.ndarray,
    ages: np.ndarray,
    *,
    label: str,
    limits: tuple[float, float],
    colours: str,
) -> Panel:
    """Values [age, year] between edges, on a log scale of colour. A missing cell is grey."""

    def draw(axes: Axes) -> None:
        shown = np.ma.masked_invalid(np.clip(values, *limits))
        mesh = axes.pcolormesh(
            years, ages, shown, norm=LogNorm(*limits), cmap=colours, rasterized=True
        )
        axes.set_facecolor("#c9ccd1")
        axes.grid(False)
        scales.time_axis(axes.xaxis, "Year")
        scales.time_axis(axes.yaxis, "Age (years)")
        bar = axes.figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label)
        bar.outline.set_visible(False)
        scales.log_axis(bar.ax.yaxis, *limits)

    return Panel(title, draw, height=2.7, left=0.52, right=0.85)
