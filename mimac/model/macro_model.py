"""The model as macro runs it: some of the variables, and no duration or frailty."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mimac.core.limits import CUBE_CELLS, MACRO_STATES
from mimac.model.child import macro_child
from mimac.model.event_scope import EventScope
from mimac.model.model import Event, Rates
from mimac.model.rate_arithmetic import simplified
from mimac.model.state_space import StateSpace, and_list


@dataclass(frozen=True)
class MacroLimitation:
    """Why macro cannot carry an event. `{}` in the reason stands for the names of such events."""

    event: str
    reason: str
    mend: str


def describe_obstacles(limitations: Sequence[MacroLimitation]) -> str:
    """All the limitations, each reason and each fix once."""
    reasons: dict[str, list[str]] = {}
    for limitation in limitations:
        reasons.setdefault(limitation.reason, []).append(f"`{limitation.event}`")
    why = "; ".join(reason.replace("{}", and_list(events), 1) for reason, events in reasons.items())
    return f"{why}. To run it, {and_list(dict.fromkeys(item.mend for item in limitations))}."


def affects(event: Event, space: StateSpace) -> bool:
    """Whether the event alters the numbers in any combination of these variables."""
    touched = {event.changes, *event.sets}
    return event.exit or event.child is not None or bool(touched & space.variables.keys())


def too_many_states(space: StateSpace) -> MacroLimitation | None:
    """Macro carries every possible combination of its variables, so they must be few."""
    restricted = space.ordered(*space.impossible)
    free = math.prod(space.shape([name for name in space.variables if name not in restricted]))
    bound = math.prod(space.shape(restricted))
    if bound <= CUBE_CELLS:
        possible = space.possible(space.grid(restricted))
        bound = int(np.broadcast_to(possible, space.shape(restricted)).sum())
    if free * bound <= MACRO_STATES:
        return None
    reason = f"its variables make {free * bound:,} states, and it includes {MACRO_STATES:,} at most"
    return MacroLimitation("", reason, "name fewer in `projection.variables`")


def macro_event(
    event: Event, scope: EventScope, space: StateSpace, macro_rates: Rates | None
) -> Event | MacroLimitation:
    """The event on macro's variables, with its `macro_rates` or else exactly micro's rates."""
    macro_scope = scope.on(space)
    rates = macro_rates or event.rates
    if macro_rates is None and not macro_scope.changes:
        # Macro does not distinguish the destinations of a variable that it does not include.
        rates = simplified(replace(rates, values=rates.values.sum(axis=-1, keepdims=True)))
    coarser = "give each such event `macro_rates` without that dependence"
    if macro_rates is None and event.frailty is not None:
        mend = "name the same rate model in `macro_rates`, which gives its average"
        return MacroLimitation(
            event.name, "the rates of {} differ between persons by a frailty", mend
        )
    if len(rates.durations) > 1:
        reason = f"the rates of {{}} depend on the duration in a category of {event.duration_of}"
        return MacroLimitation(event.name, reason, coarser)
    if lacking := [name for name in rates.variables if name not in space.variables]:
        reason = f"the rates of {{}} depend on {and_list(lacking)}, which it does not include"
        return MacroLimitation(event.name, reason, coarser)
    child = event.child and macro_child(event.child, scope, space.variables)
    if child and (lacking := [name for name in child.given if name not in space.variables]):
        reason = f"the child of {{}} depends on the mother's {and_list(lacking)}"
        return MacroLimitation(
            event.name, reason, f"add {and_list(lacking)} to `projection.variables`"
        )
    return replace(
        event,
        rates=rates,
        changes=macro_scope.changes,
        sets=macro_scope.sets,
        child=child,
        duration_of=macro_scope.changes,
        frailty=None,
    )
