"""Counts of persons and events, kept sparse so that shards add up exactly and cheaply."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mimac.core.arrays import Integers
from mimac.core.jit import kernel
from mimac.micro.alignment_cells import Variables, strides
from mimac.micro.one_year import YearOutcome
from mimac.micro.persons import Persons
from mimac.micro.prefilter import BLOCK_SIZE
from mimac.micro.sparse_counts import SparseCounts, add_counts, count_codes
from mimac.micro.waiting_times import INSTANT
from mimac.micro.workspace import EventLog
from mimac.model.model import IMMIGRATION, NEWBORN, Model

_AGES = 2**15
_NONE = SparseCounts(np.empty(0, np.int64), np.empty(0, np.int64))


class MicroTally(NamedTuple):
    """Simulated persons and events, of any shards and years."""

    population: SparseCounts = _NONE
    events: SparseCounts = _NONE
    prevalence: SparseCounts = _NONE


def add_tallies(tallies: Iterable[MicroTally]) -> MicroTally:
    """The sum of tallies, with few in memory at once."""
    pending: list[MicroTally] = [MicroTally()]
    for tally in tallies:
        pending.append(tally)
        if len(pending) > 32:
            pending = [MicroTally(*map(add_counts, zip(*pending, strict=True)))]
    return MicroTally(*map(add_counts, zip(*pending, strict=True)))


@dataclass(frozen=True)
class MicroTables:
    """Tidy tables at real scale."""

    population: pd.DataFrame
    events: pd.DataFrame
    prevalence: pd.DataFrame


def count_by_age(persons: Persons, year: int, variables: Variables, by: Sequence[str]) -> Integers:
    """Persons on 1 January, shape (completed age, group of the variables `by`)."""
    groups = math.prod(len(variables[name]) for name in by)
    sizes = np.array([len(labels) for labels in variables.values()], dtype=np.int64)
    return _census(persons, year, strides(variables, by), groups, sizes)[0]


class TallyCoder:
    """Counts persons and events under integer codes of year, age and `by`, and decodes them."""

    def __init__(self, model: Model, by: Sequence[str]) -> None:
        self.model, self.by = model, tuple(by)
        self.strides = strides(model.variables, self.by)
        self.shape = tuple(len(model.variables[name]) for name in self.by)
        self.groups = math.prod(self.shape)
        self.kinds: list[tuple[str, str | None]] = []
        first_kinds = []
        for event in model.events:
            first_kinds.append(len(self.kinds))
            destinations = model.variables[event.changes] if event.changes else (None,)
            self.kinds += [(event.name, destination) for destination in destinations]
        self.first_kinds = np.array(first_kinds, dtype=np.int64)
        self.kinds += [(IMMIGRATION, None), (NEWBORN, None)]
        self.categories = [(v, label) for v, labels in model.variables.items() for label in labels]
        self.sizes = np.array([len(labels) for labels in model.variables.values()], dtype=np.int64)

    def census(self, persons: Persons, year: int) -> MicroTally:
        """The population on 1 January."""
        if not persons.size:
            return MicroTally()
        index = year - self.model.start
        by_age, by_category = _census(persons, year, self.strides, self.groups, self.sizes)
        age, group = np.nonzero(by_age)
        codes = (index * _AGES + age) * self.groups + group
        (categories,) = np.nonzero(by_category)
        return MicroTally(
            population=SparseCounts(codes, by_age[age, group]),
            prevalence=SparseCounts(
                index * len(self.categories) + categories, by_category[categories]
            ),
        )

    def aged_census(self, earlier: MicroTally, *, without: Persons, year: int) -> MicroTally:
        """The census of `year`, had everybody in `earlier` only aged, less some persons."""

        def aged(counts: SparseCounts, step: int, less: SparseCounts) -> SparseCounts:
            shifted = SparseCounts(counts.codes + step, counts.counts)
            return add_counts([shifted, SparseCounts(less.codes, -less.counts)])

        absent = self.census(without, year)
        return MicroTally(
            population=aged(earlier.population, (_AGES + 1) * self.groups, absent.population),
            prevalence=aged(earlier.prevalence, len(self.categories), absent.prevalence),
        )

    def events(self, outcome: YearOutcome) -> MicroTally:
        """A year's events, arrivals included."""
        arrivals, log = outcome.immigrants.arrivals, outcome.log
        _, birth, states, *_ = arrivals.persons.columns
        arrival_age = (arrivals.time - birth + INSTANT).astype(np.int64)
        kinds, groups = len(self.kinds), self.groups
        # Counting is fastest on small codes, so these have room only for the ages that occur.
        ages = 1 + int(max(log.records["age"].max(initial=0), arrival_age.max(initial=0)))
        parts = [
            _event_codes(log, self.first_kinds, ages, self.strides, groups),
            ((kinds - 2) * ages + arrival_age) * groups + self.strides @ states,
            (kinds - 1) * ages * groups + self.strides @ outcome.newborn_states(),
        ]
        codes, counts = count_codes(np.concatenate(parts))
        kind, cell = np.divmod(codes, ages * groups)
        index = outcome.year - self.model.start
        return MicroTally(
            events=SparseCounts((index * kinds + kind) * _AGES * groups + cell, counts)
        )

    def tables(self, tally: MicroTally, scale: float) -> MicroTables:
        """Decode a tally."""
        start, years = self.model.start, self.model.stop - self.model.start + 1
        year, age, *groups = np.unravel_index(tally.population.codes, (years, _AGES, *self.shape))
        population = {"year": year + start, "age": age, **self._labelled(groups)}
        shape = (years, len(self.kinds), _AGES, *self.shape)
        year, kind, age, *groups = np.unravel_index(tally.events.codes, shape)
        events = {"year": year + start, **_named(kind, self.kinds, ("event", "to"))}
        events |= {"age": age, **self._labelled(groups)}
        year, category = np.divmod(tally.prevalence.codes, max(len(self.categories), 1))
        names = _named(category, self.categories, ("variable", "category"))
        tables = zip((population, events, {"year": year + start, **names}), tally, strict=True)
        return MicroTables(*(pd.DataFrame(keys | {"count": n / scale}) for keys, (_, n) in tables))

    def _labelled(self, groups: Sequence[Integers]) -> dict[str, Any]:
        return {
            name: pd.Categorical.from_codes(codes, self.model.variables[name])
            for name, codes in zip(self.by, groups, strict=True)
        }


def _named(codes: Integers, pairs: Sequence[Any], names: tuple[str, str]) -> dict[str, Any]:
    return {
        name: pd.Categorical([pair[side] for pair in pairs]).take(codes)
        for side, name in enumerate(names)
    }


@kernel
def _event_codes(
    log: EventLog, first_kinds: Integers, ages: int, steps: Integers, groups: int
) -> Integers:
    records, states = log
    codes = np.empty(len(records), np.int64)
    for i, record in enumerate(records):
        codes[i] = ((first_kinds[record.event] + record.destination) * ages + record.age) * groups
    for variable in np.flatnonzero(steps):
        for i in range(len(records)):
            codes[i] += states[variable, i] * steps[variable]
    return codes


@kernel
def _census(
    persons: Persons, year: int, steps: Integers, groups: int, sizes: Integers
) -> tuple[Integers, Integers]:
    """Persons by completed age and group, and by each variable's category."""
    by_cell, by_category = np.zeros(128 * groups, np.int64), np.zeros(sizes.sum(), np.int64)
    cell = np.empty(BLOCK_SIZE, np.uint32)
    for start in range(0, persons.size, BLOCK_SIZE):
        size = min(BLOCK_SIZE, persons.size - start)
        birth, oldest = persons.birth[start:], np.int32(0)
        for i in range(size):
            age = np.int32(year - birth[i])
            cell[i] = np.uint32(age) * np.uint32(groups)
            oldest = max(oldest, age)
        while (oldest + 1) * groups > len(by_cell):
            by_cell = np.concatenate((by_cell, np.zeros(32 * groups, np.int64)))
        first = 0
        for variable in range(len(steps)):
            state, step = persons.states[variable, start:], np.uint32(steps[variable])
            if step:
                for i in range(size):
                    cell[i] += np.uint32(state[i]) * step
            else:
                _count_categories(state[:size], by_category[first : first + sizes[variable]])
            first += sizes[variable]
        for i in range(size):
            by_cell[cell[i]] += 1
    first = 0
    for variable in range(len(steps)):
        if steps[variable]:
            for at in range(len(by_cell)):
                if by_cell[at]:
                    by_category[first + at // steps[variable] % sizes[variable]] += by_cell[at]
        first += sizes[variable]
    return by_cell.reshape(-1, groups), by_category


@kernel
def _count_categories(state: NDArray[np.int16], counts: Integers) -> None:
    if len(counts) > 8:
        for i in range(len(state)):
            counts[np.uint16(state[i])] += 1
        return
    # With few categories, one vectorised pass for each is faster than scattered increments.
    for category in range(len(counts)):
        count = np.int16(0)
        for i in range(len(state)):
            count = np.int16(count + np.int16(state[i] == np.int16(category)))
        counts[category] += count
