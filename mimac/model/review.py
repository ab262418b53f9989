"""Checks of a finished model: keys that have no effect, and rates that look unintended."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations

from mimac.core.errors import InputError, warn
from mimac.model.blueprint import Blueprint, Outline, Variant
from mimac.model.build import micro_rates
from mimac.model.coarse import concerns
from mimac.model.model import BASELINE
from mimac.model.sources import EventRates, RateReader
from mimac.rates.moves import name_moves

PAST_CHILDBEARING = 60


def review(blueprint: Blueprint, sources: RateReader) -> None:
    """Refuse keys that have no effect, and warn of what is allowed but seldom intended."""
    for name, outline in blueprint.outlines.items():
        found = [micro_rates(outline, variant, sources) for variant in blueprint.variants.values()]
        if outline.section.duration_of and all(
            item.known and not item.has_durations for item in found
        ):
            problem = "The rates have no duration bands, so they depend on no duration"
            mend = "Drop this key, or give them some"
            raise InputError(problem, mend=mend, key=f"events.{name}.duration_of")
        if all(item.known and not item.rates.values.any() for item in found):
            warn(f"`{name}` never happens: its rates are zero for everybody who is at risk.")
        if outline.event.child and sources.reach.oldest > PAST_CHILDBEARING:
            for item in found:
                _warn_of_late_births(name, item)
    _check_omitted_moves(blueprint, sources)
    _warn_of_moves(blueprint, sources)
    for variant in blueprint.variants.values():
        _warn_of_changes_outside_macro(variant, blueprint)


def _warn_of_late_births(name: str, found: EventRates) -> None:
    ages, values = found.rates.ages, found.rates.values
    if len(ages) > 1 and values[..., -1, :, :].any():
        warn(
            f"The last age band is open, so `{name}` gives children at every age from "
            f'{ages[-1]:g} on. End the rates with a band of 0, or say `outside = "zero"`.'
        )


def _check_omitted_moves(blueprint: Blueprint, sources: RateReader) -> None:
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


def _warn_of_moves(blueprint: Blueprint, sources: RateReader) -> None:
    """Each estimated move should feed one event."""
    users: dict[str, list[tuple[Outline, EventRates]]] = defaultdict(list)
    for outline in blueprint.outlines.values():
        found = micro_rates(outline, blueprint.variants[BASELINE], sources)
        if found.estimate is not None:
            users[found.estimate].append((outline, found))
    everyone = [user for group in users.values() for user in group]
    for group in users.values():
        # Death ends every variable's process, so each one's rates have it, and one of them is enough.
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


def _exits(users: Iterable[tuple[Outline, EventRates]]) -> set[str]:
    return {to for outline, found in users if outline.event.exit for _, to in found.used}


def _warn_of_changes_outside_macro(variant: Variant, blueprint: Blueprint) -> None:
    outside = [
        f"`{name}`"
        for name, outline in blueprint.outlines.items()
        if (name in variant.section.rates or variant.multipliers_of(name))
        and not concerns(outline.event, blueprint.carried)
    ]
    if outside:
        warn(
            f"Scenario `{variant.name}` changes {', '.join(outside)}, which macro does not carry, "
            "so only micro shows the effect."
        )
