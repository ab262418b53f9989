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
    NET_MIGRATION,
    NEWBORN,
    Child,
    Event,
    Rates,
)
from mimac.model.space import Space, build_space, suggest
from mimac.study.assumptions import EventSection, RateSource, ScenarioSection
from mimac.study.schema import Study

LONGEST = 1_000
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
    children: Mapping[str, Child]

    @property
    def key(self) -> str:
        """Its place in the study file."""
        return f"scenarios.{self.name}"

    def source(self, outline: Outline, *, macro: bool = False) -> tuple[RateSource | None, str]:
        """An event's `rates` or `macro_rates` in this scenario, and their key."""
        name, own = outline.event.name, outline.section
        which = "macro_rates" if macro else "rates"
        replaced = self.section.macro_rates if macro else self.section.rates
        if name in replaced:
            return replaced[name], f"{self.key}.{which}.{name}"
        return own.macro_rates if macro else own.rates, f"events.{name}.{which}"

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

    def outline(self, event: str, key: str) -> Outline:
        """The event that a key of the study names."""
        if event not in self.outlines:
            mend = suggest(event, self.outlines)
            raise InputError(f"There is no event `{event}`", mend=mend, key=key)
        return self.outlines[event]


def build_blueprint(study: Study) -> Blueprint:
    """Check the sections against one another."""
    projection = study.projection
    if projection is None:
        mend = "Add it, with `from` and `to`"
        raise InputError("The study has no projection", mend=mend, key="projection")
    if not 0 < projection.stop - projection.start <= LONGEST:
        problem = f"A projection runs for 1 to {LONGEST:,} years"
        raise InputError(problem, mend="Correct `from` or `to`", key="projection.to")
    if BASELINE in study.scenarios:
        problem, mend = (
            "The baseline is the study without any scenario",
            "Give the scenario another name",
        )
        raise InputError(problem, mend=mend, key=f"scenarios.{BASELINE}")
    space = build_space(study.variables, study.impossible)
    for key in ("variables", "by"):
        for name in getattr(projection, key) or ():
            space.require(name, f"projection.{key}")
    carried = space if projection.variables is None else space.subset(projection.variables)
    outlines = {name: _outline(name, event, space, carried) for name, event in study.events.items()}
    blueprint = Blueprint(space, carried, Reach(projection.start, projection.stop), outlines, {})
    sections = {BASELINE: ScenarioSection(), **study.scenarios}
    variants = {name: _variant(name, each, blueprint, study) for name, each in sections.items()}
    return replace(blueprint, variants=variants)


def _outline(name: str, section: EventSection, space: Space, carried: Space) -> Outline:
    key = f"events.{name}"
    if name in (IMMIGRATION, NEWBORN, NET_EMIGRATION, NET_MIGRATION):
        problem = f"`{name}` is a reserved name among the events"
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
        child=build_child(section.child, effect, f"{key}.child") if section.child else None,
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
        changed = event.changes or next(iter(event.sets))
        mend = f"Drop this key, or add {changed} to `projection.variables`"
        raise InputError(problem, mend=mend, key=key)


def _check_two_sex(event: Event, sex: str, effect: Effect, carried: Space) -> None:
    key = f"events.{event.name}.two_sex"
    if len(effect.space.variables[sex]) != 2:
        raise InputError(f"{sex} does not have two categories", mend="Name one that does", key=key)
    if not effect.at_risk([sex]).all() or sex in (event.changes, *event.sets):
        problem = f"The event must happen in both categories of {sex}, and leave it as it is"
        raise InputError(problem, mend="Drop `two_sex`, or change the event", key=key)
    if sex not in carried.variables:
        problem = f"Macro balances the two sides, and it does not carry {sex}"
        raise InputError(problem, mend="Add it to `projection.variables`", key=key)
    _require_in_macro(event, carried, key)


def _variant(name: str, section: ScenarioSection, blueprint: Blueprint, study: Study) -> Variant:
    key = f"scenarios.{name}"
    for event in section.rates:
        blueprint.outline(event, f"{key}.rates.{event}")
    for event in section.macro_rates:
        place = f"{key}.macro_rates.{event}"
        _require_in_macro(blueprint.outline(event, place).event, blueprint.carried, place)
    children = {}
    for event, draw in section.draw.items():
        place = f"{key}.draw.{event}"
        outline = blueprint.outline(event, place)
        if outline.section.child is None:
            raise InputError(f"`{event}` has no child", mend="Name an event that does", key=place)
        child = outline.section.child.model_copy(update={"draw": draw})
        children[event] = build_child(child, outline.effect, place)
    multipliers = []
    for number, adjustment in enumerate(section.adjust, start=1):
        place = f"{key}.adjust.{number}"
        multiplier = build_multiplier(adjustment, blueprint.space, blueprint.years, place)
        for event in adjustment.events:
            if event not in (IMMIGRATION, NET_MIGRATION):
                multiplier.check(event, blueprint.outline(event, f"{place}.events").effect)
            elif getattr(study, event) or getattr(section, event):
                multiplier.check(event, None)
            else:
                problem = f"The study has no [{event}] to adjust"
                raise InputError(problem, mend="Add it, or take it out", key=f"{place}.events")
        multipliers.append(multiplier)
    return Variant(name, section, tuple(multipliers), children)


def breakdown(study: Study, blueprint: Blueprint) -> tuple[str, ...]:
    """The variables that break down the tables.

    By default these are all while their product is modest, and else the first of macro's that fit.
    """
    space, every = blueprint.space, tuple(blueprint.space.variables)
    if study.projection and study.projection.by is not None:
        return space.ordered(study.projection.by)
    combinations = math.prod(space.shape(every))
    if combinations <= BREAKDOWN or len(every) == 1:
        return every
    by: tuple[str, ...] = ()
    for name in blueprint.carried.variables:
        if math.prod(space.shape([*by, name])) <= BREAKDOWN:
            by += (name,)
    warn(
        f"The variables make {combinations:,} combinations, so the tables of population and events "
        f"are broken down by {', '.join(('age', *by))} only. Choose others with `projection.by`."
    )
    return by
