"""What a finished model's maker should hear: idle keys, and rates that look unmeant."""

from __future__ import annotations

from collections import defaultdict
from itertools import combinations

from mimac.core.errors import InputError, warn
from mimac.model.blueprint import Blueprint, Outline, Variant
from mimac.model.build import micro_rates
from mimac.model.coarse import concerns
from mimac.model.model import BASELINE, IMMIGRATION
from mimac.model.sources import RateSources, Sourced
from mimac.study.assumptions import EstimatedRates


def review(blueprint: Blueprint, sources: RateSources) -> None:
    """Refuse keys that have no effect, and warn of what is allowed but seldom meant."""
    for name, outline in blueprint.outlines.items():
        found = [micro_rates(outline, variant, sources) for variant in blueprint.variants.values()]
        if outline.section.duration_of and all(item.known and not item.timed for item in found):
            problem = "The rates have no duration bands, so they read no clock"
            raise InputError(
                problem, mend="Drop this key, or give them some", key=f"events.{name}.duration_of"
            )
        _warn_of_late_births(outline, found[0], sources)
    _warn_of_moves(blueprint, sources)
    for variant in blueprint.variants.values():
        _warn_of_unseen(variant, blueprint)


def _warn_of_late_births(outline: Outline, found: Sourced, sources: RateSources) -> None:
    ages, values = found.rates.ages, found.rates.values
    if (
        outline.event.child
        and len(ages) > 1
        and values[..., -1, :, :].any()
        and sources.reach.oldest > 60
    ):
        warn(
            f"The last age band is open, so `{outline.event.name}` gives children at every age from {ages[-1]:g} on. "
            'End the rates with a band of 0, or say `outside = "zero"`.'
        )


def _warn_of_moves(blueprint: Blueprint, sources: RateSources) -> None:
    """Each estimated move should feed one event."""
    users = defaultdict(list)
    for outline in blueprint.outlines.values():
        source = outline.section.rates
        if isinstance(source, EstimatedRates):
            found = micro_rates(outline, blueprint.variants[BASELINE], sources)
            users[source.estimate, source.model, source.process, source.panel].append(
                (outline, found)
            )
    for group in users.values():
        unused = {move for _, found in group for move in found.seen}
        unused -= {move for _, found in group for move in found.used}
        if unused:
            warn(f"No event uses the estimated rates of {_listed(unused)}.")
        for (first, one), (second, other) in combinations(group, 2):
            names = blueprint.space.ordered(first.effect.when, second.effect.when)
            both = first.effect.at_risk(names) & second.effect.at_risk(names)
            if one.used & other.used and both.any():
                warn(
                    f"Both `{first.event.name}` and `{second.event.name}` use the estimated rates of "
                    f"{_listed(set(one.used & other.used))}, which thus count twice. Choose moves with `from` and `to`."
                )


def _listed(moves: set[tuple[str, str]]) -> str:
    return ", ".join(f"{origin} to {destination}" for origin, destination in sorted(moves))


def _warn_of_unseen(variant: Variant, blueprint: Blueprint) -> None:
    named = {
        *variant.section.rates,
        *(event for item in variant.multipliers for event in item.events),
    }
    unseen = [
        name
        for name in sorted(named - {IMMIGRATION})
        if not concerns(blueprint.outlines[name].event, blueprint.carried)
    ]
    if unseen:
        warn(
            f"Scenario `{variant.name}` changes {', '.join(unseen)}, which macro does not carry, so only micro shows the effect."
        )
