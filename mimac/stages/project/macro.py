"""The macro projection of every scenario."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence, Sized
from dataclasses import asdict, replace
from functools import reduce

import pandas as pd

from mimac.core.errors import warn
from mimac.core.limits import MACRO_STATES
from mimac.macro.entrants import Entrants
from mimac.macro.expected import Expected
from mimac.macro.mesh import MOST_CUTS, SMOOTH, Mesh, fastest_rate
from mimac.macro.project import Projected, project_entrants
from mimac.model.model import BASELINE, Model
from mimac.stages.project.assumptions import Assumptions, Scenario
from mimac.stages.protocol import Context, StageResult
from mimac.stages.shared.people_files import ROWS_PER_SECOND, PeopleFile
from mimac.stages.shared.projection_tables import projected_result

_SECONDS_PER_STATE_AND_YEAR = 1.4e-4
_BYTES_PER_STATE_AND_YEAR = 5_000
_ATTEMPTS = 8
_FAST = 2 * SMOOTH * MOST_CUTS


def cost(context: Context) -> tuple[float, float]:
    """Seconds on one core and peak bytes, were every combination of macro's variables reached."""
    study = context.study
    assert study.projection is not None
    carried = study.variables if study.projection.variables is None else study.projection.variables
    states = min(math.prod(len(study.variables[name]) for name in set(carried)), MACRO_STATES)
    years = (study.projection.stop - study.projection.start) * (1 + len(study.scenarios))
    calibrated = study.net_migration or any(event.two_sex for event in study.events.values())
    seconds = (states + 20) * years * _SECONDS_PER_STATE_AND_YEAR * (_ATTEMPTS if calibrated else 1)
    return seconds, states * years * _BYTES_PER_STATE_AND_YEAR


def run(context: Context) -> StageResult:
    """Project each scenario that macro can carry, and say why it skips any other."""
    assumptions: Assumptions = context.upstream["assumptions"].product
    scenarios = assumptions.scenarios
    reasons = {name: why for name, s in scenarios.items() if (why := s.macro_obstacle)}
    carried = {name: scenario for name, scenario in scenarios.items() if name not in reasons}
    context.runner.expect_work(cost(context)[0] if len(carried) > 1 else 0)
    work = [(scenario, gather_entrants(context, [scenario])) for scenario in carried.values()]
    done = dict(zip(carried, context.runner.map(project, work, label="Scenarios"), strict=True))
    result = _tables(done, assumptions) if done else StageResult()
    result.product = {
        name: done.get(name, Projected(s.model, None)) for name, s in scenarios.items()
    }
    for name, reason in reasons.items():
        warn(f"Macro did not run{_within(name, scenarios)}, since {reason.rstrip('.')}.")
    for name, projected in done.items():
        _warn_of_limits(projected, _within(name, scenarios))
    result.facts = {
        "states": {name: len(p.expected.flows.codes) for name, p in done.items() if p.expected},
        "not_run": reasons,
        "shortfalls": [
            {"scenario": name, **asdict(miss)} for name, p in done.items() for miss in p.shortfalls
        ],
    }
    return result


def gather_entrants(context: Context, variants: Sequence[Scenario]) -> Entrants:
    """The people of scenarios that differ in their rates alone, summarised where they lie."""
    first = variants[0]
    models = [scenario.macro_model for scenario in variants if scenario.macro_model]
    mesh = Mesh.of(models, first.departures)
    rows = [list(first.model.variables).index(name) for name in models[0].variables]
    # The workers need the variables and years, but none of the rates.
    frame = replace(models[0], events=())
    context.runner.expect_work(sum(file.rows for file in first.people) / ROWS_PER_SECOND)
    parts = context.runner.map(_summarise, first.people, rows, frame, mesh, label="People")
    return reduce(operator.add, parts)


def _summarise(file: PeopleFile, rows: list[int], model: Model, mesh: Mesh) -> Entrants:
    people = file.load()
    return Entrants.of(replace(people, states=people.states[rows]), model, mesh)


def project(work: tuple[Scenario, Entrants]) -> Projected:
    """One scenario that macro can carry."""
    scenario, entrants = work
    assert scenario.macro_model is not None
    return project_entrants(
        scenario.macro_model, entrants, departures=scenario.departures, micro=scenario.model
    )


def macro_tables(expected: Expected, by: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The three tables of a source, by those of `by` that macro carries."""
    carried = [name for name in by if name in expected.flows.model.variables]
    return {
        "population": expected.population(carried),
        "events": expected.events(carried),
        "prevalence": expected.prevalence(),
    }


def _tables(done: dict[str, Projected], assumptions: Assumptions) -> StageResult:
    expected = {name: p.expected for name, p in done.items() if p.expected}
    first = next(iter(expected))
    model = expected[first].flows.model
    by = {name: model.variables[name] for name in assumptions.by if name in model.variables}
    tables = {name: macro_tables(numbers, assumptions.by) for name, numbers in expected.items()}
    # A scenario that macro skips keeps its place, so that the column `scenario` stays.
    nothing = {name: table[:0] for name, table in tables[first].items()}
    tables = {name: tables.get(name, nothing) for name in assumptions.scenarios}
    result = projected_result("macro", tables, by=by, years=(model.start, model.stop))
    totals = expected[first].alive[[0, -1]].sum(axis=(1, 2))
    result.summary = [
        f"Macro projects {totals[1]:,.0f} persons on 1 January {model.stop}"
        f"{_within(first, tables)}, from {totals[0]:,.0f} in {model.start}."
    ]
    return result


def _within(name: str, scenarios: Sized) -> str:
    if len(scenarios) == 1:
        return ""
    return " in the baseline" if name == BASELINE else f" in scenario `{name}`"


def _warn_of_limits(projected: Projected, where: str) -> None:
    assert projected.expected is not None
    for event in dict.fromkeys(miss.event for miss in projected.shortfalls):
        misses = [miss for miss in projected.shortfalls if miss.event == event]
        warn(
            f"Too few are at risk of `{event}`{where}: macro falls short of its counts by "
            f"{sum(miss.missing for miss in misses):,.6g} of {sum(m.wanted for m in misses):,.6g} "
            f"in {len(misses)} of the years, first in {misses[0].year}."
        )
    fastest = fastest_rate(projected.expected.flows.model)
    if fastest > _FAST and any(arrived.nnz for arrived in projected.expected.immigrants):
        warn(
            f"Rates add up to {fastest:,.0f} a year{where}. At that speed macro only approximates "
            "what happens to immigrants in their first days."
        )
