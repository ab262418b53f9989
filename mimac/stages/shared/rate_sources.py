"""Rates that an earlier stage made, found by their reference."""

from __future__ import annotations

import xarray as xr

from mimac.core.errors import InputError
from mimac.rates.grid import indices_of
from mimac.rates.moves import only_moves
from mimac.stages.estimate import models, rates
from mimac.stages.protocol import Context
from mimac.study.rate_reference import RateReference
from mimac.study.schema import Study


def rate_cube(
    context: Context, reference: RateReference, averaged: bool = False, *, key: str = "rates"
) -> xr.Dataset:
    """The variable `rate` [..., age, from, to], zero for the moves that `reference` leaves out.

    A model with frailty gives the rate of a person whose effect is zero, or if `averaged` the
    rate of the population.
    """
    stage = stage_of(context.study, reference, key)
    if stage == "models":
        cube = models.rate_cube(context, reference, averaged)
    elif stage == "panel":
        cube = context.upstream[stage].product.cube
    else:
        cube = rates.rate_cube(context, reference)
    return cube.assign(rate=only_moves(cube["rate"], reference.origin, reference.destination, key))


def rate_draws(
    context: Context,
    reference: RateReference,
    replicates: int,
    averaged: bool = False,
    *,
    key: str = "rates",
) -> xr.DataArray:
    """The same rates with a leading `replicate`: resamples of persons, or draws from a fit."""
    stage = stage_of(context.study, reference, key)
    if stage == "models":
        draws = models.rate_draws(context, reference, replicates, averaged)
    elif stage == "panel":
        draws = context.upstream[stage].product.draws(replicates, seed=context.study.seed)
    else:
        draws = rates.rate_draws(context, reference, replicates)
    return only_moves(draws, reference.origin, reference.destination, key)


def check_reference(context: Context, reference: RateReference, key: str) -> tuple[str, ...] | None:
    """Refuse rates or states that the run will lack. Gives the rates' states, if known already."""
    if stage_of(context.study, reference, key) != "rates":
        return None
    states = rates.foreseen_states(context, reference)
    for end, state in (("from", reference.origin), ("to", reference.destination)):
        if states and state is not None:
            indices_of(states, [state], f"{key}.{end}")
    return states


def stage_of(study: Study, reference: RateReference, key: str = "rates") -> str:
    """The stage that makes these rates. Refuses a reference to rates that the study lacks."""
    if reference.model is not None:
        indices_of(list(study.models), [reference.model], f"{key}.model")
        return "models"
    stage, section = ("panel", "panel") if reference.panel else ("rates", "estimate")
    if getattr(study, section) is None:
        mend = f"Add [{section}], or name other rates"
        raise InputError(f"These rates come from [{section}], which is absent", mend=mend, key=key)
    if isinstance(reference.estimate, str) and study.estimate:
        indices_of(list(study.estimate.sets), [reference.estimate], f"{key}.estimate")
    return stage
