"""Line charts, stacked areas, bar charts and heat maps, made from tidy frames."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from mimac.report import axes as scales
from mimac.report.chart import Chart, Style, Subplot, format_number, printable
from mimac.report.palette import FAINT, GREY, INK, STATES
from mimac.report.results_view import Key, View, describe

T = TypeVar("T")
BAND_OPACITY = 0.18
MAX_PANELS, MAX_SERIES, MAX_LAYERS, MAX_ROWS, MAX_POINTS = 12, 8, 16, 24, 400


@dataclass(frozen=True)
class LineSpec:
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


def at_most(items: Sequence[T], limit: int, noun: str, chart: Chart) -> list[T]:
    """The first `limit` items. If there are more, the chart gets a note that says so."""
    note = f"Only the first {limit} {noun} are shown; the tables hold the rest."
    if len(items) > limit and note not in chart.notes:
        chart.notes.append(note)
    return list(items[:limit])


def finite(frame: pd.DataFrame, column: str) -> np.ndarray:
    """A column's finite numbers, with NaN for the rest, or throughout if it is absent."""
    if column not in frame:
        return np.full(len(frame), np.nan)
    values = frame[column].to_numpy(np.float64, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def panel_groups(
    view: View, frame: pd.DataFrame, by: Sequence[str], value: str, chart: Chart, limit: int
) -> list[tuple[Key, pd.DataFrame]]:
    """The groups that have any value to show."""
    groups = [group for group in view.groups(frame, by) if group[1][value].notna().any()]
    return at_most(groups, limit, "panels", chart)


def lines(
    view: View,
    frame: pd.DataFrame,
    spec: LineSpec,
    *,
    panels: Sequence[str] = (),
    series: Sequence[str] = (),
    limit: int = MAX_PANELS,
) -> Chart:
    """A line for each series, with a band where the frame has `lower` and `upper`."""
    chart = Chart()
    groups = [
        (key, at_most(view.groups(rows, series), MAX_SERIES, "lines of a panel", chart))
        for key, rows in panel_groups(view, frame, panels, spec.y, chart, limit)
    ]
    styles = view.styles([key for _, inner in groups for key, _ in inner])
    for key, inner in groups:
        styled = [(styles[describe(k)] if series else Style(STATES[0]), rows) for k, rows in inner]
        chart.panels.append(Subplot(describe(key), partial(draw_lines, styled, spec)))
    chart.legend = styles if series else {}
    return chart


def draw_lines(series: Sequence[tuple[Style, pd.DataFrame]], spec: LineSpec, axes: Axes) -> None:
    """Draw the lines of one panel."""
    shown, alpha = [], min(BAND_OPACITY, 0.4 / len(series))
    for style, frame in series:
        rows = _thinned(frame.sort_values(spec.x, kind="stable"), spec.x)
        x, y = finite(rows, spec.x), finite(rows, spec.y)
        step: Any = "post" if spec.steps else None
        for band in spec.bands:
            lower, upper = (finite(rows, end) for end in band)
            if np.isfinite(upper).any():
                axes.fill_between(x, lower, upper, step=step, color=style.colour, alpha=alpha, lw=0)
        axes.plot(x, y, drawstyle="steps-post" if spec.steps else "default", **style.line)
        # A value with no neighbour makes no line, so it gets a dot. A log scale cannot show zero.
        seen = np.pad(y > 0 if spec.scale == "rate" else np.isfinite(y), 1)
        dots = np.where(seen[1:-1] & ~seen[:-2] & ~seen[2:], y, np.nan)
        dots = finite(rows, spec.dots) if spec.dots else dots
        if np.isfinite(dots).any():
            axes.plot(x, dots, "o", markersize=2.4, markeredgewidth=0, color=style.colour)
        shown += [y, dots]
    scales.time_axis(axes.xaxis, spec.x_label)
    scales.value_axis(axes, spec.y_label, spec.scale, np.concatenate(shown))


def _thinned(rows: pd.DataFrame, x: str) -> pd.DataFrame:
    """Keep the last row in each pixel, since a curve from large data has far more steps."""
    if len(rows) <= MAX_POINTS:
        return rows
    positions = finite(rows, x)
    pixels = np.linspace(np.nanmin(positions), np.nanmax(positions), MAX_POINTS)
    return rows.iloc[np.union1d(0, np.searchsorted(positions, pixels, "right") - 1)]


def stacked_areas(
    view: View,
    frame: pd.DataFrame,
    spec: LineSpec,
    *,
    layer: str,
    panels: Sequence[str] = (),
    coloured_as: str = "",
) -> Chart:
    """Shares that add up to one, as stacked areas."""
    chart, coloured_as = Chart(), coloured_as or layer
    for key, rows in panel_groups(view, frame, panels, spec.y, chart, MAX_PANELS):
        labels = sorted(rows[layer].unique(), key=partial(view.palette.rank, coloured_as))
        styles = {printable(label): fill_style(view, coloured_as, label) for label in labels}
        wide = rows.pivot(index=spec.x, columns=layer, values=spec.y).sort_index()[labels]
        if len(labels) > MAX_LAYERS:
            rest = wide.iloc[:, MAX_LAYERS - 1 :].sum(axis=1, skipna=False)
            wide = pd.concat([wide.iloc[:, : MAX_LAYERS - 1], rest.rename("_rest")], axis=1)
            styles = dict(list(styles.items())[: MAX_LAYERS - 1])
            styles[f"{len(labels) - MAX_LAYERS + 1} others"] = Style(FAINT, filled=True)
        chart.panels.append(Subplot(describe(key), partial(_draw_stack, wide, styles, spec)))
        chart.legend |= styles
    return chart


def fill_style(view: View, column: str, label: str) -> Style:
    """A label's style for areas and bars. Where its line has dashes, its area is paler."""
    style = view.palette.style(column, label)
    return Style(style.colour + ("80" if style.dashes and column != "source" else ""), filled=True)


def _draw_stack(wide: pd.DataFrame, styles: dict[str, Style], spec: LineSpec, axes: Axes) -> None:
    x, below = wide.index.to_numpy(float), np.zeros(len(wide))
    for column, style in zip(wide.columns, styles.values(), strict=True):
        above = below + finite(wide, column)
        axes.fill_between(x, below, above, facecolor=style.colour, edgecolor="white", lw=0.3)
        below = np.where(np.isnan(above), below, above)
    axes.margins(x=0)
    scales.time_axis(axes.xaxis, spec.x_label)
    scales.value_axis(axes, spec.y_label, "share", below)


@dataclass(frozen=True)
class BarSpec:
    """What a panel of bars shows. With a `reference` they are points on either side of it."""

    value: str
    label: str
    percent: bool = False
    reference: float | None = None


def bars(
    view: View,
    frame: pd.DataFrame,
    spec: BarSpec,
    *,
    rows: Sequence[str],
    panels: Sequence[str] = (),
    colour: str | None = None,
) -> Chart:
    """A bar for each row of the frame, with its value and any interval. Panels share a scale."""
    chart = Chart()
    ends = np.concatenate([finite(frame, column) for column in (spec.value, "lower", "upper")])
    ends = np.append(ends[np.isfinite(ends)], spec.reference or 0)
    for key, part in panel_groups(view, frame, panels, spec.value, chart, MAX_PANELS):
        part = part[part[spec.value].notna()]
        part = part.iloc[at_most(range(len(part)), MAX_ROWS, "rows of a panel", chart)]
        labels = [describe(row) for row in part[list(rows)].to_dict("records")] or [""] * len(part)
        names = list(part[colour]) if colour else []
        styles = [fill_style(view, str(colour), name) for name in names]
        if colour and colour not in rows:
            chart.legend |= dict(zip(names, styles, strict=True))
        colours = [style.colour for style in styles] or [STATES[0]] * len(part)
        span = (ends.min(), ends.max()) if spec.reference is None else None
        left = scales.row_margin(labels)
        width, height = max(3.6, left + 2.4), 0.7 + 0.27 * len(part)
        draw = partial(_draw_bars, part, labels, colours, spec, span)
        chart.panels.append(Subplot(describe(key), draw, width, height, left=left, right=0.6))
    return chart


def _draw_bars(
    rows: pd.DataFrame,
    labels: list[str],
    colours: list[str],
    spec: BarSpec,
    span: tuple[float, float] | None,
    axes: Axes,
) -> None:
    values, lower, upper = (finite(rows, column) for column in (spec.value, "lower", "upper"))
    positions = np.arange(len(rows))
    if spec.reference is None:
        axes.barh(positions, values, 0.66, color=colours)
    else:
        axes.axvline(spec.reference, color=GREY, linewidth=0.8)
        axes.scatter(values, positions, 22, colours, zorder=3)
    axes.hlines(positions, lower, upper, color=INK, linewidth=1.1)
    for position, value in enumerate(values):
        percentage = f"{round(value, 4) + 0.0:.2%}".replace("-", "−")
        text = percentage if spec.percent else format_number(value)
        axes.text(1.02, position, text, transform=axes.get_yaxis_transform(), va="center")
    if span and span[1] > span[0]:
        axes.set_xlim(1.03 * span[0], 1.03 * span[1])
    scales.plain_axis(axes.xaxis, spec.label, bins=4, percent=spec.percent)
    scales.row_axis(axes, labels)
    axes.grid(True, axis="x")


def heat_map(
    title: str,
    values: np.ndarray,
    years: np.ndarray,
    ages: np.ndarray,
    *,
    label: str,
    limits: tuple[float, float],
    colours: str,
) -> Subplot:
    """Values [age, year] between edges, on a log scale of colour. A missing cell is grey."""

    def draw(axes: Axes) -> None:
        shown = np.ma.masked_invalid(np.clip(values, *limits))
        norm = LogNorm(*limits)
        mesh = axes.pcolormesh(years, ages, shown, norm=norm, cmap=colours, rasterized=True)
        axes.set_facecolor("#c9ccd1")
        axes.grid(False)
        scales.time_axis(axes.xaxis, "Year")
        scales.time_axis(axes.yaxis, "Age (years)")
        bar = axes.figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label)
        bar.outline.set_visible(False)
        scales.log_axis(bar.ax.yaxis, *limits)

    return Subplot(title, draw, height=2.7, left=0.52, right=0.85)
