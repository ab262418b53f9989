"""The cells in which events and exposure are tallied."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from mimac.core import ticks
from mimac.core.errors import InputError
from mimac.core.ticks import Ticks
from mimac.histories.episodes import Episodes
from mimac.study.estimation import Estimate, RateSet, TallySection

CLOCKS = ("period", "age", "duration")
BANDED = ("cohort", *CLOCKS)
MAX_TICK = 2**60
_DIMENSIONS = (*BANDED, "from", "to", "replicate", "set")
_VARIABLES = ("events", "exposure", "rate", "lower", "upper", "possible", "draws")
_RESERVED = (*_DIMENSIONS, *_VARIABLES, "unweighted_events", "event_variance")


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Band edges in years, the last upper edge included, and the attributes to stratify on.

    The result has no dimension for a clock that is None. `cohorts` are bands of the date of birth.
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
            refuse_reserved([name], [*_RESERVED, *self.by[:index]], "by")

    @classmethod
    def from_section(cls, section: TallySection, estimate: Estimate | None = None) -> Grid:
        """A section's grid. The ages and boundary that it omits are those of `[estimate]`."""
        ages = section.ages or (estimate.ages if estimate else None)
        if ages is None:
            raise InputError("There are no age bands", mend="Give their edges", key="ages")
        return cls(
            ages=ages,
            periods=section.periods if isinstance(section, RateSet) else None,
            durations=section.durations if isinstance(section, RateSet) else None,
            by=tuple(section.by),
            boundary=section.boundary or (estimate.boundary if estimate else "left"),
        )

    @property
    def years(self) -> dict[str, Sequence[float]]:
        """The edges of each banded dimension that this grid has."""
        given = zip(BANDED, (self.cohorts, self.periods, self.ages, self.durations), strict=True)
        return {name: edges for name, edges in given if edges is not None}

    def with_years(self, years: Mapping[str, Sequence[float]]) -> Grid:
        """The grid with other edges for some dimensions."""
        fields: dict[str, Any] = {f"{name}s": edges for name, edges in years.items()}
        return replace(self, **fields)

    def collapsed(self, names: Iterable[str]) -> Grid:
        """The grid with the bands of each of these dimensions merged into one."""
        return self.with_years({dim: (self.years[dim][0], self.years[dim][-1]) for dim in names})

    @property
    def banded(self) -> tuple[str, ...]:
        """The banded dimensions that this grid has, in the order of a tally's axes."""
        return tuple(self.years)

    @property
    def bands(self) -> tuple[int, ...]:
        """How many bands each of those dimensions has."""
        return tuple(len(self.edges(name)) - 1 for name in self.banded)

    def narrowed_to(self, episodes: Episodes) -> tuple[Grid, tuple[slice, ...]]:
        """The part of the grid that these episodes can reach, and its slices of the whole."""
        spans = {
            "cohort": (episodes.birth, episodes.birth),
            "period": (episodes.start, episodes.stop),
            "age": (episodes.start - episodes.birth, episodes.stop - episodes.birth),
        }
        narrowed, slices = {}, []
        for name, count in zip(self.banded, self.bands, strict=True):
            first, last = 0, count - 1
            if name in spans and len(episodes):
                ends = spans[name][0].min(), spans[name][1].max()
                first, last = np.clip(np.searchsorted(self.edges(name), ends, "right") - 1, 0, last)
            narrowed[name] = self.years[name][first : last + 2]
            slices.append(slice(first, last + 1))
        return self.with_years(narrowed), tuple(slices)

    def edges(self, name: str) -> Ticks:
        """One dimension's edges as ticks. An absent one is a single band that holds all time."""
        years = self.years.get(name)
        return np.array([-MAX_TICK, MAX_TICK]) if years is None else ticks.from_years(years)

    def coordinate(self, name: str) -> xr.Variable:
        """One dimension's lower edges."""
        return band_coordinate(name, self.years[name])


def band_coordinate(name: str, edges: Sequence[float] | np.ndarray) -> xr.Variable:
    """Lower edges as a coordinate, with the last upper edge in `attrs["upper"]`."""
    years = np.asarray(edges, dtype=np.float64)
    return xr.Variable(name, integers_if_whole(years[:-1]), {"upper": float(years[-1])})


def band_edges(cube: xr.DataArray | xr.Dataset, name: str) -> np.ndarray:
    """All edges of a cube's banded dimension. Without a stated upper edge the last band is open."""
    return np.append(cube[name].to_numpy().astype(float), cube[name].attrs.get("upper", np.inf))


def integers_if_whole(years: np.ndarray) -> np.ndarray:
    """Integers where every value is whole, so that tables read `14` and not `14.0`."""
    return years.astype(np.int64) if (years == np.rint(years)).all() else years


def label_coordinate(labels: Sequence[str] | np.ndarray) -> np.ndarray:
    """Labels as objects, since zarr has no stable format for fixed-width text."""
    return np.array(labels, dtype=object)


def indices_of(among: Sequence[str], named: Iterable[str], key: str) -> list[int]:
    """The position in `among` of each name that the study key `key` gives. Refuses unknown ones."""
    known, named = list(among), list(named)
    for name in named:
        if name not in known:
            mend = f"Choose from {', '.join(map(repr, known[:20]))}" if known else "Define it"
            raise InputError(f"There is no {name!r}", mend=mend, key=key)
    return [known.index(name) for name in named]


def refuse_reserved(strata: Iterable[Hashable], taken: Collection[str], key: str) -> None:
    """Refuse a stratum that has the name of one of the results' own columns."""
    for name in strata:
        if name in taken:
            mend = f'List it once, or rename it: columns = {{ my_{name} = "{name}" }}'
            raise InputError(f"The results already have a column {name!r}", mend=mend, key=key)
