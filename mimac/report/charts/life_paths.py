"""Charts of the observed lives: state occupancy, life paths, and checks of the Markov property."""

import pandas as pd

from mimac.report.chart import Chart
from mimac.report.chart_types import BarSpec, LineSpec, bars, stacked_areas
from mimac.report.results_view import View, strata


def occupancy(view: View) -> Chart:
    """The states of those under observation, by age."""
    frame = view.table("occupancy")
    by = strata("occupancy", frame)
    spec = LineSpec("age", "share", "Age (years)", "Share of those observed")
    return stacked_areas(view, frame, spec, panels=by, layer="state").titled(
        "Observed states by age", "Among the persons under observation at each exact age."
    )


def _paths(view: View, name: str) -> tuple[pd.DataFrame, list[str]]:
    """A row for each path, numbered since long paths may look the same once shortened."""
    frame = view.table(name)
    by, frame = strata(name, frame), frame[(frame["step"] == 0) & (frame["rank"] > 0)]
    return frame.assign(_label=frame["rank"].astype(str) + ". " + frame["path"].astype(str)), by


def sequences(view: View) -> Chart:
    """The most frequent life paths, with their shares."""
    frame, by = _paths(view, "sequences")
    spec = BarSpec("share", "Share of persons", percent=True)
    return bars(view, frame, spec, rows=["_label"], panels=by).titled(
        "Frequent life paths",
        f"The states that a person was seen in, in order, with {view.level('sequences')}.",
    )


def replay(view: View) -> Chart:
    """The frequent paths' shares when the same persons are simulated, minus the observed."""
    frame, by = _paths(view, "replay")
    frame = frame.assign(gap=100 * (frame["simulated_share"].fillna(0) - frame["share"]))
    spec = BarSpec("gap", "Percentage points", reference=0)
    return bars(view, frame, spec, rows=["_label"], panels=by).titled(
        "Simulated paths against observed ones",
        "Each path's share when the observed persons are simulated at the estimated rates, "
        "minus its observed share.",
    )


def long_period(view: View) -> Chart:
    """Expected years by the long-period table beside those by the one-step table."""
    frame = view.table("long_period")
    age, panels = frame["age"].min(), [*strata("long_period", frame), "origin"]
    frame = view.sorted_by(frame[frame["age"] == age], "state")
    frame = frame.assign(_label=frame["method"].astype(str).str.replace("_", " "))
    spec = BarSpec("years", "Expected years")
    return bars(view, frame, spec, rows=["state", "_label"], panels=panels, colour="state").titled(
        f"Long-period and one-step life tables, from age {age:g}",
        f"With {view.level('long_period')}. They agree if the future depends on the present "
        "state alone.",
    )


def markov_check(view: View) -> Chart:
    """Each move's rate by earlier state and by duration, relative to that of all groups."""
    frame = view.table("markov_check")
    panels = ["from", "to", *strata("markov_check", frame)]
    words = {"earlier_state": "earlier state: {}", "duration": "duration from {}"}
    groups = [words[c].format(g) for c, g in zip(frame["check"], frame["group"], strict=True)]
    spec = BarSpec("ratio", "Observed over expected", reference=1)
    return bars(view, frame.assign(_label=groups), spec, rows=["_label"], panels=panels).titled(
        "Does the past matter?",
        f"Each move by what came before, with {view.level('long_period')}. Under the Markov "
        "property every ratio is 1.",
    )
