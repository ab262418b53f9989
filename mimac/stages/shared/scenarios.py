"""The projection model of each scenario: for the run, for a check, and for each draw."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

from mimac.core import files
from mimac.core.errors import InputError, MimacWarning
from mimac.macro.project import limitation
from mimac.model.build import ScenarioModels, build_models
from mimac.model.event_rates import EventRates, EventRequest, RateReader
from mimac.model.extent import Extent
from mimac.model.model import BASELINE, Departures
from mimac.model.model_checks import check_model
from mimac.model.specification import breakdown_variables, build_model_spec
from mimac.stages.protocol import Context
from mimac.stages.shared.people_files import PeopleFile, PeopleTable, read_people, scenario_people
from mimac.stages.shared.rate_sources import rate_source
from mimac.stages.shared.rate_sources.protocol import RateSource
from mimac.study.schema import Study


@dataclass(frozen=True)
class Scenario(ScenarioModels):
    """All that macro and micro need to project one scenario."""

    people: list[PeopleFile]
    departures: Departures | None = None


@dataclass(frozen=True)
class Assumptions:
    """The product of the stage `assumptions`."""

    scenarios: dict[str, Scenario]
    """The baseline comes first."""
    by: tuple[str, ...]
    """The variables that break down the tables."""
    extent: Extent


def build_assumptions(
    context: Context, *, placeholder: bool = False
) -> tuple[Assumptions, dict[str, PeopleTable]]:
    """Every scenario's models, and the tables of people by their key."""
    study = context.study
    spec = build_model_spec(study)
    tables = read_people(context, spec)
    births = any(event_spec.event.child for event_spec in spec.event_specs.values())
    extent = replace(
        spec.years,
        youngest=0.0 if births else min(table.youngest for table in tables.values()),
        oldest=max(table.oldest for table in tables.values()),
    )
    sources = RateReader(spec.space, extent, _read_from(context), placeholder)
    scenarios = {}
    for name, scenario_spec in spec.scenario_specs.items():
        people, departures = scenario_people(context, scenario_spec, tables)
        models = build_models(spec, scenario_spec, sources)
        if models.macro_model and (reason := limitation(models.macro_model, departures)):
            models = ScenarioModels(models.model, None, f"{reason}.")
        scenarios[name] = Scenario(**vars(models), people=people, departures=departures)
        _refuse_without_macro(study, name, scenarios[name])
    check_model(spec, sources)
    return Assumptions(scenarios, breakdown_variables(study, spec), extent), tables


def _refuse_without_macro(study: Study, name: str, scenario: Scenario) -> None:
    """Micro runs without macro, unless the study relies on macro's results."""
    if scenario.macro_limitation is None:
        return
    needs = [
        (f"events.{event.name}.two_sex", "to balance the sexes")
        for event in scenario.model.events
        if event.two_sex
    ]
    if scenario.departures is not None:
        needs.append(("net_migration", "to match the negative counts"))
    if study.simulation is None:
        needs.append(("projection", "since the study has no [simulation]"))
    if needs:
        key, purpose = needs[0]
        problem = f"Macro is needed {purpose}, but it cannot run {scenario_in_words(name)}"
        raise InputError(f"{problem}: {scenario.macro_limitation}", mend="", key=key)


def scenario_in_words(name: str) -> str:
    """How messages name a scenario."""
    return "the model" if name == BASELINE else f"scenario `{name}`"


def assumptions_for_check(context: Context) -> Assumptions:
    """The assumptions, built once for all checks. Their people and estimates are not usable."""
    if assumptions := context.cached(Assumptions):
        return assumptions
    scratch = replace(context, folder=f"{context.folder}/check")
    try:
        return context.cache(build_assumptions(scratch, placeholder=True)[0])
    finally:
        files.remove(scratch.folder)


def has_estimated_rates(context: Context) -> bool:
    """Whether any event of any scenario has rates that vary between draws."""
    study = context.study
    settings = [
        rates for event in study.events.values() for rates in (event.rates, event.macro_rates)
    ]
    for scenario in study.scenarios.values():
        settings += [*scenario.rates.values(), *scenario.macro_rates.values()]
    return any(rate_source(context, setting, "rates").estimated for setting in settings)


def replicate_scenarios(context: Context, replicates: int) -> list[Assumptions]:
    """The assumptions once for each draw of the estimated rates. Tables are read once for all."""
    point, spec = context.product(Assumptions), build_model_spec(context.study)
    sources = RateReader(spec.space, point.extent, _read_from(context), replicates=replicates)
    results = []
    # The stage `assumptions` has issued every warning about the model already.
    with warnings.catch_warnings(action="ignore", category=MimacWarning):
        for replicate in range(replicates):
            sources = sources.for_replicate(replicate)
            scenarios = {}
            for name, scenario_spec in spec.scenario_specs.items():
                models = build_models(spec, scenario_spec, sources)
                same = point.scenarios[name]
                macro = same.macro_model and models.macro_model
                scenarios[name] = replace(same, model=models.model, macro_model=macro)
            results.append(replace(point, scenarios=scenarios))
    return results


def _read_from(context: Context) -> Callable[[object, str, EventRequest], EventRates]:
    """Each key keeps its source, which keeps its draws from one replicate to the next."""
    sources: dict[str, RateSource] = {}

    def read(setting: object, key: str, request: EventRequest) -> EventRates:
        return sources.setdefault(key, rate_source(context, setting, key)).for_event(request)

    return read
