"""Decode and check the rows of a table of people, one block at a time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mimac.core import ticks
from mimac.core.arrays import Floats, Mask
from mimac.model.extent import MAX_AGE, Extent
from mimac.model.people_columns import PeopleColumns
from mimac.model.state_space import meets
from mimac.reading.block import Block
from mimac.reading.row_faults import Faults

DURATION_SLACK = 1 / 12
"""A rounded duration may exceed the person's age by this much."""


@dataclass(frozen=True)
class PeopleRows:
    """A block's rows as in `People`, but with arrivals that may span many years."""

    count: Floats
    states: NDArray[np.int16]
    birth: Floats
    age_from: Floats
    age_to: Floats
    """Infinite for an open group."""
    arrival_from: Floats
    arrival_to: Floats
    durations: dict[str, Floats]

    def outside(self, extent: Extent) -> Mask:
        """The rows that arrive wholly before or after the projection."""
        before = (self.arrival_from < extent.start) & (self.arrival_to <= extent.start)
        return before | (self.arrival_from >= extent.stop)


def read_rows(block: Block, columns: PeopleColumns, faults: Faults, repaired: Faults) -> PeopleRows:
    """Decode a block, recording the faulty rows and the repaired ones. The former count 0."""
    reader = _Reader(block, columns, faults, repaired)
    count = reader.count()
    arrival_from, arrival_to = reader.arrivals()
    birth, age_from, age_to = np.full((3, len(block)), np.nan)
    if "birth" in columns.present:
        birth = reader.births(arrival_from, arrival_to)
        arrival_from = np.fmax(arrival_from, np.minimum(birth, arrival_to))
    else:
        age_from, age_to = reader.ages()
    unborn_or_too_old = (age_from < 0) | (np.fmin(arrival_from - birth, age_from) > MAX_AGE)
    mend = "Correct it, or say with `dates` how dates are written"
    reader.flag(unborn_or_too_old, "impossible_age", f"The age is not within 0 to {MAX_AGE}", mend)
    durations = reader.durations(np.fmin(arrival_to - birth, age_to))
    states = reader.states(count != 0)
    if faults:
        faulty = faults.mask(len(block))
        count = np.where(faulty, 0.0, count)
        arrival_from = np.where(faulty, columns.extent.start, arrival_from)
        arrival_to = np.where(faulty, columns.extent.start, arrival_to)
    return PeopleRows(count, states, birth, age_from, age_to, arrival_from, arrival_to, durations)


@dataclass(frozen=True)
class _Reader:
    block: Block
    columns: PeopleColumns
    faults: Faults
    repaired: Faults

    def flag(self, bad: Mask, kind: str, problem: str, mend: str) -> None:
        self.block.flag(bad, kind=kind, problem=problem, mend=mend, faults=self.faults)

    def count(self) -> Floats:
        if "count" not in self.columns.present:
            return np.ones(len(self.block))
        count = self.block.numbers("count", faults=self.faults)
        if not self.columns.net:
            mend = "Correct it; net counts go in [net_migration]"
            self.flag(count < 0, "negative_count", "The count is negative", mend)
        return count

    def states(self, occupied: Mask) -> NDArray[np.int16]:
        space, fixed = self.columns.space, self.columns.fixed
        states = np.empty((len(space.variables), len(self.block)), dtype=np.int16)
        for axis, (name, categories) in enumerate(space.variables.items()):
            if name in fixed:
                states[axis] = fixed[name]
            else:
                states[axis] = self.block.categories(name, categories, faults=self.faults)[0]
        known = occupied & (states >= 0).all(axis=0)
        for number, rule in enumerate(space.impossible, start=1):
            inside = known & meets(rule, dict(zip(space.variables, states, strict=True)))
            problem = f"The row's {' and '.join(rule)} break `impossible.{number}`"
            self.flag(inside, "impossible_combination", problem, "Correct the row, or the rule")
        return states

    def arrivals(self) -> tuple[Floats, Floats]:
        block, present, extent = self.block, self.columns.present, self.columns.extent
        if "date" in present:
            date = self.dates("date")
            return date, date
        if "period" in present:
            lower, upper = block.periods("period", faults=self.faults)
            if not self.columns.yearly:
                mend = "Give the year or the `date` of arrival"
                self.flag(np.isinf(upper), "open_period", "A person's period is open", mend)
            return lower, np.where(np.isnan(upper), lower + 1, upper)
        start = np.full(len(block), float(extent.start))
        if "year" in present:
            # A table of several years' populations: the others' rows fall outside.
            start = np.where(block.numbers("year", faults=self.faults) == start, start, extent.stop)
        return start, np.full(len(block), float(extent.stop)) if self.columns.immigrants else start

    def dates(self, column: str) -> Floats:
        if self.columns.last_day:
            unrepaired = Faults()
            self.block.dates(column, faults=unrepaired)
            self.repaired.found += [it for it in unrepaired.found if it.kind == "impossible_date"]
        times = self.block.dates(column, clip=self.columns.last_day, faults=self.faults)
        return ticks.to_years(times)

    def births(self, first: Floats, last: Floats) -> Floats:
        birth = self.dates("birth")
        late = (birth > last) | ((birth == last) & (first < last))
        moment = "the arrival" if self.columns.immigrants else "the projection's start"
        mend = "Correct the date, or take the row out"
        self.flag(late, "born_later", f"The birth is after {moment}", mend)
        return birth

    def ages(self) -> tuple[Floats, Floats]:
        lower, upper = self.block.ages("age", faults=self.faults)
        plain = np.isnan(upper)
        problem, mend = "The age is not in completed years", "Round it down, or give `birth`"
        self.flag(plain & (lower % 1 > 0), "fractional_age", problem, mend)
        return lower, np.where(plain, lower + 1, upper)

    def durations(self, greatest_age: Floats) -> dict[str, Floats]:
        durations = {}
        for name, column in self.columns.durations.items():
            years = np.nan_to_num(self.block.numbers(column, optional=True, faults=self.faults))
            bad = (years < 0) | (years > greatest_age + DURATION_SLACK)
            problem = f"The `{column}` is negative, or longer than the life"
            self.flag(bad, "impossible_duration", problem, "Give it in years")
            durations[name] = years
        return durations
