"""An event's rates from a cube that an earlier stage estimated."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.model.event_scope import EventScope
from mimac.model.extent import CLOCKS, MAX_AGE, Extent
from mimac.model.model import Rates
from mimac.model.state_space import StateSpace, suggest
from mimac.rates.fill_ages import complete_rates
from mimac.rates.possible_moves import Move, exposed_states, moves_of
from mimac.reading.labels import fold
from mimac.study.assumptions import EstimatedRates


def rates_from_cube(
    rate: xr.DataArray,
    variables: Mapping[str, Sequence[str]],
    *,
    changes: str | None = None,
    state: str | None = None,
    destinations: Sequence[str] | None = None,
) -> Rates:
    """A cube with dims `from`, `to`, any clocks and any strata, as factored rates.

    For a change, `from` and `to` run over the categories of `changes`, and a move that the cube
    lacks has rate 0. Otherwise the moves to `destinations` (default: all) are added up; `from`
    then runs over `state`, or is added up too when that is None. Each stratum must be one of the
    `variables`, and a category that it lacks gets NaN. Each first band is extended down to 0.
    """
    state = changes or state
    edges = [
        np.r_[0.0, rate[name].values[1:]] if name in rate.dims else np.zeros(1) for name in CLOCKS
    ]
    rate = rate.expand_dims([name for name in CLOCKS if name not in rate.dims])
    dims = {name: name for name in _strata(rate)} | ({state: "from"} if state else {})
    names = tuple(name for name in variables if name in dims)
    summed = [] if state else ["from"]
    rate = rate.transpose(*(dims[name] for name in names), *CLOCKS, *summed, "to")
    values, to = np.asarray(rate.values, dtype=np.float64), _labels(rate, "to")
    if changes:
        values = _by_category(values, -1, to, variables[changes], 0.0)
    else:
        chosen = np.isin(to, to if destinations is None else destinations)
        values = values[..., chosen].sum(axis=-1, keepdims=True)
        values = values if state else values.sum(axis=-2)
    for axis, name in enumerate(names):
        absent = 0.0 if name == changes else np.nan
        values = _by_category(values, axis, _labels(rate, dims[name]), variables[name], absent)
    return Rates(names, edges[0], edges[1], edges[2], np.ascontiguousarray(values))


def estimated_rates(
    rate: xr.DataArray,
    reference: EstimatedRates,
    scope: EventScope,
    extent: Extent,
    *,
    whole: StateSpace,
    key: str,
) -> tuple[Rates, set[Move]]:
    """The event's rates, complete for those at risk, and the cube's moves that it uses.

    `whole` has all the variables, of which the event may see only those that macro carries.
    """
    moves = moves_of(rate)
    state = _state_variable(rate, moves, reference, scope, whole, key)
    _check_axes(rate, moves, state, scope.space, extent, key)
    destinations = _destinations(moves, reference, scope, state, key)
    names = scope.space.ordered(_strata(rate), [state] if state else [])
    applies = _needed(rate, scope, names, state, destinations)
    rate = rate.copy(data=np.where(applies, rate.values, 0.0))
    rate = complete_ages(rate, reference, extent, key)
    variables = scope.space.variables
    rates = rates_from_cube(
        rate, variables, changes=scope.changes, state=state, destinations=destinations
    )
    needed = np.expand_dims(scope.open_moves(names), (-4, -3, -2))
    if state and reference.origin is not None:
        origin = _codes([reference.origin], variables[state])[0]
        needed = needed & (scope.space.grid(names, trailing=4)[state] == origin)
    if len(gaps := np.argwhere(needed & np.isnan(rates.values))):
        group = ", ".join(scope.space.describe(names, gaps[0])) or "the event"
        problem = f"There is a gap: the histories give no rate, at any age, for {group}"
        mend = "Narrow the event's `when`, or estimate by fewer strata"
        raise InputError(problem, mend=mend, key=key)
    values = np.where(needed, rates.values, 0.0)
    used = {move for move in moves if move[1] in destinations}
    return Rates(names, rates.periods, rates.ages, rates.durations, values), used


def complete_ages(
    rate: xr.DataArray, reference: EstimatedRates, extent: Extent, key: str
) -> xr.DataArray:
    """The cube over all the ages that occur. A series with no rate at any age stays NaN."""
    ages = (extent.youngest, min(extent.oldest, MAX_AGE))
    return complete_rates(rate, outside=reference.outside, ages=ages, key=key, name=key)


def omitted_moves(
    rate: xr.DataArray, rates: Rates, used: set[Move], scope: EventScope
) -> set[Move]:
    """Observed moves of those at risk, to the event's destinations, that a model leaves at 0."""
    destinations = {destination for _, destination in used}
    omitted = {(origin, to) for origin, to in rate.attrs.get("omitted", ()) if to in destinations}
    for state in set(rates.variables) - set(_strata(rate)):
        at_risk, categories = np.r_[scope.at_risk([state]), False], scope.space.variables[state]
        omitted = {move for move in omitted if at_risk[_codes(move[:1], categories)[0]]}
    return omitted


def _labels(rate: xr.DataArray, dim: str) -> list[str]:
    return [str(label) for label in rate[dim].values]


def _strata(rate: xr.DataArray) -> list[str]:
    return [str(dim) for dim in rate.dims if dim not in (*CLOCKS, "from", "to")]


def _codes(labels: Sequence[str], categories: Sequence[str]) -> list[int]:
    """Each label's place among the categories, or -1. An exact match comes first."""
    places = {fold(category): code for code, category in enumerate(categories)}
    exact = {category: code for code, category in enumerate(categories)}
    return [exact.get(label, places.get(fold(label), -1)) for label in labels]


def _by_category(
    values: Floats, axis: int, labels: Sequence[str], categories: Sequence[str], absent: float
) -> Floats:
    padded = np.insert(values, len(labels), absent, axis=axis)
    return np.take(padded, _codes(categories, labels), axis=axis)


def _state_variable(
    rate: xr.DataArray,
    moves: set[Move],
    reference: EstimatedRates,
    scope: EventScope,
    whole: StateSpace,
    key: str,
) -> str | None:
    """The variable over which the cube's origins run. One origin may stand for everybody."""
    if scope.changes or reference.variable:
        return scope.changes or reference.variable
    # An origin counts even if none of those at risk in it made these moves.
    exposed = exposed_states(rate) if reference.origin is None else set()
    origins = sorted({origin for origin, _ in moves} | exposed)
    candidates = [
        name
        for name, categories in whole.variables.items()
        if origins and name not in rate.dims and -1 not in _codes(origins, categories)
    ]
    if len(candidates) == 1 or (not candidates and len(origins) <= 1):
        return candidates[0] if candidates else None
    problem = (
        f"The rates differ by origin ({', '.join(origins)}), "
        f"and {len(candidates) or 'none'} of the variables have these categories"
    )
    mend = "Add such a variable, or choose an origin with `from`"
    raise InputError(problem, mend="Name one with `variable`" if candidates else mend, key=key)


def _check_axes(
    rate: xr.DataArray,
    moves: set[Move],
    state: str | None,
    space: StateSpace,
    extent: Extent,
    key: str,
) -> None:
    labelled = {name: _labels(rate, name) for name in _strata(rate)}
    if state in labelled:
        problem = f"The rates have {state} both as their origin and as a stratum"
        raise InputError(problem, mend="Estimate them without that stratum", key=key)
    if state:
        labelled[state] = sorted({origin for origin, _ in moves})
    for name, labels in labelled.items():
        require_variable(name, space, key)
        for label, code in zip(labels, _codes(labels, space.variables[name]), strict=True):
            if code < 0:
                problem = f"The rates have `{label}`, which is not a category of {name}"
                raise InputError(problem, mend=suggest(label, space.variables[name]), key=key)
    for clock, first in (("period", extent.start), ("duration", 0)):
        if clock in rate.dims and float(rate[clock][0]) > first:
            problem = f"There is a gap: the estimated {clock}s begin at {float(rate[clock][0]):g}"
            raise InputError(problem, mend=f"Estimate them from {first}", key=key)


def require_variable(name: str, space: StateSpace, key: str) -> None:
    """Refuse rates that depend on something which the projection does not include."""
    if name not in space.variables:
        where = "`projection.variables`" if "macro_rates" in key.split(".") else "[variables]"
        mend = f"Add it to {where}, or use rates that do not depend on it"
        raise InputError(f"The rates depend on {name}, which is not in {where}", mend=mend, key=key)


def _destinations(
    moves: set[Move], reference: EstimatedRates, scope: EventScope, state: str | None, key: str
) -> list[str]:
    seen = sorted({destination for _, destination in moves})
    categories = scope.space.variables[state] if state else ()
    codes = dict(zip(seen, _codes(seen, categories), strict=True))
    mend = "Choose a destination with `to`"
    if scope.changes:
        chosen = [label for label, code in codes.items() if code >= 0 and scope.to in (None, code)]
        mend = f"Make the categories of {state} match the states"
    elif scope.exits and reference.destination is None:
        chosen = [label for label, code in codes.items() if code < 0]
    else:
        chosen = seen if len(seen) == 1 else []
    if not chosen:
        lead = f"lead to {', '.join(seen)}" if seen else "are all zero"
        problem = f"The estimated rates {lead}, which does not identify this event's moves"
        raise InputError(problem, mend=mend, key=key)
    return chosen


def _needed(
    rate: xr.DataArray,
    scope: EventScope,
    names: Sequence[str],
    state: str | None,
    destinations: Sequence[str],
) -> Any:
    """The cube's cells that apply to somebody. The others need no rate."""

    def along(dim: str, values: Any) -> Any:
        return np.reshape(values, [-1 if other == dim else 1 for other in rate.dims])

    variables = scope.space.variables
    dims = ["from" if name == state else name for name in names]
    index = [
        along(dim, _codes(_labels(rate, dim), variables[name]))
        for name, dim in zip(names, dims, strict=True)
    ]
    to = along("to", _codes(_labels(rate, "to"), variables[scope.changes])) if scope.changes else 0
    chosen = along("to", np.isin(_labels(rate, "to"), destinations))
    return scope.open_moves(names)[(*index, to)] & chosen
