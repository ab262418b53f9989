"""Charts of the non-parametric estimators' curves."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mimac.report.axes import Scale, row_margin
from mimac.report.chart import Chart, Style, Subplot, shortened
from mimac.report.chart_types import MAX_SERIES, LineSpec, at_most, draw_lines, lines
from mimac.report.palette import STATES
from mimac.report.results_view import View, describe, strata

_CLOCKS = {"age": "Age (years)", "duration": "Years in the state", "follow_up": "Years followed"}
_ROW_HEIGHT = 0.17


def _curve_spec(view: View, section: str, frame: pd.DataFrame, y: str, label: str) -> LineSpec:
    """A step function if every step has a row. Values at chosen times are joined by lines."""
    clock = next(clock for clock in _CLOCKS if clock in frame)
    coarse = view.min_count or view.study.get(section, {}).get("at")
    if not view.study:
        # Without a study to say so, evenly spaced times are taken to be chosen ones.
        gaps = np.diff(np.unique(frame[clock]))
        coarse = len(gaps) > 1 and np.allclose(gaps, gaps[0])
    scale: Scale = "from_zero" if y == "cumulative_hazard" else "share"
    return LineSpec(clock, y, _CLOCKS[clock], label, scale, steps=not coarse)


def survival(view: View) -> Chart:
    """Kaplan-Meier curves with their bands, above the numbers at risk."""
    frame, chart = view.table("kaplan_meier"), Chart()
    spec = _curve_spec(view, "kaplan_meier", frame, "survival", "Share with no event")
    by = strata("kaplan_meier", frame)
    groups = at_most(view.groups(frame, by), MAX_SERIES, "curves", chart)
    styles = view.styles([key for key, _ in groups]) if by else {"": Style(STATES[0])}
    curves = {describe(key): (styles[describe(key)], rows) for key, rows in groups}
    below = 0.68 + _ROW_HEIGHT * len(curves)
    left = max(Subplot.left, row_margin([shortened(name, 22) for name in curves]) + 0.15)
    start = frame[spec.x].min() if spec.x == "age" else 0.0
    if view.has("kaplan_meier_summary"):
        start = np.fmin(view.table("kaplan_meier_summary")["from_age"].min(), frame[spec.x].min())
    draw = partial(_draw_survival, curves, spec, start)
    chart.panels = [Subplot("", draw, 4.6, 2.5 + below, left=left, right=0.3, bottom=below)]
    chart.legend = styles if by else {}
    when = "at the first exit from each tick on" if spec.steps else "of the times above them"
    return chart.titled(
        "Survival",
        f"Kaplan-Meier curves, with {view.level('kaplan_meier')}. The numbers at risk are those "
        f"{when}.",
    )


def _draw_survival(
    curves: dict[str, tuple[Style, pd.DataFrame]], spec: LineSpec, start: float, axes: Axes
) -> None:
    end = max(rows[spec.x].max() for _, rows in curves.values())
    first_row = pd.DataFrame({spec.x: [start], "survival": [1.0]})
    series = [(s, pd.concat([first_row, r]) if spec.steps else r) for s, r in curves.values()]
    draw_lines(series, spec, axes)
    ticks = [tick for tick in axes.get_xticks() if start <= tick <= end]
    write = partial(axes.annotate, textcoords="offset points", va="top", fontsize=7.5)
    write("Number at risk", (0, 0), (-14, -35), xycoords="axes fraction", weight="bold")
    for line, (name, (_, rows)) in enumerate(curves.items()):
        drop = -47 - 72 * _ROW_HEIGHT * line
        write(shortened(name, 22), (0, 0), (-16, drop), xycoords="axes fraction", ha="right")
        for time, count in _at_risk(rows, spec.x, ticks, not spec.steps).items():
            write(count, (time, 0), (0, drop), xycoords=("data", "axes fraction"), ha="center")


def _at_risk(
    rows: pd.DataFrame, clock: str, ticks: Sequence[float], coarse: bool
) -> dict[float, str]:
    rows = rows.dropna(subset="at_risk")
    times, counts = rows[clock].to_numpy(), np.append(rows["at_risk"], 0)
    indices = np.searchsorted(times, np.array(ticks) - 1e-9)
    # Unless every exit has its row, the number at risk is known only at the rows' own times.
    if not coarse:
        return {tick: f"{counts[index]:,.0f}" for tick, index in zip(ticks, indices, strict=True)}
    tolerance = (ticks[1] - ticks[0]) / 2 if len(ticks) > 1 else np.inf
    return {
        times[index]: f"{counts[index]:,.0f}"
        for tick, index in zip(ticks, indices, strict=True)
        if index < len(times) and times[index] - tick < tolerance
    }


def cumulative_hazards(view: View) -> Chart:
    """The Nelson-Aalen cumulative hazard of each move."""
    frame = view.table("nelson_aalen")
    spec = _curve_spec(view, "nelson_aalen", frame, "cumulative_hazard", "Cumulative hazard")
    by = strata("nelson_aalen", frame)
    return lines(view, frame, spec, panels=["from", "to"], series=by).titled(
        "Cumulative hazards", f"Nelson-Aalen estimates, with {view.level('nelson_aalen')}."
    )


def aalen_johansen(view: View) -> Chart:
    """Aalen-Johansen state probabilities, from each origin."""
    frame = view.table("aalen_johansen")
    spec = _curve_spec(view, "aalen_johansen", frame, "probability", "Probability")
    by = strata("aalen_johansen", frame)
    return lines(view, frame, spec, panels=[*by, "origin"], series=["state"]).titled(
        "State probabilities", f"Aalen-Johansen estimates, with {view.level('aalen_johansen')}."
    )


def cumulative_incidence(view: View) -> Chart:
    """The first exit from each state, by destination."""
    frame = view.table("cumulative_incidence")
    spec = _curve_spec(view, "aalen_johansen", frame, "incidence", "Probability")
    by = strata("cumulative_incidence", frame)
    frame = view.sorted_by(frame, "from")
    frame = frame.assign(_label="leaving " + frame["from"].astype(str))
    return lines(view, frame, spec, panels=["_label", *by], series=["to"]).titled(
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
    spec = LineSpec("age", "survival", "Age or time (years)", "Share with no event", "share")
    return lines(view, points, spec, series=by).titled(
        "Survival from interval-censored times",
        f"Turnbull's estimate, with {view.level('turnbull')}. Where a line slopes, the data say "
        "how far the curve falls, but not when.",
    )
