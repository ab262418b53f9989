"""Charts of life tables."""

from functools import partial

import pandas as pd

from mimac.report.chart import Chart
from mimac.report.chart_types import BarSpec, LineSpec, bars, lines, stacked_areas
from mimac.report.results_view import View, strata, varying

AGE = "Age (years)"


def _tables_in(name: str, frame: pd.DataFrame) -> list[str]:
    """The columns whose combinations each have a separate life table."""
    return [*strata(name, frame), *varying(frame, ["cohort", "period"])]


def _rows_and_panels(view: View, name: str) -> tuple[pd.DataFrame, list[str]]:
    """The whole population's rows where there are any, unless the user chose an origin."""
    frame = view.table(name)
    everyone = frame["origin"] == "all"
    if everyone.any() and ("origin" not in view.where or everyone.all()):
        return frame[everyone], _tables_in(name, frame[everyone])
    return frame, [*_tables_in(name, frame), "origin"]


def _with_intervals(view: View, frame: pd.DataFrame, section: str) -> str:
    return f", with {view.level(section)}" if frame["upper"].notna().any() else ""


def _until_age(view: View) -> str:
    end = view.study.get("life_table", {}).get("to_age")
    return "" if end is None else f" to {end:g}"


def expectancies(view: View) -> Chart:
    """Expected years in each state from the life table's first age, with intervals."""
    frame, panels = _rows_and_panels(view, "expectancies")
    age = frame["age"].min()
    frame = view.sorted_by(frame[frame["age"] == age], "state")
    spec = BarSpec("years", "Expected years")
    return bars(view, frame, spec, rows=["state"], panels=panels, colour="state").titled(
        f"Expected years in each state, from age {age:g}{_until_age(view)}",
        f"From the multistate life table{_with_intervals(view, frame, 'life_table')}.",
    )


def expectancies_by_age(view: View) -> Chart:
    """The years still to be spent in each state, at every age of the life table."""
    frame, panels = _rows_and_panels(view, "expectancies")
    spec = LineSpec("age", "years", AGE, "Expected years")
    return lines(view, frame, spec, panels=panels, series=["state"]).titled(
        "Years still to be spent in each state",
        f"From each age{_until_age(view)}, for those alive at that age"
        f"{_with_intervals(view, frame, 'life_table')}.",
    )


def probabilities(view: View) -> Chart:
    """State occupancy by age in the life table."""
    frame, panels = _rows_and_panels(view, "probabilities")
    spec = LineSpec("age", "probability", AGE, "Share of the cohort")
    return stacked_areas(view, frame, spec, panels=panels, layer="state").titled(
        "State occupancy by age",
        f"Where a cohort aged {frame['age'].min():g} would be at each later age, at these rates.",
    )


def actuarial(view: View) -> Chart:
    """Survivors and expectancy in the actuarial life table."""
    frame = view.table("actuarial")
    in_state = view.study.get("actuarial", {}).get("clock") == "duration"
    clock = "Years in the state" if in_state else AGE
    alive = frame.assign(lower=frame["survivors_lower"], upper=frame["survivors_upper"])
    survivors = LineSpec("age", "survivors", clock, "Persons of the radix")
    expectancy = LineSpec("age", "expectancy", clock, "Expected years")
    draw = partial(lines, view, panels=["_label"], series=_tables_in("actuarial", frame))
    chart = draw(alive.assign(_label="Survivors"), survivors)
    chart += draw(frame.assign(_label="Expectancy"), expectancy)
    return chart.titled(
        "The actuarial life table",
        f"At the start of each interval{_with_intervals(view, frame, 'actuarial')}.",
    )
