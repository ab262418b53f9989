"""What a finished model's maker should hear: idle keys, and rates that look unmeant."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations

from mimac.core.errors import InputError, warn
from mimac.model.blueprint import Blueprint, Outline, Variant
from mimac.model.build import micro_rates
from mimac.model.coarse import concerns
from mimac.model.model import BASELINE
from mimac.model.sources import RateSources, Sourced
from mimac.rates.moves import name_moves
from mimac.study.assumptions import EstimatedRates

PAST_CHILDBEARING = 60


def review(blueprint: Blueprint, sources: RateSources) -> None:
    """Refuse keys that have no effect, and warn of what is allowed but seldom meant."""
    for name, outline in blueprint.outlines.items():
        found = [micro_rates(outline, variant, sources) for variant in blueprint.variants.values()]
        if outline.section.duration_of and all(item.known and not item.timed for item in found):
            problem = "The rates have no duration bands, so they read no clock"
            mend = "Drop this key, or give them some"
            raise InputError(problem, mend=mend, key=f"events.{name}.duration_of")
        if all(item.known and not item.rates.values.any() for item in found):
            warn(f"`{name}` never happens: its rates are zero for everybody who is at risk.")
        if outline.event.child and sources.reach.oldest > PAST_CHILDBEARING:
            for item in found:
                _warn_of_late_births(name, item)
    _review_omitted(blueprint, sources)
    _warn_of_moves(blueprint, sources)
    for variant in blueprint.variants.values():
        _warn_of_unseen(variant, blueprint)


def _warn_of_late_births(name: str, found: Sourced) -> None:
    ages, values = found.rates.ages, found.rates.values
    if len(ages) > 1 and values[..., -1, :, :].any():
        warn(
            f"The last age band is open, so `{name}` gives children at every age from "
            f'{ages[-1]:g} on. End the rates with a band of 0, or say `outside = "zero"`.'
        )


def _review_omitted(blueprint: Blueprint, sources: RateSources) -> None:
    """A death model fitted on the healthy alone must not make the ill immortal."""
    outlines = blueprint.outlines
    for variant in blueprint.variants.values():
        found = {name: micro_rates(outline, variant, sources) for name, outline in outlines.items()}
        used = {move for item in found.values() for move in item.used}
        for name, item in found.items():
            if not (omitted := item.omitted - used):
                continue
            moves = name_moves(omitted)
            problem = f"The rate model of `{name}` leaves out {moves}, seen in the histories"
            if outlines[name].event.exit:
                mend = "Model those moves too, or say with `when` who is at risk"
                raise InputError(problem, mend=mend, key=variant.source(outlines[name])[1])
            warn(f"{problem}.")


def _warn_of_moves(blueprint: Blueprint, sources: RateSources) -> None:
    """Each estimated move should feed one event."""
    users: dict[object, list[tuple[Outline, Sourced]]] = defaultdict(list)
    for outline in blueprint.outlines.values():
        if isinstance(source := outline.section.rates, EstimatedRates):
            origin = source.estimate, source.model, source.process, source.panel
            found = micro_rates(outline, blueprint.variants[BASELINE], sources)
            users[origin].append((outline, found))
    everyone = [user for group in users.values() for user in group]
    for group in users.values():
        # Death ends every variable's process, so each one's rates have it, and one of them serves.
        elsewhere = _exits(everyone) - _exits(group)
        unused = {move for _, found in group for move in found.seen if move[1] not in elsewhere}
        unused -= {move for _, found in everyone for move in found.used}
        if unused:
            warn(f"No event uses the estimated rates of {name_moves(unused)}.")
        for (first, one), (second, other) in combinations(group, 2):
            names = blueprint.space.ordered(first.effect.when, second.effect.when)
            both = first.effect.at_risk(names) & second.effect.at_risk(names)
            if (shared := one.used & other.used) and both.any():
                warn(
                    f"The estimated rates of {name_moves(shared)} count twice, in "
                    f"`{first.event.name}` and in `{second.event.name}`. "
                    "Choose each event's moves with `from` and `to`."
                )


def _exits(users: Iterable[tuple[Outline, Sourced]]) -> set[str]:
    return {to for outline, found in users if outline.event.exit for _, to in found.used}


def _warn_of_unseen(variant: Variant, blueprint: Blueprint) -> None:
    unseen = [
        f"`{name}`"
        for name, outline in blueprint.outlines.items()
        if (name in variant.section.rates or variant.multipliers_of(name))
        and not concerns(outline.event, blueprint.carried)
    ]
    if unseen:
        warn(
            f"Scenario `{variant.name}` changes {', '.join(unseen)}, which macro does not carry, "
            "so only micro shows the effect."
        )
