"""Rates that an earlier stage made, found by their reference."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from mimac.core.errors import InputError
from mimac.estimation.grid import indices_of
from mimac.stages.stage import Context
from mimac.study.rate_reference import RateReference
from mimac.study.schema import Study


def rate_cube(
    context: Context, reference: RateReference, averaged: bool = False, *, key: str = "rates"
) -> xr.Dataset:
    """The variable `rate` [..., age, from, to], zero for the moves that `reference` leaves out.

    A model with frailty gives the rate of a person whose effect is zero, or if `averaged` the
    rate of the population.
    """
    stage, options = _stage(context.study, reference, averaged, key)
    cube = stage.rate_cube(context, reference, **options)
    return cube.assign(rate=_chosen_moves(cube["rate"], reference, key))


def rate_draws(
    context: Context,
    reference: RateReference,
    replicates: int,
    averaged: bool = False,
    *,
    key: str = "rates",
) -> xr.DataArray:
    """The same rates with a leading `replicate`: resamples of persons, or a model's draws."""
    stage, options = _stage(context.study, reference, averaged, key)
    return _chosen_moves(
        stage.rate_draws(context, reference, replicates, **options), reference, key
    )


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


def _stage(
    study: Study, reference: RateReference, averaged: bool, key: str
) -> tuple[ModuleType, dict[str, Any]]:
    name = stage_of(study, reference, key)
    return import_module(f"mimac.stages.{name}"), {"averaged": averaged} if name == "models" else {}


def _chosen_moves(rate: xr.DataArray, reference: RateReference, key: str) -> xr.DataArray:
    for dim, state in (("from", reference.origin), ("to", reference.destination)):
        if state is not None:
            indices_of(list(rate[dim].to_numpy()), [state], f"{key}.{dim}")
            chosen = xr.Variable(dim, rate[dim].to_numpy() == state).set_dims(dict(rate.sizes))
            rate = rate.copy(data=np.where(chosen.values, rate.values, 0.0))
    return rate
