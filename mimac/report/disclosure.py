"""The minimum cell count: which rule applies to each table, cube and fact that is published."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mimac.report import small_counts as rules
from mimac.study.publication import Publication
from mimac.study.schema import Study

Tables = dict[str, pd.DataFrame]
Rule = Callable[[str, pd.DataFrame, int], pd.DataFrame]


def _each(names: str, rule: Rule) -> dict[str, Rule]:
    return dict.fromkeys(names.split(), rule)


FROM_HISTORIES = {
    **_each("rates rate_sets lexis panel_rates fitted_rates", rules.hide_rates),
    **_each("expected_events standardised_ratios standardised_rates rate_ratios", rules.hide_rows),
    **_each("kaplan_meier_summary panel_fits markov_check occupancy", rules.hide_rows),
    **_each("sequences replay", rules.drop_rare_paths),
    **_each("kaplan_meier nelson_aalen", rules.merge_curve_steps),
    **_each("aalen_johansen cumulative_incidence", rules.hide_probabilities),
}
PROJECTED = {
    **_each("population prevalence", rules.hide_populations),
    **_each("indicators intervals", rules.hide_indicators),
}
DIFFERENCES = {"population_differences": "population", "indicator_differences": "indicators"}
ACTUARIAL = ("actuarial", "decrements", "cause_deleted")
# Estimates and simulations that hold no count of real persons.
DERIVED = (
    *("expectancies", "total_expectancies", "probabilities", "transitions", "sojourns"),
    *("expected_moves", "aalen_johansen_expectancies", "long_period", "long_period_probabilities"),
    *("coefficients", "random_effects", "model_tests"),
    *("events", "event_differences", "difference_intervals", "alignment", "shortfalls"),
)
# Their rows are persons' records, or steps at one person's time. Unlisted tables are withheld too.
WITHHELD = ("faulty_rows", "turnbull")

_STAGES_WITH_REAL_COUNTS = (
    *("histories", "rates", "lexis", "panel"),
    *("kaplan_meier", "nelson_aalen", "aalen_johansen", "turnbull", "sequences"),
)


def suppress(
    tables: Mapping[str, pd.DataFrame],
    cubes: Mapping[str, xr.Dataset],
    publication: Publication,
    *,
    study: Study | None = None,
) -> tuple[Tables, dict[str, xr.Dataset]]:
    """The tables and cubes to publish. One that cannot be made safe is left out.

    `study` says whether counts are weighted, and whether curves are given at chosen times.
    """
    min_count = publication.min_count
    given = {
        name: frame.reset_index(drop=True)
        for name, frame in tables.items()
        if _can_be_checked(name, frame, study)
    }
    safe = {name: frame for name, frame in given.items() if name in DERIVED}
    for name, rule in (FROM_HISTORIES | PROJECTED).items():
        if name in given:
            safe[name] = rule(name, given[name], min_count)
    if "actuarial" in given:
        actuarial = {name: given[name] for name in ACTUARIAL if name in given}
        safe |= rules.hide_actuarial_counts(actuarial, min_count)
    for name, base in DIFFERENCES.items():
        if name in given:
            value = rules.measures(base, given[base])[0]
            blanked = given[base][_was_blanked(given[base], safe[base], value)]
            hidden = rules.matches(given[name], blanked, rules.keys(name, given[name], "scenario"))
            safe[name] = rules.blank(given[name], hidden, rules.measures(name, given[name]))
    safe_cubes = {
        name: _suppress_cube(name, cube, given, safe, min_count) for name, cube in cubes.items()
    }
    return (
        {name: safe[name].reset_index(drop=True) for name in tables if name in safe},
        {name: cube for name, cube in safe_cubes.items() if cube is not None},
    )


def _can_be_checked(name: str, frame: pd.DataFrame, study: Study | None) -> bool:
    if name in WITHHELD:
        return False
    if FROM_HISTORIES.get(name) is rules.hide_probabilities and not (
        study and study.aalen_johansen and study.aalen_johansen.at
    ):
        return False
    if not (study and study.histories and study.histories.weight) or "unweighted_events" in frame:
        return True
    # A weighted count may stand for one person.
    if name in ACTUARIAL:
        return bool(study.actuarial and (study.actuarial.counts or study.actuarial.rates))
    return name not in FROM_HISTORIES


def _was_blanked(given: pd.DataFrame, safe: pd.DataFrame, column: str) -> pd.Series:
    return given[column].notna() & safe[column].isna()


def _suppress_cube(
    name: str, cube: xr.Dataset, given: Tables, safe: Tables, min_count: int
) -> xr.Dataset | None:
    """A cube with the same blanks as its table."""
    first, _, second = name.partition("/")
    table, column, label = (first, "set", second) if first in given else (second, "source", first)
    if name == "life_table" or table in DERIVED:
        return cube
    if table not in safe:
        return None
    in_cube = given[table][column] == label if second else slice(None)
    before, after = given[table][in_cube], safe[table][in_cube]
    cube = cube.copy(deep=True)
    for key, variable in list(cube.variables.items()):
        variable.attrs.pop("events_past_last_age", None)
        if key in cube.dims or variable.dtype.kind not in "iuf":
            continue
        # A variable that only the cube has, such as the variance, is blanked with the events.
        blanked = before[_was_blanked(before, after, str(key) if key in before else "events")]
        values = variable.to_numpy().astype(float)
        cells = tuple(cube.get_index(dim).get_indexer(blanked[dim]) for dim in variable.dims)
        values[cells] = np.nan
        if key == "exposure":
            values[(values > 0) & (values < min_count)] = np.nan
        cube[key] = variable.copy(data=values)
    return cube


def suppress_facts(stage: str, facts: Mapping[str, Any], min_count: int) -> dict[str, Any]:
    """A stage's facts for the manifest, without small totals of observed data."""

    def suppressed(value: Any, is_count: bool = False) -> Any:
        if isinstance(value, Mapping):
            return {
                key: suppressed(item, is_count or key.startswith(("events", "persons", "episodes")))
                for key, item in value.items()
            }
        small = is_count and isinstance(value, int | float) and 0 < value < min_count
        return None if small else value

    return dict(suppressed(facts) if stage in _STAGES_WITH_REAL_COUNTS else facts)
