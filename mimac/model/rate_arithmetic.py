"""Arithmetic on factored rates."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from mimac.core.arrays import Floats
from mimac.core.limits import CUBE_CELLS, require_within
from mimac.model.model import Rates
from mimac.model.state_space import StateSpace, expand_axes

AXES = {"periods": -4, "ages": -3, "durations": -2}


def rebanded(rates: Rates, clock: str, edges: Floats) -> Rates:
    """The rates in force at each of the new lower edges. The first band has no lower limit."""
    bands = np.maximum(np.searchsorted(getattr(rates, clock), edges, side="right") - 1, 0)
    return with_clock(rates, clock, edges, np.take(rates.values, bands, axis=AXES[clock]))


def with_clock(rates: Rates, clock: str, edges: Floats, values: Floats) -> Rates:
    """The same variables, with new edges on one clock and new values."""
    changed: dict[str, Any] = {clock: np.asarray(edges, dtype=np.float64), "values": values}
    return replace(rates, **changed)


def multiply(
    rates: Rates, factor: Rates, space: StateSpace, *, keep: Collection[str] = ()
) -> Rates:
    """The product, on the variables and bands of both, as simple as it can be made."""
    rates, factor = simplified(rates), simplified(factor)
    names = space.ordered(rates.variables, factor.variables, keep)
    edges = {clock: np.union1d(getattr(rates, clock), getattr(factor, clock)) for clock in AXES}
    destinations = max(rates.values.shape[-1], factor.values.shape[-1])
    shape = (*space.shape(names), *map(len, edges.values()), destinations)
    mend = "Let the event depend on fewer variables, or on wider bands"
    require_within(math.prod(shape), CUBE_CELLS, "rates of one event", mend=mend)
    product = np.ones(shape)
    for part in (rates, factor):
        for clock, finer in edges.items():
            part = rebanded(part, clock, finer)
        product *= expand_axes(part.values, part.variables, names)
    return simplified(Rates(names, values=product, **edges), keep=keep)


def simplified(rates: Rates, *, keep: Collection[str] = ()) -> Rates:
    """Merge equal neighbouring bands, and drop the variables that make no difference.

    Equal rates thus have one form, so a scenario that changes nothing equals the baseline exactly.
    """
    for axis, name in reversed(list(enumerate(rates.variables))):
        if name not in keep and (rates.values == rates.values.take([0], axis=axis)).all():
            names = tuple(other for other in rates.variables if other != name)
            rates = replace(rates, variables=names, values=np.take(rates.values, 0, axis=axis))
    for clock, axis in AXES.items():
        bands = np.moveaxis(rates.values, axis, 0)
        differs = (bands[1:] != bands[:-1]).any(axis=tuple(range(1, bands.ndim)))
        rates = rebanded(rates, clock, getattr(rates, clock)[np.r_[True, differs]])
    return replace(rates, values=np.ascontiguousarray(rates.values))


def within_years(rates: Rates, start: int, stop: int) -> Rates:
    """Only the periods that overlap a projection, the first beginning at its start."""
    later = rates.periods[(rates.periods > start) & (rates.periods < stop)]
    return rebanded(rates, "periods", np.r_[float(start), later])
