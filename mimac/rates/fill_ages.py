"""Give rates a value at every age: fill the empty bands, and extend past the first and last."""

import numpy as np
import xarray as xr

from mimac.core.errors import InputError, warn
from mimac.core.sentences import Count, Sentence
from mimac.rates.cube_tables import broadcast_like, describe_cells
from mimac.rates.extrapolation import extrapolate
from mimac.rates.grid import band_coordinate, band_edges

MAX_AGE = 120.0
FITTED_YEARS = 30.0


def complete_rates(
    rate: xr.DataArray,
    *,
    outside: str | None,
    ages: tuple[float, float],
    key: str | None = None,
    name: str = "",
) -> xr.DataArray:
    """Rates, on any other dimensions, whose age bands reach from `ages[0]` to `ages[1]`.

    A missing rate borrows the nearest age's, with a warning unless the rates are replicates.
    Beyond the bands, `outside` gives zero, the nearest band's rate, or a curve fitted to the
    nearest 30 years. A series with no rate at all stays missing.
    """
    series = rate.transpose(..., "age")
    values, edges = series.to_numpy(), band_edges(rate, "age")
    subject = f"{name}: " if name else ""
    filled = _borrow_nearest(values, edges)
    needed = (edges[1:] > ages[0]) & (edges[:-1] < ages[1])
    borrowed = np.isnan(values) & ~np.isnan(filled[..., :1]) & needed
    if borrowed.any() and "replicate" not in rate.dims:
        # Exposure belongs to the origin, so the warning need not list each destination.
        cells = describe_cells(series.copy(data=borrowed).any({"to"} & set(series.dims)))
        warn(f"{subject}With no exposure, the nearest age's rate is borrowed for: {cells}.")
    if outside is None and (ages[0] < edges[0] or ages[1] > edges[-1]):
        # An error shows its key already.
        prefix = "" if name == key else subject
        covered = f"The rates cover ages {edges[0]:g} to {edges[-1]:g}"
        problem = f"{prefix}{covered}, and are needed from {ages[0]:g} to {min(ages[1], MAX_AGE):g}"
        mend = 'Add outside = "zero", "carry", "gompertz" or "makeham" to the rates'
        raise InputError(problem, mend=mend, key=key)
    younger, older = _added_edges(edges, ages, fitted=outside in ("gompertz", "makeham"))
    below = _rates_beyond(series, filled, np.append(younger, edges[0]), outside, end=0)
    above = _rates_beyond(series, filled, np.append(edges[-1], older), outside, end=-1)
    coords = {dim: rate[dim].variable for dim in rate.dims if dim in rate.coords}
    coords["age"] = band_coordinate("age", np.concatenate([younger, edges, older]))
    extended = np.concatenate([below, filled, above], axis=-1)
    return xr.DataArray(extended, coords, series.dims, rate.name, rate.attrs).transpose(*rate.dims)


def warn_of_open_band(rate: xr.DataArray, name: str) -> None:
    """Warn that the last band is treated as open, if events at higher ages were left out of it."""
    if older := rate.attrs.get("events_past_last_age"):
        lower, upper = band_edges(rate, "age")[-2:]
        used = f"{name}: the rates of ages {lower:g} to {upper:g} are used for all higher ages"
        fix = "Raise the last edge of `ages` to include them."
        warn(Sentence(f"{used}, and ignore ", Count(older), f" events there. {fix}"))


def _borrow_nearest(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Fill NaN along the last axis from the nearest band with a value; at a tie, the younger."""
    missing = np.isnan(values)
    has_gap = missing.any(axis=-1)
    if not has_gap.any():
        return values
    count = values.shape[-1]
    band, missing = np.arange(count), missing[has_gap]
    before = np.maximum.accumulate(np.where(missing, -1, band), axis=-1)
    after = np.minimum.accumulate(np.where(missing, count, band)[:, ::-1], axis=-1)[:, ::-1]
    middle = np.append(_midpoints(edges), np.inf)
    nearer = np.abs(middle[before] - middle[band]) <= middle[after] - middle[band]
    filled = values.copy()
    filled[has_gap] = np.take_along_axis(values[has_gap], np.where(nearer, before, after), axis=-1)
    return filled


def _midpoints(edges: np.ndarray) -> np.ndarray:
    return edges[:-1] + np.nan_to_num(np.diff(edges), posinf=1.0) / 2


def _added_edges(
    edges: np.ndarray, ages: tuple[float, float], *, fitted: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The edges to add on either side: single years for a curve, and otherwise one band."""
    younger = [ages[0]] if ages[0] < edges[0] else []
    older = [ages[1]] if ages[1] > edges[-1] else []
    if fitted and younger:
        younger += list(np.arange(np.floor(ages[0]) + 1, edges[0]))
    if fitted and older:
        older = [*np.arange(np.floor(edges[-1]) + 1, min(ages[1], MAX_AGE + 1)), *older]
    return np.array(younger, float), np.array(older, float)


def _rates_beyond(
    series: xr.DataArray, filled: np.ndarray, added: np.ndarray, outside: str | None, *, end: int
) -> np.ndarray:
    """The rates in the bands with the edges `added`, past the first (0) or last (-1) band."""
    edge = filled[..., end, None]
    if len(added) < 2 or outside in ("zero", "carry"):
        return np.repeat(edge * (outside == "carry"), len(added) - 1, axis=-1)
    midpoints = _midpoints(band_edges(series, "age"))
    distance = np.abs(midpoints - midpoints[end])
    near = (distance < FITTED_YEARS) | (distance <= np.sort(distance)[:3][-1])
    exposure = broadcast_like(series["exposure"], series) if "exposure" in series.coords else 1.0
    curve = extrapolate(
        series.to_numpy()[..., near],
        np.broadcast_to(exposure, series.shape)[..., near],
        midpoints[near],
        _midpoints(added),
        makeham=outside == "makeham",
    )
    # Where nobody was observed near this end no curve can be fitted, so the borrowed rate is used.
    return np.where(np.isnan(curve), edge, curve)
