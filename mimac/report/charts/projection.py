"""Figures of a projection's yearly indicators."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from mimac.report.chart import Chart, NothingToDraw
from mimac.report.marks import PANELS, Bars, Lines, bars, lines
from mimac.report.view import View, strata, varying

# Each indicator's title and unit.
_INDICATORS = {
    "population": ("Population on 1 January", "Persons"),
    "life_expectancy": ("Life expectancy at age {age}", "Years"),
    "total_fertility": ("Total fertility", "Children a woman"),
    "old_dependency": ("Old-age dependency", "Per person of working age"),
    "young_dependency": ("Youth dependency", "Per person of working age"),
    "events": ("{event}", "Events a year"),
}
_SUMMARY = ("life_expectancy", "total_fertility", "old_dependency", "young_dependency")
_MAIN = ("population", *_SUMMARY[:3])
_LEVELS = Lines("year", "value", "Year", "", "free")


def one_scenario(frame: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The first scenario's rows, and words for a caption that say which it is."""
    if "scenario" not in frame:
        return frame, ""
    first = frame["scenario"].iloc[0]
    return frame[frame["scenario"] == first], f" Scenario: {first}."


def one_source(
    frame: pd.DataFrame, preferred: tuple[str, ...] = ("macro", "aligned", "micro")
) -> tuple[pd.DataFrame, str]:
    """The rows of the first of these sources that covers the most scenarios, and its name."""
    covered = dict.fromkeys(frame["source"].unique(), 1)
    if "scenario" in frame:
        covered = frame.groupby("source")["scenario"].nunique().to_dict()
    source = max(preferred, key=lambda name: covered.get(name, 0))
    return frame[frame["source"] == source], f" Source: {source}."


def overall(view: View, name: str) -> pd.DataFrame:
    """The rows of the whole population, or of the stratum that the user chose."""
    frame = view.table(name)
    for column in strata(name, frame):
        if column not in view.where:
            frame = frame[frame[column].isna()].drop(columns=column)
    return frame[(frame["indicator"] != "population") | frame["age"].isna()]


def _yearly(
    view: View, name: str, frame: pd.DataFrame, which: tuple[str, ...], what: Lines, series: str
) -> Chart:
    """A panel for each of these indicators."""
    chart, apart = Chart(), varying(frame, strata(name, frame))
    for indicator in which:
        rows, (title, unit) = frame[frame["indicator"] == indicator], _INDICATORS[indicator]
        if what.scale == "free" and not (rows[what.y] > 0).any():
            continue
        titles = [
            title.format(age=age, event=event)
            for age, event in zip(rows["age"].astype("Int64"), rows["event"], strict=True)
        ]
        chart += lines(
            view,
            rows.assign(_what=titles),
            replace(what, y_label=unit),
            panels=["_what", *apart],
            series=[series] if series in rows else [],
            most=2 * PANELS,
        )
    return chart


def _compared(view: View, name: str, which: tuple[str, ...], what: Lines) -> tuple[Chart, str]:
    """A line for each scenario if there are several, or else for each source; and a caption."""
    frame = overall(view, name)
    if varying(frame, ["scenario"]):
        frame, source = one_source(frame)
        return _yearly(view, name, frame, which, what, "scenario"), source
    if varying(frame, ["source"]):
        return _yearly(view, name, frame, which, what, "source"), ""
    return _yearly(view, name, frame, which, what, ""), one_source(frame)[1]


def population(view: View) -> Chart:
    """The projected total by year, for each scenario or else from each source."""
    chart, source = _compared(view, "indicators", ("population",), _LEVELS)
    sources = " Macro gives expected numbers, and micro simulates lives."
    return chart.titled("The projected population", source or sources)


def indicators(view: View) -> Chart:
    """Life expectancy, total fertility and dependency ratios by year."""
    chart, source = _compared(view, "indicators", _SUMMARY, _LEVELS)
    return chart.titled("Indicators", f"Period measures of the projected population.{source}")


def events(view: View) -> Chart:
    """Each event's yearly number, from each source."""
    frame, scenario = one_scenario(overall(view, "indicators"))
    frame = frame[frame["event"].isin(frame["event"][frame["value"] > 0])]
    what = replace(_LEVELS, scale="from_zero")
    series, source = ("source", "") if varying(frame, ["source"]) else ("", one_source(frame)[1])
    return _yearly(view, "indicators", frame, ("events",), what, series).titled(
        "Events by year", f"At the scale of the real population.{source}{scenario}"
    )


def fan_chart(view: View) -> Chart:
    """The population and its indicators by year, with prediction intervals."""
    chart, source = _compared(view, "intervals", _MAIN, replace(_LEVELS, y="mean"))
    return chart.titled(
        "How uncertain the projection is",
        f"Means and {view.level('uncertainty')}. They carry the sampling error of the estimated "
        f"rates, and in micro also chance, but no doubt about future trends.{source}",
    )


def scenario_differences(view: View) -> Chart:
    """Each scenario's indicators less the baseline's, with intervals where the run has them."""
    name = view.first_of("difference_intervals", "indicator_differences")
    frame, source = one_source(overall(view, name))
    paired = name == "difference_intervals"
    what = Lines("year", "mean" if paired else "difference", "Year", "", "around_zero")
    chart = _yearly(view, name, frame, _MAIN, what, "scenario")
    bands = f", with {view.level('uncertainty')}" if paired else ""
    return chart.titled(
        "Scenarios against the baseline", f"Each scenario less the baseline{bands}.{source}"
    )


def micro_against_macro(view: View) -> Chart:
    """How far the simulated population and events lie from macro's expected numbers."""
    frame, scenario = one_scenario(overall(view, "indicators"))
    if "macro" not in set(frame["source"]) or not varying(frame, ["source"]):
        raise NothingToDraw("it needs both macro and micro")
    totals = _against_macro(frame[frame["indicator"] == "population"], "year")
    totals = totals.assign(value=100 * totals["value"], _what="Population on 1 January")
    what = Lines("year", "value", "Year", "Difference from macro (%)", "around_zero")
    chart = lines(view, totals, what, panels=["_what"], series=["source"])
    moves = _against_macro(frame[frame["indicator"] == "events"], "event")
    moves = moves.assign(_what="All years' events in " + moves["source"].astype(str))
    gaps = Bars("value", "Difference from macro", percent=True)
    totalled = bars(view, moves, gaps, rows=["event"], panels=["_what"], colour="source")
    chart += replace(totalled, legend={})
    return chart.titled(
        "Micro against macro",
        "Micro differs by chance, and where its rates depend on variables that macro does not "
        f"carry. Alignment closes the gap for the events that it covers.{scenario}",
    )


def _against_macro(frame: pd.DataFrame, key: str) -> pd.DataFrame:
    sums = frame.groupby([key, "source"], sort=False)["value"].sum(min_count=1).reset_index()
    is_macro = sums["source"] == "macro"
    expected = sums[is_macro & (sums["value"] > 0)].set_index(key)["value"]
    others = sums[~is_macro]
    return others.assign(value=others["value"] / others[key].map(expected) - 1)
