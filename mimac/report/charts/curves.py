"""Figures of the non-parametric estimators' curves."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mimac.report.axes import Scale, row_margin
from mimac.report.chart import Chart, Panel, Style, shortened
from mimac.report.marks import SERIES, Lines, at_most, draw_lines, lines
from mimac.report.palette import STATES
from mimac.report.view import View, named, strata

_CLOCKS = {"age": "Age (years)", "duration": "Years in the state", "follow_up": "Years followed"}
_LINE = 0.17


def _curve(view: View, section: str, frame: pd.DataFrame, y: str, label: str) -> Lines:
    """Steps where each has its row. Figures at chosen times are joined by straight lines."""
    clock = next(clock for clock in _CLOCKS if clock in frame)
    coarse = view.min_count or view.study.get(section, {}).get("at")
    if not view.study:
        # A bare frame does not say, but evenly spaced times were surely chosen.
        gaps = np.diff(np.unique(frame[clock]))
        coarse = len(gaps) > 1 and np.allclose(gaps, gaps[0])
    scale: Scale = "from_zero" if y == "cumulative_hazard" else "share"
    return Lines(clock, y, _CLOCKS[clock], label, scale, steps=not coarse)


def survival(view: View) -> Chart:
    """Kaplan-Meier curves with their bands, above the numbers at risk."""
    frame, chart = view.table("kaplan_meier"), Chart()
    what = _curve(view, "kaplan_meier", frame, "survival", "Share with no event")
    by = strata("kaplan_meier", frame)
    groups = at_most(view.groups(frame, by), SERIES, "curves", chart)
    styles = view.styles([key for key, _ in groups]) if by else {"": Style(STATES[0])}
    curves = {named(key): (styles[named(key)], rows) for key, rows in groups}
    below = 0.68 + _LINE * len(curves)
    left = max(Panel.left, row_margin([shortened(name, 22) for name in curves]) + 0.15)
    start = frame[what.x].min() if what.x == "age" else 0.0
    if view.has("kaplan_meier_summary"):
        start = np.fmin(view.table("kaplan_meier_summary")["from_age"].min(), frame[what.x].min())
    draw = partial(_draw_survival, curves, what, start)
    chart.panels = [Panel("", draw, 4.6, 2.5 + below, left=left, right=0.3, bottom=below)]
    chart.legend = styles if by else {}
    when = "at the first exit from each tick on" if what.steps else "of the times above them"
    return chart.titled(
        "Survival",
        f"Kaplan-Meier curves, with {view.level('kaplan_meier')}. The numbers at risk are those "
        f"{when}.",
    )


def _draw_survival(
    curves: dict[str, tuple[Style, pd.DataFrame]],
    what: Lines,
    start: float,
    axes: Axes,
) -> None:
    end = max(rows[what.x].max() for _, rows in curves.values())
    whole = pd.DataFrame({what.x: [start], "survival": [1.0]})
    draw_lines(
        [(s, pd.concat([whole, r]) if what.steps else r) for s, r in curves.values()], what, axes
    )
    ticks = [tick for tick in axes.get_xticks() if start <= tick <= end]
    write = partial(axes.annotate, textcoords="offset points", va="top", fontsize=7.5)
    write("Number at risk", (0, 0), (-14, -35), xycoords="axes fraction", weight="bold")
    for line, (name, (_, rows)) in enumerate(curves.items()):
        drop = -47 - 72 * _LINE * line
        write(shortened(name, 22), (0, 0), (-16, drop), xycoords="axes fraction", ha="right")
        for time, count in _at_risk(rows, what.x, ticks, not what.steps).items():
            write(count, (time, 0), (0, drop), xycoords=("data", "axes fraction"), ha="center")


def _at_risk(
    rows: pd.DataFrame, clock: str, ticks: Sequence[float], coarse: bool
) -> dict[float, str]:
    rows = rows.dropna(subset="at_risk")
    times, counts = rows[clock].to_numpy(), np.append(rows["at_risk"], 0)
    places = np.searchsorted(times, np.array(ticks) - 1e-9)
    # Unless every exit has its row, the number at risk is known only at the rows' own times.
    if not coarse:
        return {tick: f"{counts[place]:,.0f}" for tick, place in zip(ticks, places, strict=True)}
    room = (ticks[1] - ticks[0]) / 2 if len(ticks) > 1 else np.inf
    return {
        times[place]: f"{counts[place]:,.0f}"
        for tick, place in zip(ticks, places, strict=True)
        if place < len(times) and times[place] - tick < room
    }


def cumulative_hazards(view: View) -> Chart:
    """The Nelson-Aalen cumulative hazard of each move."""
    frame = view.table("nelson_aalen")
    what = _curve(view, "nelson_aalen", frame, "cumulative_hazard", "Cumulative hazard")
    by = strata("nelson_aalen", frame)
    return lines(view, frame, what, panels=["from", "to"], series=by).titled(
        "Cumulative hazards", f"Nelson-Aalen estimates, with {view.level('nelson_aalen')}."
    )


def aalen_johansen(view: View) -> Chart:
    """Aalen-Johansen state probabilities, from each origin."""
    frame = view.table("aalen_johansen")
    what = _curve(view, "aalen_johansen", frame, "probability", "Probability")
    by = strata("aalen_johansen", frame)
    return lines(view, frame, what, panels=[*by, "origin"], series=["state"]).titled(
        "State probabilities", f"Aalen-Johansen estimates, with {view.level('aalen_johansen')}."
    )


def cumulative_incidence(view: View) -> Chart:
    """The first exit from each state, by destination."""
    frame = view.table("cumulative_incidence")
    what = _curve(view, "aalen_johansen", frame, "incidence", "Probability")
    by = strata("cumulative_incidence", frame)
    frame = pd.concat([rows for _, rows in view.groups(frame, ["from"])])
    frame = frame.assign(_what="leaving " + frame["from"].astype(str))
    return lines(view, frame, what, panels=["_what", *by], series=["to"]).titled(
        "Cumulative incidence",
        f"The first exit from each state by its destination, with {view.level('aalen_johansen')}.",
    )


def turnbull(view: View) -> Chart:
    """Turnbull's survival curve, which slopes where the data do not say when it falls."""
    frame = view.table("turnbull")
    by = strata("turnbull", frame)
    starts = frame.assign(age=frame["after"], survival=frame["survival"] + frame["probability"])
    ends = ["lower", "upper"]
    starts[ends] = (frame.groupby(by, dropna=False) if by else frame)[ends].shift(fill_value=1.0)
    points = pd.concat([starts, frame]).sort_index(kind="stable")
    what = Lines("age", "survival", "Age or time (years)", "Share with no event", "share")
    return lines(view, points, what, series=by).titled(
        "Survival from interval-censored times",
        f"Turnbull's estimate, with {view.level('turnbull')}. Where a line slopes, the data say "
        "how far the curve falls, but not when.",
    )
