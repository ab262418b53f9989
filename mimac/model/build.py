"""From the checked sections and their rates to the models of one scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

from scipy.linalg import block_diag

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.model.event_rates import EventRates, RateReader
from mimac.model.event_scope import EventScope
from mimac.model.macro_model import (
    MacroLimitation,
    affects,
    describe_obstacles,
    macro_event,
    too_many_states,
)
from mimac.model.model import Event, Model, Rates
from mimac.model.multipliers import Multiplier
from mimac.model.specification import EventSpec, ModelSpec, ScenarioSpec
from mimac.model.state_space import StateSpace


@dataclass(frozen=True)
class ScenarioModels:
    """One scenario's model for micro, and macro's or the reason that there is none."""

    model: Model
    macro_model: Model | None
    macro_limitation: str | None
    """Why macro cannot carry the model, in words that follow "Macro cannot run: "."""


def build_models(
    spec: ModelSpec, scenario_spec: ScenarioSpec, sources: RateReader
) -> ScenarioModels:
    """One scenario's models."""
    event_specs, macro_space = spec.event_specs, spec.macro_space
    found = micro_rates(spec, scenario_spec, sources)
    covariance, frail = _frailty({name: it.frailty for name, it in found.items() if it.frailty})
    events = []
    for name, event_spec in event_specs.items():
        rates = _adjusted(found[name].rates, event_spec.scope, scenario_spec.multipliers_of(name))
        child = scenario_spec.children.get(name, event_spec.event.child)
        events.append(replace(event_spec.event, rates=rates, child=child, **frail.get(name, {})))
    start, stop = spec.years.start, spec.years.stop
    model = Model(spec.space.variables, tuple(events), start, stop, covariance)
    coarse = [
        _for_macro(event, event_specs[event.name], scenario_spec, sources, macro_space)
        for event in events
        if affects(event, macro_space)
    ]
    outcomes = too_many_states(macro_space), *coarse
    if limitations := [item for item in outcomes if isinstance(item, MacroLimitation)]:
        return ScenarioModels(model, None, describe_obstacles(limitations))
    kept = tuple(item for item in coarse if isinstance(item, Event))
    return ScenarioModels(model, Model(macro_space.variables, kept, start, stop), None)


def micro_rates(
    spec: ModelSpec, scenario_spec: ScenarioSpec, sources: RateReader
) -> dict[str, EventRates]:
    """Each event's rates in a scenario, before any multiplier."""
    found = {}
    for name, event_spec in spec.event_specs.items():
        source, key = scenario_spec.source(event_spec)
        found[name] = sources.get(source, event_spec.scope, key)
        if found[name].has_durations and event_spec.event.duration_of is None:
            problem = "The rates depend on a duration, and nothing says since when"
            mend = "Name the variable whose last change starts the clock"
            raise InputError(problem, mend=mend, key=f"events.{name}.duration_of")
    return found


def _for_macro(
    event: Event,
    event_spec: EventSpec,
    scenario_spec: ScenarioSpec,
    sources: RateReader,
    macro_space: StateSpace,
) -> Event | MacroLimitation:
    source, key = scenario_spec.source(event_spec, macro=True)
    if source is None:
        return macro_event(event, event_spec.scope, macro_space, None)
    scope = event_spec.scope.on(macro_space)
    found = sources.get(source, scope, key, macro=True)
    if len(found.rates.durations) > 1:
        raise InputError("Macro cannot carry a duration", mend="Give rates without one", key=key)
    multipliers = scenario_spec.multipliers_of(event.name)
    fitting = [multiplier for multiplier in multipliers if multiplier.fits(scope)]
    untracked = event.name in scenario_spec.section.rates or len(fitting) < len(multipliers)
    if untracked and event.name not in scenario_spec.section.macro_rates:
        reason = "the scenario changes {} in a way that the `macro_rates` cannot follow"
        return MacroLimitation(
            event.name, reason, f"give new ones in `{scenario_spec.key}.macro_rates`"
        )
    return macro_event(event, event_spec.scope, macro_space, _adjusted(found.rates, scope, fitting))


def _adjusted(rates: Rates, scope: EventScope, multipliers: Sequence[Multiplier]) -> Rates:
    for multiplier in multipliers:
        rates = multiplier.on_rates(rates, scope)
    if multipliers and scope.at_age is not None and rates.values.sum(axis=-1).max() > 1 + 1e-9:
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
    offsets = dict(zip(blocks, accumulate(map(len, blocks.values()), initial=0), strict=False))
    fields = {
        event: {
            "frailty": offsets[use["model"]] + int(use["index"]),
            "survivors_from": use["from_age"] if use.get("survivors") else None,
        }
        for event, use in uses.items()
    }
    return (block_diag(*blocks.values()) if blocks else None), fields
