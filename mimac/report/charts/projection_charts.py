"""Charts of a projection's yearly indicators."""

from dataclasses import replace

import pandas as pd

from mimac.model.model import NEWBORN
from mimac.report.chart import Chart, NothingToDraw, Style
from mimac.report.chart_types import BAND_OPACITY, MAX_PANELS, BarSpec, LineSpec, bars, lines
from mimac.report.palette import STATES
from mimac.report.results_view import View, strata, varying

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
_BY_YEAR = LineSpec("year", "value", "Year", "", "free")


def first_scenario(frame: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The first scenario's rows, and words for a caption that say which it is."""
    if "scenario" not in frame:
        return frame, ""
    first = frame["scenario"].iloc[0]
    return frame[frame["scenario"] == first], f" Scenario: {first}."


def choose_source(
    frame: pd.DataFrame, preferred: tuple[str, ...] = ("macro", "aligned", "micro")
) -> tuple[pd.DataFrame, str]:
    """The rows of the first of these sources that covers the most scenarios, and a caption."""
    covered = dict.fromkeys(frame["source"].unique(), 1)
    if "scenario" in frame:
        covered = frame.groupby("source")["scenario"].nunique().to_dict()
    source = max(preferred, key=lambda name: covered.get(name, 0))
    return frame[frame["source"] == source], f" Source: {source}."


def overall_rows(view: View, name: str) -> pd.DataFrame:
    """The rows of the whole population, or of the stratum that the user chose."""
    frame = view.table(name)
    for column in strata(name, frame):
        if column not in view.where:
            frame = frame[frame[column].isna()].drop(columns=column)
    return frame[(frame["indicator"] != "population") | frame["age"].isna()]


def _yearly(
    view: View, name: str, frame: pd.DataFrame, names: tuple[str, ...], spec: LineSpec, series: str
) -> Chart:
    """A panel for each of these indicators, and for each source unless those are the lines."""
    columns = [column for column in ("source", *strata(name, frame)) if column != series]
    chart, panels = Chart(), ["_label", *varying(frame, columns)]
    for indicator in names:
        rows, (title, unit) = frame[frame["indicator"] == indicator], _INDICATORS[indicator]
        if spec.scale == "free" and not (rows[spec.y] > 0).any():
            continue
        titles = [
            title.format(age=f"age {age}" if age else "birth", event=event)
            for age, event in zip(rows["age"].fillna(0).astype(int), rows["event"], strict=True)
        ]
        rows, with_unit = rows.assign(_label=titles), replace(spec, y_label=unit)
        by = [series] if series in rows else []
        chart += lines(view, rows, with_unit, panels=panels, series=by, limit=2 * MAX_PANELS)
    return chart


def _compared(view: View, names: tuple[str, ...]) -> tuple[Chart, str]:
    """A line for each scenario if there are several, or else for each source; and a caption."""
    frame, series = overall_rows(view, "indicators"), "scenario"
    if varying(frame, ["scenario"]):
        frame, source = choose_source(frame)
    else:
        series, source = _by_source(frame)
    return _yearly(view, "indicators", frame, names, _BY_YEAR, series), source


def _by_source(frame: pd.DataFrame) -> tuple[str, str]:
    """The column for the lines if there are several sources, or else words for the caption."""
    return ("source", "") if varying(frame, ["source"]) else ("", choose_source(frame)[1])


def population(view: View) -> Chart:
    """The projected total by year, for each scenario or else from each source."""
    chart, source = _compared(view, ("population",))
    return chart.titled("The projected population", f"All ages together.{source}")


def indicators(view: View) -> Chart:
    """Life expectancy, total fertility and dependency ratios by year."""
    chart, source = _compared(view, _SUMMARY)
    return chart.titled("Indicators", f"Period measures of the projected population.{source}")


def _without_newborns(view: View, frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out the event of being born, whose number equals that of the births."""
    return frame if "event" in view.where else frame[frame["event"] != NEWBORN]


def events(view: View) -> Chart:
    """Each event's yearly number, from each source."""
    frame, scenario = first_scenario(overall_rows(view, "indicators"))
    frame = _without_newborns(view, frame[frame["event"].isin(frame["event"][frame["value"] > 0])])
    spec = replace(_BY_YEAR, scale="from_zero")
    series, source = _by_source(frame)
    return _yearly(view, "indicators", frame, ("events",), spec, series).titled(
        "Events by year", f"At the scale of the real population.{source}{scenario}"
    )


def fan_chart(view: View) -> Chart:
    """The population and its indicators by year, as medians within nested prediction intervals."""
    frame, scenario = first_scenario(overall_rows(view, "intervals"))
    level = view.study.get("uncertainty", {}).get("level")
    widest = f"{100 * level:g}%" if level else "the study's"
    bands = {widest: ("lower", "upper")}
    bands |= {f"{n}%": (f"lower_{n}", f"upper_{n}") for n in (80, 50) if n < 100 * (level or 1)}
    spec = replace(_BY_YEAR, y="median", bands=tuple(bands.values()))
    chart = _yearly(view, "intervals", frame, _MAIN, spec, "")
    chart.legend = {"median": Style(STATES[0])}
    for depth, name in reversed(list(enumerate(bands, start=1))):
        opacity = round(255 * (1 - (1 - BAND_OPACITY) ** depth))
        chart.legend[f"{name} interval"] = Style(f"{STATES[0]}{opacity:02x}", filled=True)
    _, source = _by_source(frame)
    return chart.titled(
        "How uncertain the projection is",
        "The intervals include the sampling error of the estimated rates, and in micro also "
        f"chance, but no uncertainty in rates from tables or in future trends.{source}{scenario}",
    )


def scenario_differences(view: View) -> Chart:
    """Each scenario's indicators minus the baseline's, with intervals where the run has them."""
    name = view.first_of("difference_intervals", "indicator_differences")
    frame, source = choose_source(overall_rows(view, name))
    paired = name == "difference_intervals"
    spec = LineSpec("year", "mean" if paired else "difference", "Year", "", "around_zero")
    chart = _yearly(view, name, frame, _MAIN, spec, "scenario")
    bands = f", with {view.level('uncertainty')}" if paired else ""
    return chart.titled(
        "Scenarios against the baseline", f"Each scenario minus the baseline{bands}.{source}"
    )


def micro_against_macro(view: View) -> Chart:
    """How far the simulated population and events are from macro's expected numbers."""
    frame, scenario = first_scenario(overall_rows(view, "indicators"))
    if "macro" not in set(frame["source"]) or not varying(frame, ["source"]):
        raise NothingToDraw("it needs both macro and micro")
    totals = _against_macro(frame[frame["indicator"] == "population"], "year")
    totals = totals.assign(value=100 * totals["value"], _label="Population on 1 January")
    spec = LineSpec("year", "value", "Year", "Difference from macro (%)", "around_zero")
    chart = lines(view, totals, spec, panels=["_label"], series=["source"])
    moves = _against_macro(_without_newborns(view, frame[frame["indicator"] == "events"]), "event")
    moves = moves.assign(_label="Events over all the years, " + moves["source"].astype(str))
    gaps = BarSpec("value", "Difference from macro", percent=True)
    totalled = bars(view, moves, gaps, rows=["event"], panels=["_label"], colour="source")
    chart += replace(totalled, legend={})
    aligned = " Alignment closes the gap for the events that it covers." * view.has("alignment")
    return chart.titled(
        "Micro against macro",
        "Micro differs by chance, and where its rates depend on variables that macro does not "
        f"have.{aligned}{scenario}",
    )


def _against_macro(frame: pd.DataFrame, key: str) -> pd.DataFrame:
    sums = frame.groupby([key, "source"], sort=False)["value"].sum(min_count=1).reset_index()
    is_macro = sums["source"] == "macro"
    expected = sums[is_macro & (sums["value"] > 0)].set_index(key)["value"]
    others = sums[~is_macro]
    return others.assign(value=others["value"] / others[key].map(expected) - 1)
