"""The base population and immigrants, as life lines on the Lexis grid."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from mimac.core.arrays import Floats, Integers
from mimac.core.ticks import YEAR, Ticks, from_years
from mimac.macro.lexis_grid import NODES, POINTS, WEIGHTS, LexisGrid, split_age
from mimac.macro.reachable_states import encode
from mimac.model.model import Model
from mimac.model.people import People

# These columns give a row's entry window: when and at what ages its persons enter. Times count
# from 1 January. `age_from` and `age_to` bound a group's ages on arrival, or both hold a
# person's age on 1 January.
_WINDOW = ["year", "person", "arrival_from", "arrival_to", "age_from", "age_to"]
_Columns = dict[str, NDArray[Any]]
"""Rows as plain arrays, since pandas would take longer than a small model's year."""


class LifeLines(NamedTuple):
    """Life lines for entry windows. Persons join each evenly over its time of arrival."""

    window: Integers
    age: Floats
    """On 1 January."""
    arrival_from: Floats
    arrival_to: Floats
    share: Floats


class ImmigrantLines(NamedTuple):
    """One year's immigrants, as the kernel reads them."""

    first_line: Integers
    """By cohort and strip, with a closing entry."""
    times: Floats
    """Each line's phase, and its earliest and latest arrival."""
    nodes: Floats
    window: Integers
    first_row: Integers
    """By entry window, with a closing entry."""
    states: Integers
    counts: Floats


@dataclass(frozen=True)
class Entrants:
    """Everybody who enters from outside. Those of several files add up with `+`."""

    grid: LexisGrid
    codes: Integers
    """The base population's states, in ascending order."""
    base: Floats
    """Shape (state, cohort, strip, node)."""
    immigrants: pd.DataFrame
    """Counts by entry window and state."""

    @classmethod
    def from_people(cls, people: People, model: Model, grid: LexisGrid) -> Entrants:
        """Summarise one file's rows."""
        rows = _rows(people, model)
        base, immigrants = (rows[:0], rows) if people.immigrants else (rows, rows[:0])
        first, lines = _windows(_columns(base), grid)
        codes, state = np.unique(base["code"].to_numpy(), return_inverse=True)
        size = (len(first) - 1, len(codes))
        counts = sparse.csr_array((base["count"].to_numpy(), state, first), shape=size)
        onto_nodes = grid.onto_nodes(lines.window, size[0], lines.age, lines.share)
        nodes = (counts.T @ onto_nodes).toarray()
        cohorts = nodes.shape[1] // (grid.strips * NODES)
        return cls(grid, codes, nodes.reshape(len(codes), cohorts, grid.strips, NODES), immigrants)

    def __add__(self, other: Entrants) -> Entrants:
        codes = np.union1d(self.codes, other.codes)
        cohorts = max(self.base.shape[1], other.base.shape[1])
        base = np.zeros((len(codes), cohorts, self.grid.strips, NODES))
        for part in (self, other):
            base[np.searchsorted(codes, part.codes), : part.base.shape[1]] += part.base
        immigrants = _merge(pd.concat([self.immigrants, other.immigrants]))
        return Entrants(self.grid, codes, base, immigrants)

    @property
    def states(self) -> Integers:
        """The codes of all states in which somebody enters."""
        return np.union1d(self.codes, self.immigrants["code"])

    def cohorts(self, years: int) -> int:
        """Enough cohorts to hold everybody to the end."""
        final = self.immigrants["age_to"] // YEAR + 2 + years - self.immigrants["year"]
        return int(max(self.base.shape[1] + years, final.to_numpy().max(initial=0)))

    def arrivals(self, year: int, codes: Integers, cohorts: int) -> ImmigrantLines:
        """The immigrants of a year of the projection, with states numbered as in `codes`."""
        rows = self._rows_in_year(year)
        first_row, lines = _windows(rows, self.grid)
        cohort, phase = split_age(lines.age)
        strip, nodes = self.grid.locate(phase)
        place = cohort * self.grid.strips + strip
        order = np.argsort(place, kind="stable")
        return ImmigrantLines(
            np.searchsorted(place[order], np.arange(cohorts * self.grid.strips + 1)),
            np.column_stack([phase, lines.arrival_from, lines.arrival_to])[order],
            (nodes * lines.share[:, None])[order],
            lines.window[order],
            first_row,
            np.searchsorted(codes, rows["code"]),
            rows["count"].copy(),
        )

    def arrived(self, year: int, codes: Integers, ages: int) -> Any:
        """A year's immigrants as a sparse matrix, by completed age on arrival and state."""
        rows = self._rows_in_year(year)
        person, arrival_from, arrival_to, age_from, age_to = (rows[name] for name in _WINDOW[1:])
        age_from = (age_from + person * arrival_from).clip(0)
        age_to = np.maximum(age_to + person * arrival_to, age_from + 1)
        row, age = _whole_years(age_from, age_to)
        inside = np.minimum(age_to[row], (age + 1) * YEAR) - np.maximum(age_from[row], age * YEAR)
        state = np.searchsorted(codes, rows["code"])[row]
        counts = rows["count"][row] * inside / (age_to - age_from)[row]
        return sparse.csr_array((counts, (age, state)), shape=(ages, len(codes)))

    @cached_property
    def _immigrants(self) -> _Columns:
        return _columns(self.immigrants)

    def _rows_in_year(self, year: int) -> _Columns:
        first, last = np.searchsorted(self._immigrants["year"], [year, year + 1])
        return {name: values[first:last] for name, values in self._immigrants.items()}


def _columns(rows: pd.DataFrame) -> _Columns:
    return {name: rows[name].to_numpy() for name in rows.columns}


def _rows(people: People, model: Model) -> pd.DataFrame:
    year, arrival_from = np.divmod(from_years(people.arrival_from), YEAR)
    arrival_to = from_years(people.arrival_to) - year * YEAR
    grouped = np.isnan(people.birth)
    given = np.where(grouped, [people.age_from, people.age_to], year - people.birth)
    age_from, age_to = from_years(given)
    # A group of one exact age is a single line if it arrives at once, and otherwise a thin band.
    at_once = grouped & (age_from == age_to) & (arrival_from == arrival_to)
    age_from = age_from - at_once * arrival_from
    person = ~grouped | at_once
    age_to = np.where(person, age_from, np.maximum(age_to, age_from + 1))
    columns = dict(
        zip(
            _WINDOW,
            (year - model.start, person, arrival_from, arrival_to, age_from, age_to),
            strict=True,
        )
    )
    states = dict(zip(model.variables, people.states, strict=True))
    codes = encode(model, states, model.variables, len(people))
    rows = pd.DataFrame({**columns, "code": codes, "count": people.count})
    return _merge(rows[rows["count"] > 0].astype({"count": float}))


def _merge(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.groupby([*_WINDOW, "code"], as_index=False)["count"].sum()


def _windows(rows: _Columns, grid: LexisGrid) -> tuple[Integers, LifeLines]:
    """The first of the sorted rows of each entry window, with a closing entry; and their lines."""
    begins = np.arange(len(rows["code"])) == 0
    for name in _WINDOW:
        begins[1:] |= np.diff(rows[name]) != 0
    lines = _lines({name: rows[name][begins] for name in _WINDOW}, grid)
    return np.append(np.flatnonzero(begins), len(begins)), lines


def _whole_years(lower: Ticks, upper: Ticks) -> tuple[Integers, Integers]:
    """Each interval's number, once for each whole year that it meets, and those years."""
    first = lower // YEAR
    counts = (upper - 1) // YEAR - first + 1
    interval = np.repeat(np.arange(len(first)), counts)
    return interval, np.arange(counts.sum()) + (first - counts.cumsum() + counts)[interval]


def _lines(windows: _Columns, grid: LexisGrid) -> LifeLines:
    person, arrival_from, arrival_to, age_from, age_to = (windows[name] for name in _WINDOW[1:])
    single, grouped = np.flatnonzero(person), np.flatnonzero(~person)
    born = np.maximum(arrival_from, -age_from)[single]
    latest = np.maximum(born, arrival_to[single])
    persons = LifeLines(single, age_from[single], born, latest, np.ones(len(single)))
    groups = _group_lines(
        arrival_from[grouped], arrival_to[grouped], age_from[grouped], age_to[grouped], grid
    )
    return LifeLines._make(map(np.append, persons, groups._replace(window=grouped[groups.window])))


def _group_lines(
    arrival_from: Ticks, arrival_to: Ticks, age_from: Ticks, age_to: Ticks, grid: LexisGrid
) -> LifeLines:
    """Gauss points between the ages on 1 January at which a window or the grid has a corner."""
    ages = np.column_stack([age_from, age_to, np.tile(grid.age_cuts, (len(age_from), 1))])
    times = np.column_stack([arrival_from, arrival_to, np.tile(grid.time_cuts, (len(age_from), 1))])
    corners = (ages[:, :, None] - times[:, None, :]) % YEAR
    corners = corners.reshape(len(age_from), ages.shape[1] * times.shape[1])
    corners = np.sort(np.column_stack([corners, np.tile(grid.edges, (len(age_from), 1))]))
    group, year = _whole_years(age_from - arrival_to, age_to - arrival_from)
    edges = corners[group] + year[:, None] * YEAR
    edges = edges.clip((age_from - arrival_to)[group, None], (age_to - arrival_from)[group, None])
    row, column = np.nonzero(np.diff(edges))
    width = np.diff(edges)[row, column, None]
    age = (edges[row, column, None] + width * POINTS).ravel()
    window = group[row].repeat(len(POINTS))
    first = np.maximum(arrival_from[window], age_from[window] - age)
    last = np.minimum(arrival_to[window], age_to[window] - age)
    share = (width * WEIGHTS).ravel() * np.where(
        (arrival_to > arrival_from)[window], last - first, 1
    )
    return LifeLines(window, age, first, last, share / np.bincount(window, share)[window])
