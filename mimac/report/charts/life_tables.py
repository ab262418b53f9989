"""Figures of life tables."""

from __future__ import annotations

import pandas as pd

from mimac.report.chart import Chart
from mimac.report.marks import Bars, Lines, bars, lines, stacks
from mimac.report.view import View, strata, varying

AGE = "Age (years)"


def _for_everyone(view: View, frame: pd.DataFrame) -> pd.DataFrame:
    """The population's figures where there are any, unless the user chose an origin."""
    everyone = frame["origin"] == "all"
    return frame[everyone] if everyone.any() and "origin" not in view.where else frame


def _tables_in(name: str, frame: pd.DataFrame) -> list[str]:
    return [*strata(name, frame), *varying(frame, ["cohort", "period"])]


def _origin(frame: pd.DataFrame) -> list[str]:
    return [] if (frame["origin"] == "all").all() else ["origin"]


def _with_intervals(view: View, frame: pd.DataFrame, section: str) -> str:
    return f", with {view.level(section)}" if frame["upper"].notna().any() else ""


def _until(view: View) -> str:
    end = view.study.get("life_table", {}).get("to_age")
    return "" if end is None else f" to {end:g}"


def expectancies(view: View) -> Chart:
    """Expected years in each state from the life table's first age, with intervals."""
    frame = _for_everyone(view, view.table("expectancies"))
    age = frame["age"].min()
    frame = frame[frame["age"] == age]
    panels = [*_tables_in("expectancies", frame), *_origin(frame)]
    frame = pd.concat([rows for _, rows in view.groups(frame, ["state"])])
    what = Bars("years", "Expected years")
    return bars(view, frame, what, rows=["state"], panels=panels, colour="state").titled(
        f"Expected years in each state, from age {age:g}{_until(view)}",
        f"From the multistate life table{_with_intervals(view, frame, 'life_table')}.",
    )


def expectancies_by_age(view: View) -> Chart:
    """The years still to be spent in each state, at every age of the life table."""
    frame = _for_everyone(view, view.table("expectancies"))
    panels = [*_tables_in("expectancies", frame), *_origin(frame)]
    what = Lines("age", "years", AGE, "Expected years")
    return lines(view, frame, what, panels=panels, series=["state"]).titled(
        "Years still to be spent in each state",
        f"From each age{_until(view)}, for those alive at that age"
        f"{_with_intervals(view, frame, 'life_table')}.",
    )


def probabilities(view: View) -> Chart:
    """State occupancy by age in the life table."""
    frame = _for_everyone(view, view.table("probabilities"))
    panels = [*_tables_in("probabilities", frame), *_origin(frame)]
    what = Lines("age", "probability", AGE, "Share of the cohort")
    return stacks(view, frame, what, panels=panels, layer="state").titled(
        "State occupancy by age",
        f"Where a cohort aged {frame['age'].min():g} would be at each later age, at these rates.",
    )


def actuarial(view: View) -> Chart:
    """Survivors and expectancy in the actuarial life table."""
    frame = view.table("actuarial")
    series = _tables_in("actuarial", frame)
    in_state = view.study.get("actuarial", {}).get("clock") == "duration"
    clock = "Years in the state" if in_state else AGE
    left = frame.assign(
        lower=frame["survivors_lower"], upper=frame["survivors_upper"], _what="Survivors"
    )
    survivors = Lines("age", "survivors", clock, "Persons of the radix")
    ahead = Lines("age", "expectancy", clock, "Expected years")
    chart = lines(view, left, survivors, panels=["_what"], series=series)
    chart += lines(view, frame.assign(_what="Expectancy"), ahead, panels=["_what"], series=series)
    return chart.titled(
        "The actuarial life table",
        f"At the start of each interval{_with_intervals(view, frame, 'actuarial')}.",
    )
