"""The possible moves and the occupied states of a cube of rates [..., from, to]."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from mimac.rates.grid import indices_of

Move = tuple[str, str]
"""An origin and a destination."""


def moves_of(rate: xr.DataArray) -> set[Move]:
    """The moves whose rate is not zero everywhere."""
    values = rate.transpose("from", "to", ...).values
    possible = (values != 0).reshape(*values.shape[:2], -1).any(axis=-1)
    origins, destinations = rate["from"].values, rate["to"].values
    return {(str(origins[row]), str(destinations[column])) for row, column in np.argwhere(possible)}


def exposed_states(rate: xr.DataArray) -> set[str]:
    """The origins in which somebody was at risk. Empty for rates that have no `exposure`."""
    if "exposure" not in rate.coords:
        return set()
    exposure = rate["exposure"].transpose("from", ...).values
    origins = zip(rate["from"].values, exposure, strict=True)
    return {str(origin) for origin, years in origins if (years > 0).any()}


def select_moves(
    rate: xr.DataArray, origin: str | None, destination: str | None, key: str
) -> xr.DataArray:
    """The rates with zero for the moves from any other origin, or to any other destination."""
    for dim, state in (("from", origin), ("to", destination)):
        if state is not None:
            indices_of(list(rate[dim].to_numpy()), [state], f"{key}.{dim}")
            chosen = xr.Variable(dim, rate[dim].to_numpy() == state).set_dims(dict(rate.sizes))
            rate = rate.copy(data=np.where(chosen.values, rate.values, 0.0))
    return rate


def describe_moves(moves: Iterable[Move]) -> str:
    """The moves in words, for a message."""
    return ", ".join(f"{origin} to {destination}" for origin, destination in sorted(moves))
