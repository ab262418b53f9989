"""A study's events and scenarios, checked against one another before any rate is read."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from mimac.core.errors import InputError, warn
from mimac.model.child import build_child
from mimac.model.event_scope import EventScope, build_scope
from mimac.model.extent import Extent
from mimac.model.macro_model import affects
from mimac.model.model import (
    BASELINE,
    IMMIGRATION,
    NET_EMIGRATION,
    NET_MIGRATION,
    NEWBORN,
    Child,
    Event,
    Rates,
)
from mimac.model.multipliers import Multiplier, build_multiplier
from mimac.model.state_space import StateSpace, build_space, suggest
from mimac.study.assumptions import EventSection, RateSource, ScenarioSection
from mimac.study.schema import Study

MAX_YEARS = 1_000
MAX_DEFAULT_GROUPS = 500
"""By default the tables are broken down into at most this many groups."""


@dataclass(frozen=True)
class EventSpec:
    """One event without its rates, which differ between scenarios and replicates."""

    section: EventSection
    scope: EventScope
    event: Event


@dataclass(frozen=True)
class ScenarioSpec:
    """What one scenario changes. The baseline changes nothing."""

    name: str
    section: ScenarioSection
    multipliers: tuple[Multiplier, ...]
    children: Mapping[str, Child]

    @property
    def key(self) -> str:
        """Its place in the study file."""
        return f"scenarios.{self.name}"

    def source(
        self, event_spec: EventSpec, *, macro: bool = False
    ) -> tuple[RateSource | None, str]:
        """An event's `rates` or `macro_rates` in this scenario, and their key."""
        name, section = event_spec.event.name, event_spec.section
        which = "macro_rates" if macro else "rates"
        replaced = self.section.macro_rates if macro else self.section.rates
        if name in replaced:
            return replaced[name], f"{self.key}.{which}.{name}"
        return section.macro_rates if macro else section.rates, f"events.{name}.{which}"

    def multipliers_of(self, event: str) -> list[Multiplier]:
        """Those that name the event."""
        return [multiplier for multiplier in self.multipliers if event in multiplier.events]


@dataclass(frozen=True)
class ModelSpec:
    """A study's model, with every name checked, before any rate or person is read."""

    space: StateSpace
    macro_space: StateSpace
    """Macro's variables."""
    years: Extent
    event_specs: Mapping[str, EventSpec]
    scenario_specs: Mapping[str, ScenarioSpec]

    def event_spec(self, event: str, key: str) -> EventSpec:
        """The event that a key of the study names."""
        if event not in self.event_specs:
            mend = suggest(event, self.event_specs)
            raise InputError(f"There is no event `{event}`", mend=mend, key=key)
        return self.event_specs[event]


def build_model_spec(study: Study) -> ModelSpec:
    """Check the sections against one another."""
    projection = study.projection
    if projection is None:
        mend = "Add it, with `from` and `to`"
        raise InputError("The study has no projection", mend=mend, key="projection")
    if not 0 < projection.stop - projection.start <= MAX_YEARS:
        problem = f"A projection runs for 1 to {MAX_YEARS:,} years"
        raise InputError(problem, mend="Correct `from` or `to`", key="projection.to")
    if BASELINE in study.scenarios:
        problem = "The baseline is the study without any scenario"
        mend = "Give the scenario another name"
        raise InputError(problem, mend=mend, key=f"scenarios.{BASELINE}")
    space = build_space(study.variables, study.impossible)
    for key in ("variables", "by"):
        for name in getattr(projection, key) or ():
            space.require(name, f"projection.{key}")
    macro_space = space if projection.variables is None else space.subset(projection.variables)
    event_specs = {
        name: _event_spec(name, event, space, macro_space) for name, event in study.events.items()
    }
    spec = ModelSpec(space, macro_space, Extent(projection.start, projection.stop), event_specs, {})
    sections = {BASELINE: ScenarioSection(), **study.scenarios}
    scenario_specs = {
        name: _scenario_spec(name, each, spec, study) for name, each in sections.items()
    }
    return replace(spec, scenario_specs=scenario_specs)


def _event_spec(
    name: str, section: EventSection, space: StateSpace, macro_space: StateSpace
) -> EventSpec:
    key = f"events.{name}"
    if name in (IMMIGRATION, NEWBORN, NET_EMIGRATION, NET_MIGRATION):
        problem = f"`{name}` is a reserved name among the events"
        raise InputError(problem, mend="Give yours another name", key=key)
    scope = build_scope(section, space, key)
    if section.duration_of is not None:
        space.require(section.duration_of, f"{key}.duration_of")
    event = Event(
        name,
        Rates.constant((), [0.0]),
        exit=section.exit,
        changes=section.changes,
        sets=scope.sets,
        child=build_child(section.child, scope, f"{key}.child") if section.child else None,
        duration_of=section.duration_of or section.changes,
        at_age=section.at_age,
        two_sex=section.two_sex,
    )
    if section.macro_rates is not None:
        _require_in_macro(event, macro_space, f"{key}.macro_rates")
    if section.two_sex is not None:
        _check_two_sex(event, space.require(section.two_sex, f"{key}.two_sex"), scope, macro_space)
    return EventSpec(section, scope, event)


def _require_in_macro(event: Event, macro_space: StateSpace, key: str) -> None:
    if not affects(event, macro_space):
        problem = f"Macro leaves out `{event.name}`, which changes none of its variables"
        changed = event.changes or next(iter(event.sets))
        mend = f"Drop this key, or add {changed} to `projection.variables`"
        raise InputError(problem, mend=mend, key=key)


def _check_two_sex(event: Event, sex: str, scope: EventScope, macro_space: StateSpace) -> None:
    key = f"events.{event.name}.two_sex"
    if len(scope.space.variables[sex]) != 2:
        raise InputError(f"{sex} does not have two categories", mend="Name one that does", key=key)
    if not scope.at_risk([sex]).all() or sex in (event.changes, *event.sets):
        problem = f"The event must happen in both categories of {sex}, and leave it as it is"
        raise InputError(problem, mend="Drop `two_sex`, or change the event", key=key)
    if sex not in macro_space.variables:
        problem = f"Macro balances the two sides, and it does not include {sex}"
        raise InputError(problem, mend="Add it to `projection.variables`", key=key)
    _require_in_macro(event, macro_space, key)


def _scenario_spec(
    name: str, section: ScenarioSection, spec: ModelSpec, study: Study
) -> ScenarioSpec:
    key = f"scenarios.{name}"
    for event in section.rates:
        spec.event_spec(event, f"{key}.rates.{event}")
    for event in section.macro_rates:
        place = f"{key}.macro_rates.{event}"
        _require_in_macro(spec.event_spec(event, place).event, spec.macro_space, place)
    children = {}
    for event, draw in section.draw.items():
        place = f"{key}.draw.{event}"
        event_spec = spec.event_spec(event, place)
        if event_spec.section.child is None:
            raise InputError(f"`{event}` has no child", mend="Name an event that does", key=place)
        child = event_spec.section.child.model_copy(update={"draw": draw})
        children[event] = build_child(child, event_spec.scope, place)
    multipliers = []
    for number, adjustment in enumerate(section.adjust, start=1):
        place = f"{key}.adjust.{number}"
        multiplier = build_multiplier(adjustment, spec.space, spec.years, place)
        for event in adjustment.events:
            if event not in (IMMIGRATION, NET_MIGRATION):
                multiplier.check(event, spec.event_spec(event, f"{place}.events").scope)
            elif getattr(study, event) or getattr(section, event):
                multiplier.check(event, None)
            else:
                problem = f"The study has no [{event}] to adjust"
                raise InputError(problem, mend="Add it, or take it out", key=f"{place}.events")
        multipliers.append(multiplier)
    return ScenarioSpec(name, section, tuple(multipliers), children)


def breakdown_variables(study: Study, spec: ModelSpec) -> tuple[str, ...]:
    """The variables that break down the tables.

    By default these are all while their product is modest, and else the first of macro's that fit.
    """
    space, every = spec.space, tuple(spec.space.variables)
    if study.projection and study.projection.by is not None:
        return space.ordered(study.projection.by)
    combinations = math.prod(space.shape(every))
    if combinations <= MAX_DEFAULT_GROUPS or len(every) == 1:
        return every
    by: tuple[str, ...] = ()
    for name in spec.macro_space.variables:
        if math.prod(space.shape([*by, name])) <= MAX_DEFAULT_GROUPS:
            by += (name,)
    warn(
        f"The variables make {combinations:,} combinations, so the tables of population and events "
        f"are broken down by {', '.join(('age', *by))} only. Choose others with `projection.by`."
    )
    return by
