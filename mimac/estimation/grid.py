"""The cells in which events and exposure are tallied."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from mimac.core import ticks
from mimac.core.errors import InputError
from mimac.core.ticks import Ticks

CLOCKS = ("period", "age", "duration")
BANDED = ("cohort", *CLOCKS)
FOREVER = 2**60
_RESERVED = (*BANDED, "from", "to", "replicate", "events", "exposure", "rate", "lower", "upper")


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Band edges in years, the last upper edge included, and the attributes to stratify on.

    A clock left at None is no dimension of the result. `cohorts` are bands of the date of birth.
    """

    ages: Sequence[float] | None = None
    periods: Sequence[float] | None = None
    durations: Sequence[float] | None = None
    cohorts: Sequence[float] | None = None
    by: Sequence[str] = ()
    boundary: Literal["left", "right"] = "left"

    def __post_init__(self) -> None:
        for name in self.banded:
            edges = self.edges(name)
            if len(edges) < 2 or (np.diff(edges) <= 0).any():
                mend = "List two or more rising edges, the last upper edge included"
                raise InputError(f"The {name} bands have no width", mend=mend, key=f"{name}s")
        for index, name in enumerate(self.by):
            if name in _RESERVED or name in self.by[:index]:
                mend = "List each attribute once, and rename this one with `columns` if need be"
                raise InputError(f"The results already have a column {name!r}", mend=mend, key="by")

    @property
    def banded(self) -> tuple[str, ...]:
        """The banded dimensions that this grid has, in the order of a tally's axes."""
        return tuple(name for name in BANDED if getattr(self, f"{name}s") is not None)

    def edges(self, name: str) -> Ticks:
        """One dimension's edges as ticks. An absent one is a single band that holds all time."""
        years = getattr(self, f"{name}s")
        return np.array([-FOREVER, FOREVER]) if years is None else ticks.from_years(years)

    def coordinate(self, name: str) -> xr.Variable:
        """One dimension's lower edges."""
        return band_coordinate(name, getattr(self, f"{name}s"))


def band_coordinate(name: str, edges: Sequence[float] | np.ndarray) -> xr.Variable:
    """Lower edges as a coordinate, with the last upper edge in `attrs["upper"]`."""
    years = np.asarray(edges, dtype=np.float64)
    return xr.Variable(name, whole_if_possible(years[:-1]), {"upper": float(years[-1])})


def band_edges(cube: xr.DataArray | xr.Dataset, name: str) -> np.ndarray:
    """All edges of a cube's banded dimension. Without a stated upper edge the last band is open."""
    return np.append(cube[name].to_numpy().astype(float), cube[name].attrs.get("upper", np.inf))


def whole_if_possible(years: np.ndarray) -> np.ndarray:
    """Integers where every value is whole, so that tables read `14` and not `14.0`."""
    return years.astype(np.int64) if (years == np.rint(years)).all() else years


def label_coordinate(labels: Sequence[str]) -> np.ndarray:
    """Labels as objects, since zarr has no settled form for fixed-width text."""
    return np.array(labels, dtype=object)
