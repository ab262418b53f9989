"""Build the projection model of the baseline and of each scenario."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from mimac.core import files
from mimac.core.errors import InputError, MimacWarning
from mimac.model.blueprint import Blueprint, Variant, build_blueprint, default_breakdown
from mimac.model.build import build_models
from mimac.model.clocks import Reach
from mimac.model.model import BASELINE, IMMIGRATION, Departures, Model
from mimac.model.review import review
from mimac.model.sources import Cubes, RateSources
from mimac.stages.people import Entrants, PeopleFile, multiplied, read_entrants
from mimac.stages.stage import Context, StageResult
from mimac.study.assumptions import EstimatedRates
from mimac.study.schema import Study

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Scenario:
    """All that macro and micro need to project one scenario."""

    model: Model
    macro_model: Model | None
    macro_obstacle: str | None
    """Why macro cannot carry the model: a clause that follows "Macro cannot run: "."""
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
    assumptions, tables = _assemble(context, context.folder, partial(_cube, context))
    facts = {
        key: {
            "rows_read": table.rows,
            "rows_outside_the_years": table.outside,
            "persons": table.count,
        }
        for key, table in tables.items()
    }
    return StageResult(
        facts={"people": facts, "by": list(assumptions.by)},
        summary=[_described(assumptions)],
        product=assumptions,
    )


def check(context: Context) -> list[str]:
    """Refuse a model that contradicts itself. Only estimated rates are left unchecked."""
    folder = f"{context.folder}/check"
    try:
        assumptions, _ = _assemble(context, folder, None)
    finally:
        files.remove(folder)
    lines = [_described(assumptions)]
    for name, scenario in assumptions.scenarios.items():
        if scenario.macro_obstacle:
            lines.append(f"Macro cannot run {_called(name)}: {scenario.macro_obstacle}")
    return lines


def replicate_scenarios(context: Context, replicates: int) -> list[Assumptions]:
    """The assumptions once for each bootstrap draw of the estimated rates.

    `context.upstream` holds this stage's result and those of the rate stages. Rates from tables
    are the same objects in every replicate.
    """
    from mimac.stages.rate_sources import rate_draws

    point: Assumptions = context.upstream["assumptions"].product
    blueprint = build_blueprint(context.study)
    drawn: dict[Any, xr.DataArray] = {}

    def draw(replicate: int, reference: EstimatedRates, averaged: bool) -> xr.DataArray:
        if (reference, averaged) not in drawn:
            cube = _cube(context, reference, averaged)
            draws = rate_draws(context, reference, replicates, averaged=averaged)
            # A resample can miss a whole stratum, which leaves no age to borrow from.
            draws = draws.where(draws.notnull().any("age"), cube)
            drawn[reference, averaged] = draws.assign_coords(cube.coords).assign_attrs(cube.attrs)
        return drawn[reference, averaged].isel(replicate=replicate, drop=True)

    tables = RateSources(blueprint.space, point.reach)
    results = []
    with warnings.catch_warnings():
        # The stage itself has said all that there is to say about these rates.
        warnings.simplefilter("ignore", MimacWarning)
        for replicate in range(replicates):
            sources = tables.with_cubes(partial(draw, replicate))
            scenarios = {
                name: replace(
                    point.scenarios[name], **vars(build_models(blueprint, variant, sources))
                )
                for name, variant in blueprint.variants.items()
            }
            results.append(replace(point, scenarios=scenarios))
    return results


def _cube(context: Context, reference: EstimatedRates, averaged: bool) -> xr.DataArray:
    from mimac.stages.rate_sources import rate_cube

    cube = rate_cube(context, reference, averaged=averaged)
    return cube["rate"].assign_attrs(cube.attrs)


def _assemble(
    context: Context, folder: str, cubes: Cubes | None
) -> tuple[Assumptions, dict[str, Entrants]]:
    study = context.study
    blueprint = build_blueprint(study)
    tables = _read_people(context, blueprint, folder)
    births = any(outline.event.child for outline in blueprint.outlines.values())
    reach = replace(
        blueprint.years,
        youngest=0.0 if births else min(table.youngest for table in tables.values()),
        oldest=max(table.oldest for table in tables.values()),
    )
    sources = RateSources(blueprint.space, reach, cubes)
    scenarios = {}
    for name, variant in blueprint.variants.items():
        people, departures = _people_of(context, variant, tables)
        models = build_models(blueprint, variant, sources)
        scenarios[name] = Scenario(**vars(models), people=people, departures=departures)
        _refuse_without_macro(study, name, scenarios[name])
    review(blueprint, sources)
    chosen = study.projection.by if study.projection else None
    by = default_breakdown(blueprint) if chosen is None else blueprint.space.ordered(chosen)
    return Assumptions(scenarios, by, reach), tables


def _read_people(context: Context, blueprint: Blueprint, folder: str) -> dict[str, Entrants]:
    """Every table of people in the study, by its key."""
    study = context.study
    if study.population is None:
        raise InputError(
            "The projection has no base population",
            mend="Add [population], with its `file`",
            key="population",
        )
    sources = {
        "population": study.population,
        "immigration": study.immigration,
        "net_migration": study.net_migration,
    }
    for name, section in study.scenarios.items():
        sources |= {
            f"scenarios.{name}.{key}": getattr(section, key)
            for key in ("immigration", "net_migration")
        }
    tables = {
        key: read_entrants(context, source, blueprint, key, folder=f"{folder}/people-{number}")
        for number, (key, source) in enumerate(sources.items())
        if source is not None
    }
    if not any(table.files for table in tables.values()):
        raise InputError(
            "There is nobody to project",
            mend="Add rows with a count above 0",
            key="population.file",
        )
    return tables


def _people_of(
    context: Context, variant: Variant, tables: dict[str, Entrants]
) -> tuple[list[PeopleFile], Departures | None]:
    immigrants, net = (
        tables.get(f"scenarios.{variant.name}.{key}", tables.get(key))
        for key in ("immigration", "net_migration")
    )
    people = list(tables["population"].files)
    if immigrants:
        people += multiplied(context, immigrants.files, variant.multipliers_of(IMMIGRATION))
    return (people + net.files, net.departures) if net else (people, None)


def _refuse_without_macro(study: Study, name: str, scenario: Scenario) -> None:
    """Micro runs without macro, unless the study relies on macro's results."""
    if scenario.macro_obstacle is None:
        return
    needs = {
        f"events.{event.name}.two_sex": "to balance the sexes"
        for event in scenario.model.events
        if event.two_sex
    }
    if scenario.departures is not None:
        needs["net_migration"] = "to meet the negative counts"
    if study.simulation is None:
        needs["projection"] = "since the study has no [simulation]"
    for key, purpose in needs.items():
        problem = f"Macro is needed {purpose}, but it cannot run {_called(name)}"
        raise InputError(f"{problem}: {scenario.macro_obstacle}", mend="", key=key)


def _called(name: str) -> str:
    return "the model" if name == BASELINE else f"scenario `{name}`"


def _described(assumptions: Assumptions) -> str:
    baseline = assumptions.scenarios[BASELINE]
    present, arriving = (
        sum(file.count for file in baseline.people if file.immigrants == kind)
        for kind in (False, True)
    )
    parts = [f"{present:,.0f} persons on 1 January {baseline.model.start}"]
    parts += [f"{arriving:,.0f} immigrants"] if arriving else []
    sizes = {
        "variable": len(baseline.model.variables),
        "event": len(baseline.model.events),
        "scenario": len(assumptions.scenarios) - 1,
    }
    parts += [f"{size} {noun}{'s' * (size > 1)}" for noun, size in sizes.items() if size]
    return f"The model has {', '.join(parts[:-1])}{' and ' * (len(parts) > 1)}{parts[-1]}."
