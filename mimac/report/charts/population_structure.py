"""Charts of the projected population's composition, and of alignment's multipliers."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mimac.report import axes as scales
from mimac.report import chart_types
from mimac.report.chart import Chart, NothingToDraw, Style, Subplot, shortened
from mimac.report.charts.projection_charts import choose_source, first_scenario, overall_rows
from mimac.report.palette import INK, STATES
from mimac.report.results_view import View, describe, strata, varying

_SEX = ("sex", "gender")
_MAX_FACTOR = 3.0


def pyramids(view: View, *, by: str | None = None) -> Chart:
    """The population by age in the first, middle and last year, or in `where={"year": [...]}`.

    The sexes take a side each. `by` names the variable that colours the bars.
    """
    frame, scenario = first_scenario(view.table("population"))
    years, variables = np.unique(frame["year"]), strata("population", frame)
    if "year" not in view.where:
        years = np.unique(years[[0, len(years) // 2, -1]])
    if by is not None and by not in variables:
        raise NothingToDraw(f"`by` must be one of {variables}")
    frame = frame[frame["year"].isin(years)]
    frame, source = choose_source(frame.dropna(subset=by) if by else frame)
    if frame.groupby("year")["age"].nunique().max() < 3:
        raise NothingToDraw("the population is one cohort")
    sizes = {name: frame[name].nunique() for name in variables}
    sex = next((v for v in variables if v.lower() in _SEX and sizes[v] == 2 and v != by), None)
    by = by or next(
        (v for v in variables if v != sex and 1 < sizes[v] <= chart_types.MAX_SERIES), None
    )
    sides = [key[sex] for key, _ in view.groups(frame, [sex])] if sex else [""]
    labels = [key[by] for key, _ in view.groups(frame, [by])] if by else []
    layers = {label: chart_types.fill_style(view, str(by), label) for label in labels}
    blank = pd.Series("", index=frame.index)
    keys = [frame["year"], frame[sex] if sex else blank, frame[by] if by else blank]
    ages = range(int(frame["age"].max()) + 1)
    full = pd.MultiIndex.from_product([years, sides, list(layers) or [""], ages])
    summed = frame.groupby([*keys, frame["age"]])["count"].sum().reindex(full, fill_value=0)
    counts = summed.to_numpy(float).reshape(len(years), len(sides), -1, len(ages))
    colours = [style.colour for style in layers.values()] or [STATES[0]]
    chart = Chart(legend={describe({by: label}): style for label, style in layers.items() if by})
    for index, year in enumerate(years):
        draw = partial(_draw_pyramid, counts, index, sides, colours)
        chart.panels.append(Subplot(f"1 January {year}", draw, height=3.1, left=0.52, right=0.24))
    if len(years) > 1:
        chart.legend[f"outline of {years[0]}"] = Style(INK)
    hidden = " Suppressed cells are left out." if frame["count"].isna().any() else ""
    return chart.titled(
        "The population by age", f"By single year of age.{source}{scenario}{hidden}"
    )


def _draw_pyramid(
    counts: np.ndarray, year: int, sides: Sequence[str], colours: Sequence[str], axes: Axes
) -> None:
    """`counts` is [year, side, layer, age]."""
    edges, totals = np.arange(counts.shape[-1] + 1), counts.sum(axis=2)
    stairs = partial(axes.stairs, edges=edges, orientation="horizontal")
    for side, sign in enumerate((-1, 1)[-len(sides) :]):
        outer = sign * counts[year, side].cumsum(axis=0)
        for layer in reversed(range(len(colours))):
            inner = outer[layer - 1] if layer else 0
            stairs(outer[layer], baseline=inner, fill=True, color=colours[layer], linewidth=0)
        if year:
            stairs(sign * totals[0, side], baseline=None, color=INK, linewidth=0.7)
        label, edge = shortened(sides[side], 16), "left" if sign < 0 else "right"
        axes.text(0.5 + 0.48 * sign, 1, label, ha=edge, va="top", transform=axes.transAxes)
    widest = 1.05 * totals.max() or 1
    axes.axvline(0, color="white", linewidth=0.8)
    axes.set_xlim(-widest if len(sides) > 1 else 0, widest)
    # Macro has a tiny expected count at every age, which should not stretch the axis.
    visible = np.flatnonzero(totals.max(axis=(0, 1)) >= widest / 2000)
    axes.set_ylim(0, 1.05 * (visible.max(initial=0) + 1))
    scales.plain_axis(axes.xaxis, "Persons", bins=5, signed=False)
    scales.time_axis(axes.yaxis, "Age (years)")


def prevalence(view: View) -> Chart:
    """The share of each category of every variable, by year."""
    frame, scenario = first_scenario(overall_rows(view, "indicators"))
    frame = frame[frame["indicator"] == "prevalence"].rename(columns={"value": "share"})
    frame, source = choose_source(frame, ("aligned", "micro", "macro"))
    chart, spec = Chart(), chart_types.LineSpec("year", "share", "Year", "Share of the population")
    groups = ["variable", *strata("indicators", frame)]
    for key, rows in chart_types.panel_groups(view, frame, groups, "share", chart, limit=24):
        # A category with nobody in it has no row, and a suppressed one has a blank.
        wide = rows.set_index(["year", "category"])["share"].unstack(fill_value=0)
        long = wide.stack().rename("share").reset_index()
        areas = chart_types.stacked_areas(
            view, long, spec, layer="category", coloured_as=key["variable"]
        )
        chart.panels += [Subplot(describe(key), p.draw, legend=areas.legend) for p in areas.panels]
    return chart.titled("The make-up of the population", f"On 1 January.{source}{scenario}")


def multipliers(view: View) -> Chart:
    """Alignment's multipliers by age and year, for each event and stratum."""
    frame, scenario = first_scenario(view.table("alignment"))
    panels = ["event", *varying(frame, ["measure"]), *strata("alignment", frame)]
    # With no events before or after alignment, a multiplier of 1 means nothing.
    empty = (chart_types.finite(frame, "before") == 0) & ~(chart_types.finite(frame, "after") > 0)
    frame, chart = frame.assign(multiplier=frame["multiplier"].mask(empty)), Chart()
    logs = np.abs(np.log(frame["multiplier"][frame["multiplier"] > 0]))
    limit = float(np.clip(np.exp(logs.quantile(0.9)) if len(logs) else np.inf, 1.1, _MAX_FACTOR))
    draw = partial(
        chart_types.heat_map, label="Multiplier", limits=(1 / limit, limit), colours="PuOr_r"
    )
    for key, rows in chart_types.panel_groups(view, frame, panels, "multiplier", chart, limit=18):
        wide = rows.pivot(index="age", columns="year", values="multiplier")
        years, ages = (_edges(labels.to_numpy(float)) for labels in (wide.columns, wide.index))
        chart.panels.append(draw(describe(key), wide.to_numpy(float), years, ages))
    return chart.titled(
        "Alignment's multipliers",
        "The factor on each event's hazard that meets its target: orange raises it, and purple "
        f"lowers it. Those beyond {1 / limit:.2f} and {limit:.2f} take the end colours, "
        f"and grey cells have no events. Cells with few events vary most.{scenario}",
    )


def _edges(lower: np.ndarray) -> np.ndarray:
    return np.append(lower, lower[-1] + (lower[-1] - lower[-2] if len(lower) > 1 else 1))
