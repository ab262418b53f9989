"""Checks of a finished model: keys that have no effect, and rates that look unintended."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import combinations

from mimac.core.errors import InputError, warn
from mimac.model.build import micro_rates
from mimac.model.event_rates import EventRates, RateReader
from mimac.model.macro_model import affects
from mimac.model.model import BASELINE
from mimac.model.specification import EventSpec, ModelSpec, ScenarioSpec
from mimac.rates.possible_moves import describe_moves

PAST_CHILDBEARING = 60


def check_model(spec: ModelSpec, sources: RateReader) -> None:
    """Refuse keys that have no effect, and warn of what is allowed but seldom intended."""
    scenario_specs = spec.scenario_specs
    rates = {name: micro_rates(spec, each, sources) for name, each in scenario_specs.items()}
    for name, event_spec in spec.event_specs.items():
        found = [by_event[name] for by_event in rates.values()]
        without_durations = all(item.known and not item.has_durations for item in found)
        if event_spec.section.duration_of and without_durations:
            problem = "The rates have no duration bands, so they depend on no duration"
            mend = "Drop this key, or give them some"
            raise InputError(problem, mend=mend, key=f"events.{name}.duration_of")
        if all(item.known and not item.rates.values.any() for item in found):
            warn(f"`{name}` never happens: its rates are zero for everybody who is at risk.")
        if event_spec.event.child and sources.extent.oldest > PAST_CHILDBEARING:
            for item in found:
                _warn_of_late_births(name, item)
    for name, scenario_spec in scenario_specs.items():
        _check_omitted_moves(spec, scenario_spec, rates[name])
    _warn_of_moves(spec, rates[BASELINE])
    for scenario_spec in scenario_specs.values():
        _warn_of_changes_outside_macro(scenario_spec, spec)


def _warn_of_late_births(name: str, found: EventRates) -> None:
    ages, values = found.rates.ages, found.rates.values
    if len(ages) > 1 and values[..., -1, :, :].any():
        warn(
            f"The last age band is open, so `{name}` gives children at every age from "
            f'{ages[-1]:g} on. End the rates with a band of 0, or say `outside = "zero"`.'
        )


def _check_omitted_moves(
    spec: ModelSpec, scenario_spec: ScenarioSpec, rates: Mapping[str, EventRates]
) -> None:
    """A death model fitted on the healthy alone must not make the ill immortal."""
    used = {move for found in rates.values() for move in found.used}
    for name, event_spec in spec.event_specs.items():
        if omitted := rates[name].omitted - used:
            moves = describe_moves(omitted)
            problem = f"The rate model of `{name}` leaves out {moves}, seen in the histories"
            if event_spec.event.exit:
                mend = "Model those moves too, or say with `when` who is at risk"
                raise InputError(problem, mend=mend, key=scenario_spec.source(event_spec)[1])
            warn(f"{problem}.")


def _warn_of_moves(spec: ModelSpec, rates: Mapping[str, EventRates]) -> None:
    """Each estimated move should be used by exactly one event."""
    users: dict[str, list[tuple[EventSpec, EventRates]]] = defaultdict(list)
    for name, found in rates.items():
        if found.estimate is not None:
            users[found.estimate].append((spec.event_specs[name], found))
    everyone = [user for group in users.values() for user in group]
    for group in users.values():
        # The rates of every variable include death, and it is enough that one event uses it.
        elsewhere = _exits(everyone) - _exits(group)
        unused = {move for _, found in group for move in found.seen if move[1] not in elsewhere}
        unused -= {move for _, found in everyone for move in found.used}
        if unused:
            warn(f"No event uses the estimated rates of {describe_moves(unused)}.")
        for (first, one), (second, other) in combinations(group, 2):
            names = spec.space.ordered(first.scope.when, second.scope.when)
            both = first.scope.at_risk(names) & second.scope.at_risk(names)
            if (shared := one.used & other.used) and both.any():
                warn(
                    f"The estimated rates of {describe_moves(shared)} count twice, in "
                    f"`{first.event.name}` and in `{second.event.name}`. "
                    "Choose each event's moves with `from` and `to`."
                )


def _exits(users: Iterable[tuple[EventSpec, EventRates]]) -> set[str]:
    return {to for event_spec, found in users if event_spec.event.exit for _, to in found.used}


def _warn_of_changes_outside_macro(scenario_spec: ScenarioSpec, spec: ModelSpec) -> None:
    outside = [
        f"`{name}`"
        for name, event_spec in spec.event_specs.items()
        if (name in scenario_spec.section.rates or scenario_spec.multipliers_of(name))
        and not affects(event_spec.event, spec.macro_space)
    ]
    if outside:
        warn(
            f"Scenario `{scenario_spec.name}` changes {', '.join(outside)}, which macro does not "
            "include, so only micro shows the effect."
        )
