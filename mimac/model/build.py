"""From a blueprint and its rates to the models of one scenario."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mimac.core.errors import InputError
from mimac.model.adjust import Multiplier
from mimac.model.blueprint import Blueprint, Outline, Variant
from mimac.model.coarse import Obstacle, coarse_event, concerns, require_few_states
from mimac.model.effect import Effect
from mimac.model.model import (
    Floats,
    Model,
    Rates,
)
from mimac.model.sources import RateSources, Sourced
from mimac.model.space import Space


@dataclass(frozen=True)
class Models:
    """One scenario's model for micro, and macro's or the reason that there is none."""

    model: Model
    macro_model: Model | None
    macro_obstacle: str | None


def build_models(blueprint: Blueprint, variant: Variant, sources: RateSources) -> Models:
    """One scenario's models."""
    found = {
        name: micro_rates(outline, variant, sources) for name, outline in blueprint.outlines.items()
    }
    covariance, frail = _frailty({name: it.frailty for name, it in found.items() if it.frailty})
    events = []
    for name, outline in blueprint.outlines.items():
        rates = _adjusted(found[name].rates, outline.effect, variant.multipliers_of(name))
        events.append(replace(outline.event, rates=rates, **frail.get(name, {})))
    start, stop = blueprint.years.start, blueprint.years.stop
    model = Model(blueprint.space.variables, tuple(events), start, stop, covariance)
    coarse, obstacles = [], []
    for event in events:
        try:
            if concerns(event, blueprint.carried):
                outline = blueprint.outlines[event.name]
                own = _macro_rates(outline, variant, sources, blueprint.carried)
                coarse.append(coarse_event(event, outline.effect, blueprint.carried, own))
        except Obstacle as obstacle:
            obstacles.append(str(obstacle))
    try:
        require_few_states(blueprint.carried)
    except Obstacle as obstacle:
        obstacles.insert(0, str(obstacle))
    if obstacles:
        return Models(model, None, " Also, ".join(obstacles))
    return Models(model, Model(blueprint.carried.variables, tuple(coarse), start, stop), None)


def micro_rates(outline: Outline, variant: Variant, sources: RateSources) -> Sourced:
    """An event's own rates in a scenario, before any multiplier."""
    source, key = variant.source(outline, "rates")
    found = sources.get(source, outline.effect, key, exits=outline.event.exit)
    if found.timed and outline.event.duration_of is None:
        problem = "The rates depend on a duration, and nothing says since when"
        mend = "Name the variable whose last change starts the clock"
        raise InputError(problem, mend=mend, key=f"events.{outline.event.name}.duration_of")
    return found


def _macro_rates(
    outline: Outline, variant: Variant, sources: RateSources, carried: Space
) -> Rates | None:
    name = outline.event.name
    source, key = variant.source(outline, "macro_rates")
    if source is None:
        return None
    effect = outline.effect.on(carried)
    found = sources.get(source, effect, key, exits=outline.event.exit, macro=True)
    if len(found.rates.durations) > 1:
        raise InputError("Macro cannot carry a duration", mend="Give rates without one", key=key)
    multipliers = variant.multipliers_of(name)
    fitting = [multiplier for multiplier in multipliers if multiplier.fits(effect)]
    if name not in variant.section.macro_rates and (
        name in variant.section.rates or len(fitting) < len(multipliers)
    ):
        raise Obstacle(
            f"the scenario changes `{name}` in a way that its `macro_rates` cannot follow. "
            f"Give new ones in `scenarios.{variant.name}.macro_rates`."
        )
    return _adjusted(found.rates, effect, fitting)


def _adjusted(rates: Rates, effect: Effect, multipliers: Sequence[Multiplier]) -> Rates:
    for multiplier in multipliers:
        rates = multiplier.on_rates(rates, effect)
    if multipliers and effect.at_age is not None and rates.values.sum(axis=-1).max() > 1 + 1e-9:
        problem = "This takes the probability of an event at a fixed age above 1"
        raise InputError(problem, mend="Use a smaller multiplier", key=multipliers[-1].key)
    return rates


def _frailty(
    uses: Mapping[str, Mapping[str, Any]],
) -> tuple[Floats | None, dict[str, dict[str, Any]]]:
    """The covariance of all rate models' effects, and each frail event's fields.

    The effects of different models are independent.
    """
    blocks = {use["model"]: use["covariance"] for use in uses.values()}
    size = sum(map(len, blocks.values()))
    covariance, offsets, first = np.zeros((size, size)), {}, 0
    for name, block in blocks.items():
        offsets[name], last = first, first + len(block)
        covariance[first:last, first:last] = block
        first = last
    fields = {
        event: {
            "frailty": offsets[use["model"]] + int(use["index"]),
            "survivors_from": use["from_age"] if use["survivors"] else None,
        }
        for event, use in uses.items()
    }
    return (covariance if size else None), fields
