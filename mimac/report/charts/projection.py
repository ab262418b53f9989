"""Figures of a projection's yearly indicators."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from mimac.model.model import NEWBORN
from mimac.report.chart import Chart, NothingToDraw, Style
from mimac.report.marks import PANELS, SHADE, Bars, Lines, bars, lines
from mimac.report.palette import STATES
from mimac.report.view import View, strata, varying

# Each indicator's title and unit.
_INDICATORS = {
    "population": ("Population on 1 January", "Persons"),
    "life_expectancy": ("Life expectancy at {age}", "Years"),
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
    """A panel for each of these indicators, and for each source unless those are the lines."""
    apart = [column for column in ("source", *strata(name, frame)) if column != series]
    chart, apart = Chart(), varying(frame, apart)
    for indicator in which:
        rows, (title, unit) = frame[frame["indicator"] == indicator], _INDICATORS[indicator]
        if what.scale == "free" and not (rows[what.y] > 0).any():
            continue
        titles = [
            title.format(age=f"age {age}" if age else "birth", event=event)
            for age, event in zip(rows["age"].fillna(0).astype(int), rows["event"], strict=True)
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
    return chart.titled("The projected population", f"All ages together.{source}")


def indicators(view: View) -> Chart:
    """Life expectancy, total fertility and dependency ratios by year."""
    chart, source = _compared(view, "indicators", _SUMMARY, _LEVELS)
    return chart.titled("Indicators", f"Period measures of the projected population.{source}")


def _without_newborns(view: View, frame: pd.DataFrame) -> pd.DataFrame:
    """Their number only repeats that of the births."""
    return frame if "event" in view.where else frame[frame["event"] != NEWBORN]


def events(view: View) -> Chart:
    """Each event's yearly number, from each source."""
    frame, scenario = one_scenario(overall(view, "indicators"))
    frame = _without_newborns(view, frame[frame["event"].isin(frame["event"][frame["value"] > 0])])
    what = replace(_LEVELS, scale="from_zero")
    series, source = ("source", "") if varying(frame, ["source"]) else ("", one_source(frame)[1])
    return _yearly(view, "indicators", frame, ("events",), what, series).titled(
        "Events by year", f"At the scale of the real population.{source}{scenario}"
    )


def fan_chart(view: View) -> Chart:
    """The population and its indicators by year, as medians within nested prediction intervals."""
    frame, scenario = one_scenario(overall(view, "intervals"))
    level = view.study.get("uncertainty", {}).get("level")
    widest = f"{100 * level:g}%" if level else "the study's"
    bands = {widest: ("lower", "upper")}
    bands |= {f"{n}%": (f"lower_{n}", f"upper_{n}") for n in (80, 50) if n < 100 * (level or 1)}
    what = replace(_LEVELS, y="median", bands=tuple(bands.values()))
    chart = _yearly(view, "intervals", frame, _MAIN, what, "")
    chart.legend = {"median": Style(STATES[0])}
    for depth, name in reversed(list(enumerate(bands, start=1))):
        opacity = round(255 * (1 - (1 - SHADE) ** depth))
        chart.legend[f"{name} interval"] = Style(f"{STATES[0]}{opacity:02x}", filled=True)
    source = "" if varying(frame, ["source"]) else one_source(frame)[1]
    return chart.titled(
        "How uncertain the projection is",
        "The intervals carry the sampling error of the estimated rates, and in micro also chance, "
        f"but no doubt about rates from tables or future trends.{source}{scenario}",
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
    moves = _against_macro(_without_newborns(view, frame[frame["indicator"] == "events"]), "event")
    moves = moves.assign(_what="Events over all the years, " + moves["source"].astype(str))
    gaps = Bars("value", "Difference from macro", percent=True)
    totalled = bars(view, moves, gaps, rows=["event"], panels=["_what"], colour="source")
    chart += replace(totalled, legend={})
    aligned = " Alignment closes the gap for the events that it covers." * view.has("alignment")
    return chart.titled(
        "Micro against macro",
        "Micro differs by chance, and where its rates depend on variables that macro does not "
        f"carry.{aligned}{scenario}",
    )


def _against_macro(frame: pd.DataFrame, key: str) -> pd.DataFrame:
    sums = frame.groupby([key, "source"], sort=False)["value"].sum(min_count=1).reset_index()
    is_macro = sums["source"] == "macro"
    expected = sums[is_macro & (sums["value"] > 0)].set_index(key)["value"]
    others = sums[~is_macro]
    return others.assign(value=others["value"] / others[key].map(expected) - 1)
