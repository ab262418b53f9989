"""The microsimulation, aligned to macro or to outside targets."""

from typing import NamedTuple

import pandas as pd

from mimac.alignment.multiplier_tables import alignment_table, multiplier_table, shortfall_table
from mimac.alignment.rounds import AlignedYear
from mimac.alignment.study_targets import targets_of
from mimac.alignment.targets import Targets
from mimac.core.arrays import Floats
from mimac.core.errors import InputError, warn
from mimac.macro.calibration import with_calibrated_events
from mimac.micro.compiled_model import CompiledModel
from mimac.micro.micro_tally import MicroTally
from mimac.model.model import BASELINE, Model
from mimac.stages.protocol import Context, StageResult, required
from mimac.stages.shared.aligned_years import align_shards
from mimac.stages.shared.macro_runs import MacroProjections
from mimac.stages.shared.projection_tables import tidy_table
from mimac.stages.shared.scenarios import Assumptions, Scenario, assumptions_for_check
from mimac.stages.shared.simulation_jobs import (
    SimulationJob,
    build_jobs,
    pass_cost,
    run_shards,
    simulation_result,
)
from mimac.study.simulation import Alignment


class _AlignedScenario(NamedTuple):
    tally: MicroTally
    multipliers: dict[int, Floats]
    table: pd.DataFrame
    passes: int
    """Over one year of all the shards."""


def _macro_model(scenario: Scenario) -> Model | str:
    """Macro's model, with any event for negative net migration, or why there is none."""
    if scenario.macro_model is None:
        return scenario.macro_limitation or ""
    return with_calibrated_events(scenario.macro_model, scenario.departures)


def check(context: Context) -> list[str]:
    """Read the targets, and refuse cells that the model does not have."""
    study = context.study
    if study.simulation is None or study.projection is None:
        mend = "Add [projection] and [simulation]"
        raise InputError("There is no simulation to align", mend=mend, key="alignment")
    section = required(study.alignment)
    scenarios = list(assumptions_for_check(context).scenarios.values())
    sizes = [
        _count_cells(section, scenario, study.simulation.scale)
        for scenario in (scenarios if section.align_scenarios else scenarios[:1])
    ]
    return [f"Alignment has {sizes[0]:,} cells a year."]


def _count_cells(section: Alignment, scenario: Scenario, scale: float) -> int:
    """Build a scenario's targets before macro has run, to check them and count their cells."""
    model = with_calibrated_events(scenario.model, scenario.departures)
    columns = ["year", "event", "age", "count", *model.variables]
    no_events = pd.DataFrame({name: pd.Series(dtype=int) for name in columns})
    targets = targets_of(section, model, scale, _macro_model(scenario), lambda by: no_events)
    for year in range(model.start, model.stop):
        targets.for_year(year)
    return targets.cells.size - 1


def cost(context: Context) -> tuple[float, float]:
    """Seconds on one core, and peak bytes: all persons are in memory, and some of them twice."""
    seconds, everyone, _ = pass_cost(context)
    return 2 * seconds, 2 * everyone


def run(context: Context) -> StageResult[None]:
    """Align the baseline, and run each scenario on its multipliers or to its own targets."""
    section, jobs = required(context.study.alignment), build_jobs(context)
    context.runner.expect_work(2 * sum(job.seconds for job in jobs))
    baseline = _targets(context, jobs[0])
    runs = {BASELINE: _align(context, jobs[0], baseline)}
    for job in jobs[1:]:
        if section.align_scenarios:
            targets = _targets(context, job)
        else:
            targets = baseline.with_multipliers(job.model, runs[BASELINE].multipliers)
        runs[job.scenario] = _align(context, job, targets)
    result = simulation_result("aligned", jobs, [each.tally for each in runs.values()])
    tables = {name: each.table for name, each in runs.items()}
    passes = {name: each.passes for name, each in runs.items()}
    table = result.tables["alignment"] = tidy_table(tables)
    shortfalls = result.tables["shortfalls"] = shortfall_table(table, section.max_multiplier)
    targeted, missed = int(table["target"].count()), int((shortfalls["shortfall"].abs() > 1).sum())
    result.facts |= {"cells": targeted, "cells_missed": missed, "passes": passes}
    if missed:
        worst = shortfalls.loc[shortfalls["shortfall"].abs().idxmax()]
        warn(
            f"{missed:,} of {targeted:,} alignment targets were missed by more than one person, "
            f"the worst by {abs(worst['shortfall']):,} ({worst['event']} in {worst['year']}: "
            f"{worst['reason']}). tables/shortfalls.csv lists them."
        )
    elif targeted:
        result.summary.append(f"All {targeted:,} cells are within one person of their targets.")
    return result


def _targets(context: Context, job: SimulationJob) -> Targets:
    scenario = context.product(Assumptions).scenarios[job.scenario]
    events_by = context.product(MacroProjections).scenarios[job.scenario].events_by
    section = required(context.study.alignment)
    return targets_of(section, job.model, job.section.scale, _macro_model(scenario), events_by)


def _align(context: Context, job: SimulationJob, targets: Targets) -> _AlignedScenario:
    compiled = CompiledModel(job.model, seed=context.study.seed, cells=targets.cells)
    if targets.fixed:
        fixed = {
            year: targets.for_year(year).start for year in range(job.model.start, job.model.stop)
        }
        tally = run_shards(context, job, compiled, fixed)
        return _AlignedScenario(tally, fixed, multiplier_table(targets.cells, fixed), len(fixed))
    section = required(context.study.alignment)
    aligned_years = align_shards(context.runner, job, compiled, targets, section)
    if job.section.histories:
        # The multipliers determine every life, so no history need be recorded while searching.
        run_shards(context, job, compiled, aligned_years.multipliers)
    passes = sum(aligned.rounds for aligned in aligned_years.years.values())
    _warn_of_unequal_sexes(job, targets, aligned_years.years)
    table = alignment_table(targets.cells, aligned_years.years)
    if targets.kept:
        # The search began at the kept multipliers, so no count was made with all at 1.
        table["before"] = table["before"].where(table["before"].isna())
    return _AlignedScenario(aligned_years.tally, aligned_years.multipliers, table, passes)


def _warn_of_unequal_sexes(
    job: SimulationJob, targets: Targets, years: dict[int, AlignedYear]
) -> None:
    for event, (one, other) in targets.pairs.items():
        unequal = [
            year for year, done in years.items() if done.after[one].sum() != done.after[other].sum()
        ]
        if unequal:
            warn(
                f"The two sexes of `{event}` differ in {len(unequal)} of the years, first in "
                f"{unequal[0]} ({job.scenario}). Raise `simulation.scale`, or widen the cells."
            )
