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
from mimac.micro.cells import Variables, strides
from mimac.micro.counts import Counts, added, counted
from mimac.micro.persons import Persons
from mimac.micro.screen import BLOCK
from mimac.micro.waiting import INSTANT
from mimac.micro.year import Year
from mimac.model.model import IMMIGRATION, NEWBORN, Model

_AGES = 2**15


_NONE = Counts(np.empty(0, np.int64), np.empty(0, np.int64))


class Tally(NamedTuple):
    """Simulated persons and events, of any shards and years."""

    population: Counts = _NONE
    events: Counts = _NONE
    prevalence: Counts = _NONE


def total(tallies: Iterable[Tally]) -> Tally:
    """The sum of tallies, holding few at once."""
    held: list[Tally] = [Tally()]
    for tally in tallies:
        held.append(tally)
        if len(held) > 32:
            held = [Tally(*map(added, zip(*held, strict=True)))]
    return Tally(*map(added, zip(*held, strict=True)))


@dataclass(frozen=True)
class Simulated:
    """Tidy tables at real scale."""

    population: pd.DataFrame
    events: pd.DataFrame
    prevalence: pd.DataFrame


def count_by_age(persons: Persons, year: int, variables: Variables, by: Sequence[str]) -> Integers:
    """Persons on 1 January, shape (completed age, group of the variables `by`)."""
    groups = math.prod(len(variables[name]) for name in by)
    sizes = np.array([len(labels) for labels in variables.values()], dtype=np.int64)
    return _census(persons, year, strides(variables, by), groups, sizes)[0]


class Ledger:
    """Codes persons and events by year, age and the variables `by`, and decodes them again."""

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

    def census(self, persons: Persons, year: int) -> Tally:
        """The population on 1 January."""
        if not persons.size:
            return Tally()
        index = year - self.model.start
        by_age, by_category = _census(persons, year, self.strides, self.groups, self.sizes)
        age, group = np.nonzero(by_age)
        codes = (index * _AGES + age) * self.groups + group
        (categories,) = np.nonzero(by_category)
        return Tally(
            population=Counts(codes, by_age[age, group]),
            prevalence=Counts(index * len(self.categories) + categories, by_category[categories]),
        )

    def a_year_on(self, earlier: Tally, *, without: Persons, year: int) -> Tally:
        """The census of `year`, had nothing happened since `earlier`, less some persons."""
        steps = {"population": (_AGES + 1) * self.groups, "prevalence": len(self.categories)}
        less, later = self.census(without, year)._asdict(), {}
        for name, step in steps.items():
            codes, counts = earlier._asdict()[name]
            absent = Counts(less[name].codes, -less[name].counts)
            later[name] = added([Counts(codes + step, counts), absent])
        return Tally(**later)

    def events(self, lived: Year) -> Tally:
        """A year's events, arrivals included."""
        arrivals, records = lived.immigrants.arrivals, lived.log.records
        _, birth, states, *_ = arrivals.persons.columns
        arrival_age = (arrivals.time - birth + INSTANT).astype(np.int64)
        kinds, groups = len(self.kinds), self.groups
        codes = np.concatenate(
            [
                _event_codes(
                    records, lived.log.states, self.first_kinds, kinds, self.strides, groups
                ),
                (arrival_age * kinds + kinds - 2) * groups + self.strides @ states,
                (kinds - 1) * groups + self.strides @ lived.newborn_states(),
            ]
        )
        codes, counts = counted(codes)
        earlier = (lived.year - self.model.start) * _AGES * kinds * groups
        return Tally(events=Counts(earlier + codes, counts))

    def tables(self, tally: Tally, scale: float) -> Simulated:
        """Decode a tally."""
        start, years = self.model.start, self.model.stop - self.model.start + 1
        year, age, *groups = np.unravel_index(tally.population.codes, (years, _AGES, *self.shape))
        population = {"year": year + start, "age": age, **self._labelled(groups)}
        year, age, kind, group = np.unravel_index(
            tally.events.codes, (years, _AGES, len(self.kinds), self.groups)
        )
        order = np.lexsort((group, age, kind, year))
        year, age, kind, group = year[order], age[order], kind[order], group[order]
        groups = list(np.unravel_index(group, self.shape)) if self.by else []
        tally = tally._replace(events=Counts(*(column[order] for column in tally.events)))
        events = {"year": year + start, **_named(kind, self.kinds, ("event", "to"))}
        events |= {"age": age, **self._labelled(groups)}
        year, category = np.divmod(tally.prevalence.codes, max(len(self.categories), 1))
        names = _named(category, self.categories, ("variable", "category"))
        keys = (population, events, {"year": year + start, **names})
        return Simulated(
            *(
                pd.DataFrame(columns | {"count": counts.counts / scale})
                for columns, counts in zip(keys, tally, strict=True)
            )
        )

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
    records: NDArray[Any],
    states: NDArray[np.int16],
    first_kinds: Integers,
    kinds: int,
    steps: Integers,
    groups: int,
) -> Integers:
    codes = np.empty(len(records), np.int64)
    for i, record in enumerate(records):
        codes[i] = (record.age * kinds + first_kinds[record.event] + record.destination) * groups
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
    cell = np.empty(BLOCK, np.uint32)
    for start in range(0, persons.size, BLOCK):
        size = min(BLOCK, persons.size - start)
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
        found = np.int16(0)
        for i in range(len(state)):
            found = np.int16(found + np.int16(state[i] == np.int16(category)))
        counts[category] += found
