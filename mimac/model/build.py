"""From the checked sections and their rates to the models of one scenario."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.model.adjust import Multiplier
from mimac.model.blueprint import Blueprint, Outline, Variant
from mimac.model.coarse import Obstacle, coarse_event, concerns, in_words, too_many_states
from mimac.model.effect import Effect
from mimac.model.model import Event, Model, Rates
from mimac.model.sources import EventRates, RateReader
from mimac.model.space import Space


@dataclass(frozen=True)
class Models:
    """One scenario's model for micro, and macro's or the reason that there is none."""

    model: Model
    macro_model: Model | None
    macro_obstacle: str | None
    """Why macro cannot carry the model, in words that follow "Macro cannot run: "."""


def build_models(blueprint: Blueprint, variant: Variant, sources: RateReader) -> Models:
    """One scenario's models."""
    outlines, carried = blueprint.outlines, blueprint.carried
    found = {name: micro_rates(outline, variant, sources) for name, outline in outlines.items()}
    covariance, frail = _frailty({name: it.frailty for name, it in found.items() if it.frailty})
    events = tuple(
        replace(
            outline.event,
            rates=_adjusted(found[name].rates, outline.effect, variant.multipliers_of(name)),
            child=variant.children.get(name, outline.event.child),
            **frail.get(name, {}),
        )
        for name, outline in outlines.items()
    )
    start, stop = blueprint.years.start, blueprint.years.stop
    model = Model(blueprint.space.variables, events, start, stop, covariance)
    coarse = [
        _for_macro(event, outlines[event.name], variant, sources, carried)
        for event in events
        if concerns(event, carried)
    ]
    obstacles = [item for item in (too_many_states(carried), *coarse) if isinstance(item, Obstacle)]
    if obstacles:
        return Models(model, None, in_words(obstacles))
    kept = tuple(item for item in coarse if isinstance(item, Event))
    return Models(model, Model(carried.variables, kept, start, stop), None)


def micro_rates(outline: Outline, variant: Variant, sources: RateReader) -> EventRates:
    """An event's own rates in a scenario, before any multiplier."""
    source, key = variant.source(outline)
    found = sources.get(source, outline.effect, key)
    if found.has_durations and outline.event.duration_of is None:
        problem = "The rates depend on a duration, and nothing says since when"
        mend = "Name the variable whose last change starts the clock"
        raise InputError(problem, mend=mend, key=f"events.{outline.event.name}.duration_of")
    return found


def _for_macro(
    event: Event, outline: Outline, variant: Variant, sources: RateReader, carried: Space
) -> Event | Obstacle:
    source, key = variant.source(outline, macro=True)
    if source is None:
        return coarse_event(event, outline.effect, carried, None)
    effect = outline.effect.on(carried)
    found = sources.get(source, effect, key, macro=True)
    if len(found.rates.durations) > 1:
        raise InputError("Macro cannot carry a duration", mend="Give rates without one", key=key)
    multipliers = variant.multipliers_of(event.name)
    fitting = [multiplier for multiplier in multipliers if multiplier.fits(effect)]
    untracked = event.name in variant.section.rates or len(fitting) < len(multipliers)
    if untracked and event.name not in variant.section.macro_rates:
        reason = "the scenario changes {} in a way that the `macro_rates` cannot follow"
        return Obstacle(event.name, reason, f"give new ones in `{variant.key}.macro_rates`")
    return coarse_event(event, outline.effect, carried, _adjusted(found.rates, effect, fitting))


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
    """The covariance of all rate models' effects, and the fields of each event with frailty.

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
            "survivors_from": use["from_age"] if use.get("survivors") else None,
        }
        for event, use in uses.items()
    }
    return (covariance if size else None), fields
