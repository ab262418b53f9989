"""Charts of estimated and fitted rates."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from mimac.report.chart import Chart, NothingToDraw, shortened
from mimac.report.chart_types import MAX_PANELS, BarSpec, LineSpec, at_most, bars, heat_map, lines
from mimac.report.results_view import CLOCKS, View, describe, strata, varying

_RATE_LABEL = "Per person-year"
_CLOCK_LABELS = {"age": "Age (years)", "duration": "Years in the state", "period": "Year"}
_PIXELS = 240


def _by_band(
    view: View, name: str, frame: pd.DataFrame, edges: Sequence[float], dots: str | None = None
) -> Chart:
    """A panel for each move, with rates at the middle of their bands of age or another clock."""
    frame = frame.dropna(axis="columns", how="all")
    clock = next(iter(varying(frame, list(_CLOCK_LABELS))), "age")
    if "rate" not in frame or clock not in frame:
        return Chart()
    chart, others = Chart(), [c for c in varying(frame, CLOCKS) if c != clock]
    for other in others:
        bands = np.unique(frame[other].dropna())
        if len(bands) > 4 and other not in view.where:
            frame = frame[frame[other].isin(bands[[0, len(bands) // 2, -1]])]
            chart.notes.append(f"Only the first, middle and last {other} are shown.")
    groups = strata(name, frame)
    panels = [c for c in ("set", "model", "process", "from", "to") if c in frame]
    panels, series = ([*panels, *groups], others) if others else (panels, groups)
    frame = _at_midpoints(frame, clock, edges if clock == "age" else (), [*panels, *series])
    spec = LineSpec(clock, "rate", _CLOCK_LABELS[clock], _RATE_LABEL, "rate", dots=dots)
    return chart + lines(view, frame, spec, panels=panels, series=series)


def _at_midpoints(
    frame: pd.DataFrame, clock: str, edges: Sequence[float], keys: list[str]
) -> pd.DataFrame:
    """A band that a series lacks gets a blank row, so that no line is drawn across it."""
    lower = np.union1d(frame[clock].dropna(), edges[:-1])
    last = edges[-1] if len(edges) and np.isfinite(edges[-1] or np.inf) else None
    width = lower[-1] - lower[-2] if len(lower) > 1 else 1
    midpoints = (lower + np.append(lower[1:], last or lower[-1] + width)) / 2
    bands = pd.DataFrame({clock: lower, "_midpoint": midpoints})
    bands = bands[bands[clock].between(frame[clock].min(), frame[clock].max())]
    padded = frame[keys].drop_duplicates().merge(bands, how="cross")
    padded = padded.merge(frame, how="left", on=[*keys, clock])
    return padded.assign(**{clock: padded["_midpoint"]})


def rates(view: View) -> Chart:
    """Each move's rate by age, with its confidence band."""
    name = view.first_of("rates", "panel_rates")
    section = "estimate" if name == "rates" else "panel"
    settings = view.study.get(section, {})
    chart = _by_band(view, name, view.table(name), settings.get("ages", ()))
    return chart.titled(
        "Rates by age",
        f"{'Events over exposure' if name == 'rates' else 'Estimated from the waves'}, at the "
        f"middle of each age band, with {view.level(section)}. A zero is a gap on a log scale.",
    )


def rate_sets(view: View) -> Chart:
    """Each move's rate by age, for the further sets of `[estimate.sets]`."""
    chart, estimate = Chart(), view.study.get("estimate", {})
    for key, rows in view.groups(view.table("rate_sets"), ["set"]):
        ages = estimate.get("sets", {}).get(key["set"], {}).get("ages") or estimate.get("ages", ())
        chart += _by_band(view, "rate_sets", rows, ages)
    chart.panels = at_most(chart.panels, 2 * MAX_PANELS, "panels", chart)
    return chart.titled(
        "Further sets of rates", f"Events over exposure, with {view.level('estimate')}."
    )


def fitted_rates(view: View) -> Chart:
    """The rate models' curves, with the observed rates as points."""
    chart, frame = Chart(), view.table("fitted_rates")
    ages = view.study.get("estimate", {}).get("ages", ())
    for _, rows in view.groups(frame, [c for c in ("model", "process") if c in frame]):
        # Only the study says where the last band ends.
        same_bands = "age" in rows and set(rows["age"]) == set(ages[:-1])
        chart += _by_band(view, "fitted_rates", rows, ages if same_bands else (), dots="observed")
    chart.panels = at_most(chart.panels, 2 * MAX_PANELS, "panels", chart)
    return chart.titled(
        "Fitted and observed rates",
        "Lines are the models' rates, with 95% intervals. Points are the observed rates.",
    )


def coefficients(view: View) -> Chart:
    """The rate models' coefficients, with intervals."""
    frame = view.table("coefficients").rename(columns={"term": "_label"})
    frame = frame[~frame["_label"].str.contains(r"Intercept|\b(?:bs|cr|cs|cc|s|spline)\(")]
    spec = BarSpec("estimate", "Coefficient", reference=0)
    return bars(view, frame, spec, rows=["_label"], panels=["model"]).titled(
        "Effects in the rate models",
        "On the scale of each model's link, with 95% intervals. Intercepts and the terms of "
        "splines are in the table alone.",
    )


def ratios(view: View) -> Chart:
    """Standardised ratios and Mantel-Haenszel rate ratios, with intervals."""
    chart = Chart()
    titles = {"standardised_ratios": "Observed over expected", "rate_ratios": "Rate ratio"}
    for name, label in titles.items():
        if view.has(name):
            frame = view.table(name)
            rows = strata(name, frame) or ["_label"]
            label += f", against {frame['baseline'].iloc[0]}" if "baseline" in frame else ""
            spec = BarSpec("ratio", shortened(label, 40), reference=1)
            chart += bars(view, frame.assign(_label="everyone"), spec, rows=rows)
    return chart.titled(
        "Comparisons at like ages", f"With {view.level('lexis')}. A ratio of 1 is no difference."
    )


def lexis_surface(view: View) -> Chart:
    """Each move's rate by age and year, in the cells of the Lexis plan."""
    cube, chart = _lexis_cube(view), Chart()
    settings = view.study.get("estimate", {}) | view.study.get("lexis", {})
    years, ages = (
        np.linspace(settings[key][0], settings[key][-1], _PIXELS + 1) for key in ("periods", "ages")
    )
    # Each pixel looks up its own cell, which works for squares, parallelograms and triangles.
    year, age = np.meshgrid((years[1:] + years[:-1]) / 2, (ages[1:] + ages[:-1]) / 2)
    points = {"period": year, "age": age, "cohort": year - age}
    clocks = [clock for clock in points if clock in cube.dims]
    cells = tuple(np.searchsorted(cube[c].to_numpy(), points[c], "right") - 1 for c in clocks)
    outside = np.any(np.array(cells) < 0, axis=0)
    if "cohort" in clocks:
        outside |= points["cohort"] >= cube["cohort"].attrs.get("upper", np.inf)
    pooled = cube[["events", "exposure"]].map(
        lambda counts: counts.sum(set(counts.dims) - {*clocks, "from", "to"}, skipna=False)
    )
    rate = pooled["events"] / pooled["exposure"].where(pooled["exposure"] > 0)
    for end in ("from", "to"):
        rate = rate.sel({end: sorted(rate[end].values, key=partial(view.palette.rank, end))})
    draw = partial(heat_map, label=_RATE_LABEL, colours="viridis")
    moves = np.argwhere((rate > 0).any(clocks).transpose("from", "to").to_numpy()).tolist()
    for origin, destination in at_most(moves, MAX_PANELS, "panels", chart):
        move = rate.isel({"from": origin, "to": destination})
        values = np.where(outside, np.nan, move.transpose(*clocks).to_numpy()[cells])
        if (values > 0).any():
            low, high = np.quantile(values[values > 0], [0.01, 0.99])
            title = describe({end: move[end].item() for end in ("from", "to")})
            limits = (min(low, high / 10), high)
            chart.panels.append(draw(title, values, years, ages, limits=limits))
    return chart.titled(
        "Lexis surface",
        "Rates by age and year, over all strata. Cohorts run up the diagonals. Grey cells have no "
        "rate, and cells with no event take the darkest colour.",
    )


def _lexis_cube(view: View) -> xr.Dataset:
    results = view.results
    if results is not None:
        sizes = results.manifest["cubes"]
        if "lexis" in sizes or sizes.get("rates", {}).get("period", 0) > 1:
            cube = results.cubes["lexis" if "lexis" in sizes else "rates"].reset_coords()
            chosen = [c for c in view.where if c in cube.dims and c not in ("age", *CLOCKS[:2])]
            return cube.isel({c: cube[c].isin(view.wanted(c)).to_numpy() for c in chosen})
    raise NothingToDraw("it needs a run with rates by period")
