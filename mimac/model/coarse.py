"""Macro's view of the model: some of the variables, and no duration or frailty."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mimac.core.limits import CUBE_CELLS, MACRO_STATES
from mimac.model.child import coarse_child
from mimac.model.effect import Effect
from mimac.model.model import Event, Rates
from mimac.model.rates import simplified
from mimac.model.space import Space


class Obstacle(Exception):
    """Why macro cannot carry the model as written, in a sentence with the mend."""


def concerns(event: Event, space: Space) -> bool:
    """Whether the event alters the numbers in any combination of these variables."""
    touched = {event.changes, *event.sets}
    return event.exit or event.child is not None or bool(touched & space.variables.keys())


def require_few_states(space: Space) -> None:
    """Macro carries every possible combination of its variables, so they must be few."""
    ruled = space.ordered(*space.impossible)
    states = math.prod(space.shape([name for name in space.variables if name not in ruled]))
    combinations = math.prod(space.shape(ruled))
    if combinations <= CUBE_CELLS and states <= MACRO_STATES:
        combinations = int(
            np.broadcast_to(space.possible(space.grid(ruled)), space.shape(ruled)).sum()
        )
    if states * combinations > MACRO_STATES:
        raise Obstacle(
            f"its variables make {'up to ' if ruled else ''}{states * combinations:,} states, and it carries "
            f"{MACRO_STATES:,} at most. Name fewer in `projection.variables`."
        )


def coarse_event(event: Event, effect: Effect, space: Space, own: Rates | None) -> Event:
    """The event on macro's variables, with its `own` coarser rates or else exactly micro's."""
    seen = effect.on(space)
    rates = own or _summed(event.rates, seen)
    mend = f"Give it `macro_rates`{{}} under [events.{event.name}]."
    if own is None and event.frailty is not None:
        hint = mend.format(" (naming the same model gives its average)")
        raise Obstacle(f"the rates of `{event.name}` differ between persons by a frailty. {hint}")
    if len(rates.durations) > 1:
        hint = mend.format(" with no duration")
        raise Obstacle(
            f"the rates of `{event.name}` depend on the time spent in a category of {event.duration_of}. {hint}"
        )
    if lacking := [name for name in rates.variables if name not in space.variables]:
        hint = mend.format(" on macro's variables").replace(
            "Give", "Add to `projection.variables`, or give"
        )
        raise Obstacle(
            f"the rates of `{event.name}` depend on {' and '.join(lacking)}, which it does not carry. {hint}"
        )
    child = event.child and coarse_child(event.child, effect, space.variables)
    if child and (lacking := [name for name in child.given if name not in space.variables]):
        raise Obstacle(
            f"the child of `{event.name}` depends on the mother's {' and '.join(lacking)}, "
            "which it does not carry. Add to `projection.variables`."
        )
    return replace(
        event,
        rates=rates,
        changes=seen.changes,
        sets=seen.sets,
        child=child,
        duration_of=seen.changes,
        frailty=None,
    )


def _summed(rates: Rates, seen: Effect) -> Rates:
    """Macro does not tell apart the destinations of a variable that it does not carry."""
    if seen.changes:
        return rates
    return simplified(replace(rates, values=rates.values.sum(axis=-1, keepdims=True)))
