"""Run macro on one scenario, with its people summarised on the workers."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import pandas as pd

from mimac.core.limits import MACRO_STATES
from mimac.macro.entrants import Entrants
from mimac.macro.expected_counts import ExpectedCounts
from mimac.macro.lexis_grid import LexisGrid
from mimac.macro.project import MacroResult, project_entrants
from mimac.model.model import Model
from mimac.stages.protocol import Context, required
from mimac.stages.shared.people_files import ROWS_PER_SECOND, PeopleFile
from mimac.stages.shared.scenarios import Scenario

_SECONDS_PER_STATE_AND_YEAR = 1.4e-4
_BYTES_PER_STATE_AND_YEAR = 5_000
_ATTEMPTS = 8


@dataclass(frozen=True)
class MacroProjections:
    """The product of the stage `macro`."""

    scenarios: dict[str, MacroResult]
    """Every scenario, the baseline first. One that macro skips has only its model."""


def macro_cost(context: Context) -> tuple[float, float]:
    """Seconds on one core and peak bytes, if every combination of macro's variables occurs."""
    study, projection = context.study, required(context.study.projection)
    included = study.variables if projection.variables is None else projection.variables
    states = min(math.prod(len(study.variables[name]) for name in set(included)), MACRO_STATES)
    years = (projection.stop - projection.start) * (1 + len(study.scenarios))
    calibrated = study.net_migration or any(event.two_sex for event in study.events.values())
    seconds = (states + 20) * years * _SECONDS_PER_STATE_AND_YEAR * (_ATTEMPTS if calibrated else 1)
    return seconds, states * years * _BYTES_PER_STATE_AND_YEAR


def gather_entrants(context: Context, variants: Sequence[Scenario]) -> Entrants:
    """The people of scenarios that differ in their rates alone, summarised on the workers."""
    first = variants[0]
    models = [scenario.macro_model for scenario in variants if scenario.macro_model]
    grid = LexisGrid.for_models(models, first.departures)
    rows = [list(first.model.variables).index(name) for name in models[0].variables]
    # The workers need the variables and years, but none of the rates.
    frame = replace(models[0], events=())
    context.runner.expect_work(sum(file.rows for file in first.people) / ROWS_PER_SECOND)
    parts = context.runner.map(_summarise, first.people, rows, frame, grid, label="People")
    return reduce(operator.add, parts)


def _summarise(file: PeopleFile, rows: list[int], model: Model, grid: LexisGrid) -> Entrants:
    people = file.load()
    return Entrants.from_people(replace(people, states=people.states[rows]), model, grid)


def project_scenario(work: tuple[Scenario, Entrants]) -> MacroResult:
    """One scenario that macro can carry."""
    scenario, entrants = work
    assert scenario.macro_model is not None
    return project_entrants(
        scenario.macro_model, entrants, departures=scenario.departures, micro=scenario.model
    )


def macro_tables(expected: ExpectedCounts, by: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The three tables of macro, by those of `by` that macro carries."""
    included = [name for name in by if name in expected.reachable.model.variables]
    return {
        "population": expected.population(included),
        "events": expected.events(included),
        "prevalence": expected.prevalence(),
    }
