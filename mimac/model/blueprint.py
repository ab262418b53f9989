"""A study's events and scenarios, checked against one another before any rate is read."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from mimac.core.errors import InputError, warn
from mimac.model.adjust import Multiplier, build_multiplier
from mimac.model.child import build_child
from mimac.model.clocks import Reach
from mimac.model.coarse import concerns
from mimac.model.effect import Effect, build_effect
from mimac.model.model import (
    BASELINE,
    IMMIGRATION,
    NET_EMIGRATION,
    NEWBORN,
    Event,
    Rates,
)
from mimac.model.space import Space, build_space, suggest
from mimac.study.assumptions import EventSection, RateSource, ScenarioSection
from mimac.study.schema import Study

BREAKDOWN = 500
"""By default the tables are broken down into at most this many groups."""


@dataclass(frozen=True)
class Outline:
    """One event without its rates, which differ between scenarios and replicates."""

    section: EventSection
    effect: Effect
    event: Event


@dataclass(frozen=True)
class Variant:
    """What one scenario changes. The baseline changes nothing."""

    name: str
    section: ScenarioSection
    multipliers: tuple[Multiplier, ...]

    def source(self, outline: Outline, which: str) -> tuple[RateSource | None, str]:
        """An event's `rates` or `macro_rates` in this scenario, and their key."""
        name, replaced = outline.event.name, getattr(self.section, which)
        if name in replaced:
            return replaced[name], f"scenarios.{self.name}.{which}.{name}"
        return getattr(outline.section, which), f"events.{name}.{which}"

    def multipliers_of(self, event: str) -> list[Multiplier]:
        """Those that name the event."""
        return [multiplier for multiplier in self.multipliers if event in multiplier.events]


@dataclass(frozen=True)
class Blueprint:
    """A study's model, with every name checked, before any rate or person is read."""

    space: Space
    carried: Space
    """Macro's variables."""
    years: Reach
    outlines: Mapping[str, Outline]
    variants: Mapping[str, Variant]


def build_blueprint(study: Study) -> Blueprint:
    """Check the sections against one another."""
    projection = study.projection
    if projection is None:
        raise InputError(
            "There is no projection", mend="Add it, with `from` and `to`", key="projection"
        )
    if projection.stop <= projection.start:
        raise InputError(
            "The projection has no years", mend="Put `to` after `from`", key="projection.to"
        )
    space = build_space(study.variables, study.impossible)
    for key in ("variables", "by"):
        for name in getattr(projection, key) or ():
            space.require(name, f"projection.{key}")
    carried = space if projection.variables is None else space.subset(projection.variables)
    years = Reach(projection.start, projection.stop)
    outlines = {
        name: _outline(name, section, space, carried) for name, section in study.events.items()
    }
    if BASELINE in study.scenarios:
        problem = "The baseline is the study as it stands"
        raise InputError(
            problem, mend="Give the scenario another name", key=f"scenarios.{BASELINE}"
        )
    blueprint = Blueprint(space, carried, years, outlines, {})
    sections = {BASELINE: ScenarioSection(), **study.scenarios}
    variants = {
        name: _variant(name, section, blueprint, study) for name, section in sections.items()
    }
    return replace(blueprint, variants=variants)


def _outline(name: str, section: EventSection, space: Space, carried: Space) -> Outline:
    key = f"events.{name}"
    if name in (IMMIGRATION, NEWBORN, NET_EMIGRATION):
        problem = f"The tables of results have an event `{name}` already"
        raise InputError(problem, mend="Give yours another name", key=key)
    effect = build_effect(section, space, key)
    if section.duration_of is not None:
        space.require(section.duration_of, f"{key}.duration_of")
    event = Event(
        name,
        Rates.constant((), [0.0]),
        exit=section.exit,
        changes=section.changes,
        sets=effect.sets,
        child=section.child and build_child(section.child, effect, f"{key}.child"),
        duration_of=section.duration_of or section.changes,
        at_age=section.at_age,
        two_sex=section.two_sex,
    )
    if section.macro_rates is not None:
        _require_in_macro(event, carried, f"{key}.macro_rates")
    if section.two_sex is not None:
        _check_two_sex(event, space.require(section.two_sex, f"{key}.two_sex"), effect, carried)
    return Outline(section, effect, event)


def _require_in_macro(event: Event, carried: Space, key: str) -> None:
    if not concerns(event, carried):
        problem = f"Macro leaves out `{event.name}`, which changes none of its variables"
        mend = f"Drop this key, or add {event.changes or next(iter(event.sets))} to `projection.variables`"
        raise InputError(problem, mend=mend, key=key)


def _check_two_sex(event: Event, sex: str, effect: Effect, carried: Space) -> None:
    key = f"events.{event.name}.two_sex"
    if len(effect.space.variables[sex]) != 2:
        raise InputError(
            f"{sex} does not have two categories", mend="Name a variable that does", key=key
        )
    if not effect.at_risk([sex]).all() or sex in (event.changes, *event.sets):
        problem = f"The event must happen in both categories of {sex}, and leave it as it is"
        raise InputError(problem, mend="Drop `two_sex`, or change the event", key=key)
    if sex not in carried.variables:
        problem = f"Macro balances the two sides, and it does not carry {sex}"
        raise InputError(problem, mend="Add it to `projection.variables`", key=key)
    _require_in_macro(event, carried, key)


def _variant(name: str, section: ScenarioSection, blueprint: Blueprint, study: Study) -> Variant:
    key = f"scenarios.{name}"

    def outline_of(event: str, place: str) -> Outline:
        if event not in blueprint.outlines:
            mend = suggest(event, blueprint.outlines)
            raise InputError(f"There is no event `{event}`", mend=mend, key=place)
        return blueprint.outlines[event]

    for event in section.rates:
        outline_of(event, f"{key}.rates.{event}")
    for event in section.macro_rates:
        place = f"{key}.macro_rates.{event}"
        _require_in_macro(outline_of(event, place).event, blueprint.carried, place)
    multipliers = []
    for number, adjustment in enumerate(section.adjust, start=1):
        place = f"{key}.adjust[{number}]"
        multipliers.append(build_multiplier(adjustment, blueprint.space, blueprint.years, place))
        for event in adjustment.events:
            if event == IMMIGRATION and not (study.immigration or section.immigration):
                raise InputError(
                    "There is no [immigration] to adjust",
                    mend="Add it, or replace the table of net migration instead",
                    key=f"{place}.events",
                )
            effect = None if event == IMMIGRATION else outline_of(event, f"{place}.events").effect
            multipliers[-1].check(event, effect)
    return Variant(name, section, tuple(multipliers))


def default_breakdown(blueprint: Blueprint) -> tuple[str, ...]:
    """All the variables while their product is modest; otherwise fewer, macro's first."""
    space, chosen = blueprint.space, list[str]()
    for name in dict.fromkeys([*blueprint.carried.variables, *space.variables]):
        if not chosen or math.prod(space.shape([*chosen, name])) <= BREAKDOWN:
            chosen.append(name)
    by = space.ordered(chosen)
    if len(by) < len(space.variables):
        by = space.ordered(set(by) & blueprint.carried.variables.keys())
        warn(
            f"The variables make {math.prod(space.shape(list(space.variables))):,} combinations, so the tables of population "
            f"and events are broken down by {', '.join(by) or 'age'} only. Choose with `projection.by`."
        )
    return by
