"""The model as flat arrays for the kernels, one calendar year at a time."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core import limits
from mimac.core.arrays import Floats, Integers
from mimac.core.draws import stream
from mimac.micro.alignment_cells import AlignmentCells, CellGrid, strides
from mimac.model.model import Child, Event, Model

_MAX_CACHED_BYTES = 256 << 20

# One record an event. Fields ending in `_at` are offsets into the arrays of `Hazards`. A list of
# `codes` starts with its length, one of `edges` ends with infinity, and one of `terms` with zeros.
# What is never negative is unsigned, which saves the kernels a test at every index.
EVENT = np.dtype(
    [
        (name, np.uint32)
        for name in (
            *("rows", "periods", "durations", "bands", "destinations"),
            *("exit", "at_year_end", "branches"),
            *("reads_at", "sets_at", "dependents_at", "row_cells_at", "band_cells_at"),
            *("periods_at", "durations_at", "ages_at", "rates_at", "shares_at", "peaks_at"),
        )
    ]
    + [(name, np.int32) for name in ("changes", "clock", "frailty", "child_at")]
    + [("at_age", np.float64)],
    align=True,
)
TERM = np.dtype([("variable", np.uint32), ("stride", np.uint32)])
_FLAT_ARRAYS: dict[str, Any] = {"terms": TERM, "codes": np.int64, "peaks": np.float32}
_FLAT_ARRAYS |= dict.fromkeys(("edges", "rates", "shares"), np.float64)


class Hazards(NamedTuple):
    """A year's rates. A row is one combination of the variables that an event reads."""

    events: NDArray[Any]
    terms: NDArray[Any]
    """What each variable adds to a position in a table."""
    codes: Integers
    edges: Floats
    rates: Floats
    """Summed over destinations; for each event (row, period, duration, age band)."""
    shares: Floats
    """Cumulative shares of the destinations, and of newborns' states."""
    peaks: NDArray[np.float32]
    """The highest rate within the year; for each event (row, completed age on 1 January)."""
    first_band: Integers
    """The age band of each whole age, shape (event, age). The last age is open."""
    clock_of: Integers
    """Each variable's duration clock, or -1."""
    frailty_factor: Floats
    """A square root of the covariance of the normal effects."""


class CompiledModel:
    """A model, its cells and its random streams: all that a shard needs besides its persons."""

    def __init__(
        self, model: Model, *, seed: int, replicate: int = 0, cells: AlignmentCells | None = None
    ) -> None:
        self.model, self.seed, self.replicate = model, seed, replicate
        self.cells = cells or AlignmentCells(model.variables)
        self._years: dict[int, tuple[Hazards, NDArray[np.uint64]]] = {}
        self._periods: dict[Any, Hazards] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_years": {}, "_periods": {}}

    def stream(self, *parts: str | int) -> np.uint64:
        """A random stream of this seed and replicate."""
        return stream(self.seed, self.replicate, *parts)

    def streams(self, year: int) -> NDArray[np.uint64]:
        """Each event's stream in a year. It is keyed by name, so scenarios share their draws."""
        keys = [self.stream("event", event.name, year) for event in self.model.events]
        return np.array(keys, dtype=np.uint64)

    def year_arrays(self, year: int) -> tuple[Hazards, NDArray[np.uint64]]:
        """A year's rates and streams. Years with the same rates share their arrays."""
        arrays = self._years.get(year)
        if arrays is None:
            periods = tuple(_periods_of(event, year) for event in self.model.events)
            hazards = self._periods.get(periods) or _Packer(self.model, self.cells).pack(periods)
            if sum(array.nbytes for array in hazards) * len(self._periods) > _MAX_CACHED_BYTES:
                self._years, self._periods = {}, {}
            self._periods[periods] = hazards
            arrays = self._years[year] = hazards, self.streams(year)
        return arrays


def _periods_of(event: Event, year: int) -> tuple[int, tuple[float, ...]]:
    """The period band on 1 January, and the fractions of the year at which others begin."""
    later = event.rates.periods[1:]
    inside = later[(later > year) & (later < year + 1)]
    return int((later <= year).sum()), tuple(inside - year)


def frailty_factor(model: Model) -> Floats:
    """A matrix that turns independent standard normals into the model's effects."""
    if model.frailty is None:
        return np.zeros((0, 0))
    # The symmetric root exists for a singular covariance too, and is unique.
    values, vectors = np.linalg.eigh(model.frailty)
    return np.ascontiguousarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)


class _Packer:
    """Builds the flat arrays of one `Hazards`."""

    def __init__(self, model: Model, cells: AlignmentCells) -> None:
        self.model, self.cells = model, cells
        self.place = {name: index for index, name in enumerate(model.variables)}
        self.parts: dict[str, list[NDArray[Any]]] = defaultdict(list)
        self.filled: dict[str, int] = defaultdict(int)
        edges = [edge for event in model.events for edge in self.ages(event)[1:]]
        edges += [event.at_age for event in model.events if event.at_age is not None]
        self.whole_ages = np.arange(math.ceil(max(edges, default=0)) + 2)

    def add(self, array: str, *values: Any) -> int:
        """Append to one of the flat arrays, and return where the new values start."""
        start = self.filled[array]
        for part in values:
            self.parts[array].append(np.ravel(part))
            self.filled[array] += np.size(part)
        return start

    def add_list(self, entries: list[Any]) -> int:
        return self.add("codes", len(entries), *entries)

    def grid(self, event: Event) -> CellGrid:
        return self.cells.grids.get(event.name, CellGrid(event.name, (), (0,)))

    def reads(self, event: Event) -> tuple[str, ...]:
        return tuple(dict.fromkeys(event.rates.variables + self.grid(event).by))

    def ages(self, event: Event) -> Floats:
        """Lower edges at which the rate or the cell changes."""
        return np.array([-np.inf, *np.union1d(event.rates.ages[1:], self.grid(event).ages[1:])])

    def pack(self, periods: tuple[tuple[int, tuple[float, ...]], ...]) -> Hazards:
        model = self.model
        records = np.zeros(len(model.events), EVENT)
        first_band = np.zeros((len(records), len(self.whole_ages)), np.int64)
        for index, event in enumerate(model.events):
            fields = self.rates(event, *periods[index]) | self.effects(event) | self.cells_of(event)
            for name, value in fields.items():
                records[name][index] = value
            first_band[index] = np.searchsorted(self.ages(event), self.whole_ages, "right") - 1
        flat = {
            name: np.concatenate([np.empty(0, dtype), *self.parts[name]]).astype(dtype, copy=False)
            for name, dtype in _FLAT_ARRAYS.items()
        }
        clock_of = [model.clocks.index(v) if v in model.clocks else -1 for v in model.variables]
        return Hazards(
            events=records,
            first_band=first_band,
            clock_of=np.array(clock_of, dtype=np.int64),
            frailty_factor=frailty_factor(model),
            **flat,
        )

    def add_terms(self, names: tuple[str, ...]) -> int:
        steps = strides(self.model.variables, names)
        terms = [(self.place[name], steps[self.place[name]]) for name in names]
        return self.add("terms", np.array([*terms, (0, 0)], TERM))

    def rates(self, event: Event, period: int, inside: tuple[float, ...]) -> dict[str, Any]:
        rates, reads, ages = event.rates, self.reads(event), self.ages(event)
        values = rates.values.reshape(-1, *rates.values.shape[-4:])
        values = values[:, period : period + len(inside) + 1]
        values = values[:, :, np.searchsorted(rates.ages[1:], ages, "right")].swapaxes(2, 3)
        added = math.prod(len(self.model.variables[v]) for v in reads[len(rates.variables) :])
        limits.require_within(
            values.size * added,
            limits.CUBE_CELLS,
            f"rates for {event.name}",
            mend="Align by fewer variables",
            key="alignment.by",
        )
        cumulative = np.cumsum(np.repeat(values, added, axis=0), axis=-1)
        total = cumulative[..., -1:]
        shares: Any = cumulative / np.where(total > 0, total, 1) if event.changes else []
        durations = rates.durations[1:]
        sizes = ("rows", "periods", "durations", "bands", "destinations")
        return dict(zip(sizes, cumulative.shape, strict=True)) | {
            "reads_at": self.add_terms(reads),
            "periods_at": self.add("edges", inside, np.inf),
            "durations_at": self.add("edges", durations, np.inf),
            "ages_at": self.add("edges", ages[1:], np.inf),
            "rates_at": self.add("rates", total),
            "peaks_at": self.add("peaks", self.peaks(event, total.max(axis=(1, 2, 4)))),
            "shares_at": self.add("shares", shares),
            # Whether the time of the event can decide its destination.
            "branches": values.any(axis=(1, 2, 3)).sum(axis=-1).max() > 1,
            "clock": self.model.clocks.index(event.duration_of or "") if len(durations) else -1,
            "frailty": -1 if event.frailty is None else event.frailty,
            "at_age": -1 if event.at_age is None else event.at_age,
        }

    def peaks(self, event: Event, by_band: Floats) -> Floats:
        """Someone aged x on 1 January is between x and x + 2 all year."""
        ages, whole = self.ages(event), self.whole_ages
        within = np.maximum.reduceat(by_band, np.searchsorted(ages, whole, "right") - 1, axis=1)
        within = np.maximum(within, by_band[:, np.searchsorted(ages, whole + 1) - 1])
        peaks = np.maximum(within, within[:, np.minimum(whole + 1, whole[-1])])
        if event.at_age is not None:
            peaks *= (whole <= event.at_age) & (event.at_age < whole + 2)
        # The margin outweighs the rounding to single precision.
        return peaks * 1.00001

    def effects(self, event: Event) -> dict[str, Any]:
        """What an event changes, and the events whose times must then be computed again."""
        changed = {event.changes, *event.sets} - {None}
        dependents = [
            index
            for index, other in enumerate(self.model.events)
            if other is event or changed & {*self.reads(other), other.duration_of}
        ]
        sets = [(self.place[name], self.add("codes", new)) for name, new in event.sets.items()]
        return {
            "exit": event.exit,
            "changes": self.place[event.changes] if event.changes else -1,
            "sets_at": self.add_list(sets),
            "dependents_at": self.add_list(dependents),
            "child_at": self.child(event.child) if event.child else -1,
        }

    def child(self, child: Child) -> int:
        """Pack where the draw's terms and shares are, how many outcomes it has, and the outcomes.

        An outcome holds a category for each variable, or -1 for the mother's.
        """
        sizes = [len(self.model.variables[name]) for name in child.drawn]
        count = math.prod(sizes)
        outcomes = np.full((count, len(self.place)), -1)
        for name, category in child.fixed.items():
            outcomes[:, self.place[name]] = category
        for name, categories in zip(child.drawn, np.indices(sizes), strict=True):
            outcomes[:, self.place[name]] = categories.ravel()
        cumulative = np.cumsum(np.reshape(child.shares, (-1, count)), axis=1)
        total = cumulative[:, -1:]
        shares_at = self.add("shares", cumulative / np.where(total > 0, total, 1))
        given_at = self.add_terms(child.given)
        return self.add("codes", given_at, shares_at, count, outcomes)

    def cells_of(self, event: Event) -> dict[str, Any]:
        """A cell's number is the sum of a part for the row and a part for the age band."""
        grid, reads, variables = self.grid(event), self.reads(event), self.model.variables
        rows = np.zeros([len(variables[name]) for name in reads], dtype=np.int64)
        if event.name in self.cells.grids:
            steps = strides(variables, grid.by) * len(grid.ages)
            rows += self.cells.spans[event.name].start
            for name, codes in zip(reads, np.indices(rows.shape), strict=True):
                rows += codes * steps[self.place[name]]
        bands = np.searchsorted(grid.ages[1:], self.ages(event), "right")
        return {
            "row_cells_at": self.add("codes", rows),
            "band_cells_at": self.add("codes", bands),
            "at_year_end": grid.at_year_end,
        }
