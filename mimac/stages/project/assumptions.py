"""Build the projection model of the baseline and of each scenario."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import partial

import xarray as xr

from mimac.core import files
from mimac.core.errors import InputError, MimacWarning
from mimac.histories.accounts import Accounts
from mimac.macro.project import obstacle
from mimac.model.blueprint import breakdown, build_blueprint
from mimac.model.build import Models, build_models
from mimac.model.clocks import Reach
from mimac.model.model import BASELINE, Departures
from mimac.model.review import review
from mimac.model.sources import RateSources
from mimac.model.space import and_list
from mimac.stages.protocol import Context, StageResult
from mimac.stages.shared.people_files import PeopleFile, PeopleTable, people_of, read_people
from mimac.stages.shared.rate_sources import check_reference, rate_cube, rate_draws
from mimac.study.assumptions import EstimatedRates
from mimac.study.schema import Study


@dataclass(frozen=True)
class Scenario(Models):
    """All that macro and micro need to project one scenario."""

    people: list[PeopleFile]
    departures: Departures | None = None


@dataclass(frozen=True)
class Assumptions:
    """The stage's product."""

    scenarios: dict[str, Scenario]
    """The baseline comes first."""
    by: tuple[str, ...]
    """The variables that break down the tables."""
    reach: Reach


def run(context: Context) -> StageResult:
    """Read the people and the rates, and build every scenario's models."""
    assumptions, tables = _assemble(replace(context, thorough=True), estimated=True)
    accounts = Accounts()
    for table in tables.values():
        accounts.add(Accounts(listed=table.faulty))
    faulty = accounts.table()
    return StageResult(
        tables={"faulty_rows": faulty} if len(faulty) else {},
        facts={"people": {key: table.account for key, table in tables.items()}},
        summary=[_described(assumptions)],
        product=assumptions,
    )


def check(context: Context) -> list[str]:
    """Refuse a model that contradicts itself, as far as that shows before any estimation."""
    assumptions = outline_of(context)
    lines = [_described(assumptions)] if context.thorough else []
    for name, scenario in assumptions.scenarios.items():
        if scenario.macro_obstacle:
            lines.append(f"Macro cannot run {_called(name)}: {scenario.macro_obstacle}")
    return lines


def outline_of(context: Context) -> Assumptions:
    """The assumptions for a check, built once. Their people and estimated rates are not usable."""
    if "assumptions" not in context.checked:
        scratch = replace(context, folder=f"{context.folder}/check")
        try:
            context.checked["assumptions"] = _assemble(scratch, estimated=False)[0]
        finally:
            files.remove(scratch.folder)
    return context.checked["assumptions"]


def persons_of(context: Context) -> list[float]:
    """Each scenario's real residents and immigrants. Only `mimac check` has counted them."""
    scenarios = outline_of(context).scenarios.values()
    return [sum(file.count for file in scenario.people) for scenario in scenarios]


def replicate_scenarios(context: Context, replicates: int) -> list[Assumptions]:
    """The assumptions once for each bootstrap draw of the estimated rates.

    `context.upstream` holds this stage's result and those of the rate stages. Rates from tables
    are read once, and shared by all the replicates.
    """
    point: Assumptions = context.upstream["assumptions"].product
    blueprint = build_blueprint(context.study)
    drawn: dict[tuple[EstimatedRates, bool], xr.DataArray] = {}

    def draw(replicate: int, reference: EstimatedRates, averaged: bool, key: str) -> xr.DataArray:
        if (reference, averaged) not in drawn:
            cube = _cube(context, reference, averaged, key)
            draws = rate_draws(context, reference, replicates, averaged, key=key)
            # A resample can miss a whole stratum, which leaves no age to borrow from.
            draws = draws.where(draws.notnull().any("age"), cube)
            drawn[reference, averaged] = draws.assign_coords(cube.coords).assign_attrs(cube.attrs)
        return drawn[reference, averaged].isel(replicate=replicate, drop=True)

    sources = RateSources(context.study, blueprint.space, point.reach, partial(draw, 0))
    results = []
    # The stage itself has said all that there is to say about the model.
    with warnings.catch_warnings(action="ignore", category=MimacWarning):
        for replicate in range(replicates):
            sources = sources.with_cubes(partial(draw, replicate))
            scenarios = {}
            for name, variant in blueprint.variants.items():
                models = build_models(blueprint, variant, sources)
                same = point.scenarios[name]
                macro = same.macro_model and models.macro_model
                scenarios[name] = replace(same, model=models.model, macro_model=macro)
            results.append(replace(point, scenarios=scenarios))
    return results


def _cube(context: Context, reference: EstimatedRates, averaged: bool, key: str) -> xr.DataArray:
    cube = rate_cube(context, reference, averaged, key=key)
    return cube["rate"].assign_attrs(cube.attrs)


def _no_cube(context: Context, reference: EstimatedRates, averaged: bool, key: str) -> None:
    check_reference(context, reference, key)


def _assemble(context: Context, *, estimated: bool) -> tuple[Assumptions, dict[str, PeopleTable]]:
    study = context.study
    blueprint = build_blueprint(study)
    tables = read_people(context, blueprint)
    births = any(outline.event.child for outline in blueprint.outlines.values())
    reach = replace(
        blueprint.years,
        youngest=0.0 if births else min(table.youngest for table in tables.values()),
        oldest=max(table.oldest for table in tables.values()),
    )
    cubes = partial(_cube if estimated else _no_cube, context)
    sources = RateSources(study, blueprint.space, reach, cubes)
    scenarios = {}
    for name, variant in blueprint.variants.items():
        people, departures = people_of(context, variant, tables)
        models = build_models(blueprint, variant, sources)
        if models.macro_model and (reason := obstacle(models.macro_model, departures)):
            models = Models(models.model, None, f"{reason}.")
        scenarios[name] = Scenario(**vars(models), people=people, departures=departures)
        _refuse_without_macro(study, name, scenarios[name])
    review(blueprint, sources)
    return Assumptions(scenarios, breakdown(study, blueprint), reach), tables


def _refuse_without_macro(study: Study, name: str, scenario: Scenario) -> None:
    """Micro runs without macro, unless the study relies on macro's results."""
    if scenario.macro_obstacle is None:
        return
    needs = [
        (f"events.{event.name}.two_sex", "to balance the sexes")
        for event in scenario.model.events
        if event.two_sex
    ]
    if scenario.departures is not None:
        needs.append(("net_migration", "to meet the negative counts"))
    if study.simulation is None:
        needs.append(("projection", "since the study has no [simulation]"))
    if needs:
        key, purpose = needs[0]
        problem = f"Macro is needed {purpose}, but it cannot run {_called(name)}"
        raise InputError(f"{problem}: {scenario.macro_obstacle}", mend="", key=key)


def _called(name: str) -> str:
    return "the model" if name == BASELINE else f"scenario `{name}`"


def _described(assumptions: Assumptions) -> str:
    baseline = assumptions.scenarios[BASELINE]
    present = sum(file.count for file in baseline.people if not file.immigrants)
    sizes = {
        "immigrant": round(sum(file.count for file in baseline.people if file.immigrants)),
        "variable": len(baseline.model.variables),
        "event": len(baseline.model.events),
        "scenario": len(assumptions.scenarios) - 1,
    }
    parts = [f"{present:,.0f} persons on 1 January {baseline.model.start}"]
    parts += [f"{size:,} {noun}{'s' * (size > 1)}" for noun, size in sizes.items() if size]
    return f"The model has {and_list(parts)}."
