"""A projection's expected numbers by state, and tidy tables of them."""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mimac.core.arrays import Floats, Integers
from mimac.core.ticks import YEAR, Ticks, from_years
from mimac.macro.lexis_grid import band_of
from mimac.macro.reachable_states import ReachableStates, cell_of, decode, flat_rates
from mimac.model.model import IMMIGRATION, NEWBORN


def grouping_matrix(groups: Integers, count: int) -> Any:
    """A sparse matrix M such that `values @ M` sums the columns of each group."""
    entries = np.ones(len(groups)), groups, np.arange(len(groups) + 1)
    return sparse.csr_array(entries, shape=(len(groups), count))


@dataclass(frozen=True)
class ExpectedCounts:
    """Events are kept as exposures, which take far less room, and counted when asked for.

    Years are counted from the projection's start, and every array's last axis is the state.
    """

    reachable: ReachableStates
    periods: Ticks
    """Lower edges of the bands in which no rate changes. None spans two years."""
    ages: Ticks
    """The same for age."""
    alive: Floats
    """By 1 January and completed age."""
    exposure: Floats
    """By period band and age band."""
    reached: Floats
    """By period band and event at a fixed age."""
    newborns: Floats
    immigrants: list[Any]
    """For each year, a sparse matrix by completed age."""

    def bands_in(self, year: int) -> range:
        """The period bands of a year."""
        first = (self.reachable.model.start + year) * YEAR
        return range(*np.searchsorted(self.periods, [first, first + YEAR]))

    def occurrences(self, number: int, year: int) -> Floats:
        """How often an event happens in a year, by transition and age band."""
        events, transitions = self.reachable.model.events, self.reachable.transitions[number]
        event = events[number]
        due = sum(other.at_age is not None for other in events[:number])
        ages, parts = band_of(event.rates.ages, self.ages), []
        for band in self.bands_in(year):
            period = band_of(event.rates.periods, self.periods[band])
            at_risk = self.exposure[band].T
            if event.at_age is not None:
                at_risk = np.outer(self.reached[band, due], self.ages == from_years(event.at_age))
            rates = flat_rates(event)[:, period].swapaxes(1, 2).take(ages, axis=2)
            parts.append(rates[transitions.cell, transitions.to])
            parts[-1] *= np.ascontiguousarray(at_risk)[transitions.origin]
        return reduce(operator.add, parts)

    def population(self, by: Sequence[str]) -> pd.DataFrame:
        """`year, age, *by, count`."""
        return self._by_age(self.alive, by)

    def person_years(self, by: Sequence[str]) -> pd.DataFrame:
        """The same columns, with the years lived at each age as `count`."""
        years = range(len(self.alive) - 1)
        lived = [self._whole_ages(self.exposure[self.bands_in(y)].sum(axis=0)) for y in years]
        return self._by_age(lived, by)

    def prevalence(self) -> pd.DataFrame:
        """`year, variable, category, count`."""
        model, totals = self.reachable.model, self.alive.sum(axis=1)
        state = decode(model, self.reachable.codes)
        rows = [
            (model.start + year, name, label, count)
            for year, total in enumerate(totals)
            for name, labels in model.variables.items()
            for label, count in zip(labels, np.bincount(state[name], total), strict=False)
            if count > 0
        ]
        return pd.DataFrame(rows, columns=["year", "variable", "category", "count"])

    def events(self, by: Sequence[str]) -> pd.DataFrame:
        """`year, event, to, age, *by, count`."""
        model = self.reachable.model
        names = [*(event.name for event in model.events), IMMIGRATION, NEWBORN]
        changed = [model.variables.get(event.changes or "", ()) for event in model.events]
        labels = list(dict.fromkeys(label for categories in changed for label in categories))
        moves = [np.array([labels.index(to) for to in c] or [-1]) for c in [*changed, (), ()]]
        first, group = self._groups(by)
        parts = []
        for year in range(len(self.alive) - 1):
            for number, counts in enumerate(self._events_in(year, group, len(first))):
                to, age, cell = np.nonzero(counts > 0)
                constant = np.full((2, len(age)), [[model.start + year], [number]])
                parts.append((*constant, moves[number][to], age, cell, counts[counts > 0]))
        years, event, to, age, cell, count = map(np.concatenate, zip(*parts, strict=True))
        columns = {
            "year": years,
            "event": pd.Categorical.from_codes(event, names),
            "to": pd.Categorical.from_codes(to, pd.Index(labels, dtype=str)),
            "age": age,
        }
        columns |= {**self._labels(by, first, cell), "count": count}
        return pd.DataFrame(columns, copy=False)

    def _events_in(self, year: int, group: Integers, groups: int) -> Iterator[Floats]:
        """Counts by category moved to, completed age and group: each event's, then arrivals."""
        for number, event in enumerate(self.reachable.model.events):
            transitions, moves = self.reachable.transitions[number], event.rates.values.shape[-1]
            cells = grouping_matrix(
                transitions.to * groups + group[transitions.origin], moves * groups
            )
            counts = self._whole_ages((cells.T @ self.occurrences(number, year)).T)
            yield counts.reshape(len(counts), moves, groups).swapaxes(0, 1)
        yield (self.immigrants[year] @ grouping_matrix(group, groups)).toarray()[None]
        yield (self.newborns[year] @ grouping_matrix(group, groups))[None, None]

    def _whole_ages(self, values: Floats) -> Floats:
        if len(self.ages) == self.alive.shape[1]:
            return values
        return np.add.reduceat(values, np.flatnonzero(self.ages % YEAR == 0), axis=0)

    def _groups(self, by: Sequence[str]) -> tuple[Integers, Integers]:
        """One state of each group, and each state's group."""
        cells = cell_of(self.reachable.model, self.reachable.codes, by)
        return np.unique(cells, return_index=True, return_inverse=True)[1:]

    def _labels(self, by: Sequence[str], first: Integers, cell: Integers) -> dict[str, Any]:
        model = self.reachable.model
        state = decode(model, self.reachable.codes[first])
        return {n: pd.Categorical.from_codes(state[n], model.variables[n])[cell] for n in by}

    def _by_age(self, yearly: Sequence[Floats] | Floats, by: Sequence[str]) -> pd.DataFrame:
        first, group = self._groups(by)
        groups = grouping_matrix(group, len(first))
        sums = np.array([values @ groups for values in yearly])
        year, age, cell = np.nonzero(sums > 0)
        columns = {"year": year + self.reachable.model.start, "age": age}
        return pd.DataFrame({**columns, **self._labels(by, first, cell), "count": sums[sums > 0]})
