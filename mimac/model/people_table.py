"""Read the base population or the immigrants, one piece of a table at a time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mimac.core import ticks
from mimac.core.errors import InputError, warn
from mimac.model.clocks import OLDEST, Reach, cover
from mimac.model.columns import refuse_other_columns
from mimac.model.model import Floats
from mimac.model.people import People
from mimac.model.space import Space, meets
from mimac.reading.faults import Faults
from mimac.reading.long_table import read_clock
from mimac.study.assumptions import Immigration, Population

if TYPE_CHECKING:
    from mimac.reading.block import Block
    from mimac.reading.table import Table

ROW_STRIDE = 4096
"""A row of the table has this many row numbers, one for each year in which it can arrive."""


@dataclass(frozen=True)
class PeopleColumns:
    """What a table of people has, and how to read it."""

    space: Space
    reach: Reach
    immigrants: bool
    fixed: Mapping[str, int]
    present: tuple[str, ...]
    """Those of birth, age, count, date and period that are used."""
    durations: Mapping[str, str]
    """For each variable whose elapsed duration is given, its column."""

    @property
    def names(self) -> list[str]:
        """The columns to read."""
        own = [name for name in self.space.variables if name not in self.fixed]
        return [*self.present, *own, *self.durations.values()]

    @property
    def yearly(self) -> bool:
        """Whether the rows are groups whose count arrives in each year of a period."""
        return self.immigrants and not {"date", "birth"} & set(self.present)


@dataclass
class Rows:
    """A block's rows, checked, before the yearly ones are repeated."""

    count: Floats
    states: NDArray[np.int16]
    birth: Floats
    age_from: Floats
    age_to: Floats
    """Infinite for an open group."""
    arrival_from: Floats
    arrival_to: Floats
    durations: dict[str, Floats] = field(default_factory=dict)


def people_columns(
    table: Table, source: Population, space: Space, reach: Reach, clocks: list[str], key: str
) -> PeopleColumns:
    """Check the header. `clocks` are the variables whose duration an event may read."""
    immigrants = isinstance(source, Immigration)
    fixed = {name: space.code(name, new, f"{key}.set.{name}") for name, new in source.fixed.items()}
    for name in fixed:
        if table.has(name):
            problem = f"{name} is set for everybody, but the file has a column for it"
            raise InputError(problem, mend="Take it out of `set`", key=f"{key}.set.{name}")
    table.require([name for name in space.variables if name not in fixed] + source.add_over)
    present = [_one_of(table, "birth", "age"), *(["count"] if table.has("count") else [])]
    if immigrants and (key.split(".")[-1] != "net_migration" or table.has("period")):
        present.append(_one_of(table, "date", "period"))
    durations = {
        name: f"duration_{name}" for name in space.variables if table.has(f"duration_{name}")
    }
    if table.has("duration") and clocks:
        if len(clocks) > 1 or clocks[0] in durations:
            mend = f"Name it after its variable, as in `duration_{clocks[0]}`"
            raise InputError(
                "The column `duration` could be that of several clocks", mend=mend, file=table.name
            )
        durations[clocks[0]] = "duration"
    columns = PeopleColumns(space, reach, immigrants, fixed, tuple(present), durations)
    if "age" in present and not table.has("id"):
        mend = f"If its rows are to be added together, list it in `{key}.add_over`"
        refuse_other_columns(table, [*columns.names, "count", *source.add_over], otherwise=mend)
    elif table.has("weight") and "count" not in present:
        warn(
            f'{table.name}: each row counts as one person. To use its weights, say `columns = {{ count = "weight" }}`.'
        )
    return columns


def _one_of(table: Table, first: str, second: str) -> str:
    if not (table.has(first) or table.has(second)):
        mend = f'Add one, or name the file\'s own with `columns = {{ {first} = "..." }}`'
        raise InputError(f"There is no column `{first}` or `{second}`", mend=mend, file=table.name)
    return first if table.has(first) else second


def read_rows(
    block: Block, columns: PeopleColumns, faults: Faults, *, signed: bool = False
) -> Rows:
    """Decode a block, recording every faulty row. `signed` allows negative counts."""
    size, space = len(block), columns.space

    def flag(bad: Any, kind: str, problem: str, mend: str) -> None:
        block.flag(np.broadcast_to(bad, size), kind=kind, problem=problem, mend=mend, faults=faults)

    count = block.numbers("count", faults=faults) if "count" in columns.present else np.ones(size)
    flag(
        np.isinf(count) | ((count < 0) & (not signed)),
        "count",
        "The count is negative or infinite",
        "Correct it. Net counts go in [net_migration]",
    )
    states = np.empty((len(space.variables), size), dtype=np.int16)
    for axis, (name, categories) in enumerate(space.variables.items()):
        states[axis] = (
            columns.fixed[name]
            if name in columns.fixed
            else block.categories(name, categories, faults=faults)[0]
        )
    known = (states >= 0).all(axis=0) & (count != 0)
    for number, rule in enumerate(space.impossible, start=1):
        inside = known & meets(rule, dict(zip(space.variables, states, strict=True)))
        flag(
            inside,
            f"impossible[{number}]",
            f"The row's {' and '.join(rule)} are listed as impossible",
            "Correct the row, or `impossible`",
        )
    arrival_from, arrival_to = _arrivals(block, columns, faults)
    birth, age_from, age_to = np.full((3, size), np.nan)
    if "birth" in columns.present:
        birth = ticks.to_years(block.dates("birth", faults=faults))
        moment = "the arrival" if columns.immigrants else "the projection's start"
        late = (birth > arrival_to) | ((birth == arrival_to) & (arrival_from < arrival_to))
        flag(
            late,
            "birth after entry",
            f"The birth is after {moment}",
            "Correct the date, or remove the row",
        )
        arrival_from = np.where(late, arrival_from, np.fmax(arrival_from, birth))
    else:
        age_from, age_to = block.ages("age", faults=faults)
        flag(
            np.isnan(age_to) & (age_from % 1 > 0),
            "age",
            "The age is not in completed years",
            "Round it down, or give `birth` instead",
        )
        age_to = np.where(np.isnan(age_to), age_from + 1, age_to)
    age = np.fmin(arrival_from - birth, age_from)
    flag(
        (age_from < 0) | (age > OLDEST),
        "age",
        f"The age is not between 0 and {OLDEST}",
        "Correct it, or say with `dates` how dates are written",
    )
    rows = Rows(count, states, birth, age_from, age_to, arrival_from, arrival_to)
    for name, column in columns.durations.items():
        rows.durations[name] = np.nan_to_num(block.numbers(column, optional=True, faults=faults))
        longer = rows.durations[name] > np.fmin(arrival_to - birth, age_to) + 1 / 12
        flag(
            (rows.durations[name] < 0) | longer,
            column,
            f"The {column} is negative, or longer than the life",
            "Give it in years",
        )
    return rows


def _arrivals(block: Block, columns: PeopleColumns, faults: Faults) -> tuple[Floats, Floats]:
    reach = columns.reach
    if "date" in columns.present:
        date = ticks.to_years(block.dates("date", faults=faults))
        return date, date
    if "period" in columns.present:
        lower, upper = block.periods("period", faults=faults)
        upper = np.where(np.isnan(upper), lower + 1, upper)
        if not columns.yearly:
            mend = "Give the year or the `date` of arrival"
            block.flag(
                np.isinf(upper),
                kind="period",
                problem="A person's period is open",
                mend=mend,
                faults=faults,
            )
        return lower, upper
    last = reach.stop if columns.immigrants else reach.start
    return np.full(len(block), float(reach.start)), np.full(len(block), float(last))


def yearly_spans(block: Block, reach: Reach, rule: str | None) -> tuple[Floats, Floats]:
    """For each row of a table of groups, the time over which its yearly count arrives."""
    clock = read_clock(block, "period")
    edges, bands = cover(clock, reach, rule, block)
    used = bands >= 0
    return edges[used][clock.band], np.r_[edges[1:], np.inf][used][clock.band]


def to_people(rows: Rows, columns: PeopleColumns) -> People:
    """Keep what arrives within the projection, one row for each calendar year.

    Rows are numbered from the block's first. Those with a count of 0 are left out.
    """
    start, stop = columns.reach.start, columns.reach.stop
    lower, upper = rows.arrival_from, rows.arrival_to
    exact = lower == upper
    first = np.floor(np.clip(lower, start, stop)).astype(np.int64)
    years = np.where(
        exact, (lower >= start) & (lower < stop), np.ceil(np.clip(upper, start, stop)) - first
    )
    years = np.where(rows.count > 0, years, 0).astype(np.int64)
    source = np.repeat(np.arange(len(years)), years)
    year = first[source] + np.arange(len(source)) - np.repeat(np.cumsum(years) - years, years)
    arrival_from, arrival_to = np.maximum(lower[source], year), np.minimum(upper[source], year + 1)
    whole = 1.0 if columns.yearly else np.where(exact, 1.0, upper - lower)[source]
    share = np.where(exact[source], 1.0, (arrival_to - arrival_from) / whole)
    return People(
        immigrants=columns.immigrants,
        row=source * ROW_STRIDE + year % ROW_STRIDE if columns.immigrants else source,
        count=rows.count[source] * share,
        states=np.ascontiguousarray(rows.states[:, source]),
        birth=rows.birth[source],
        age_from=rows.age_from[source],
        # An open group sits in its first year.
        age_to=np.where(np.isinf(rows.age_to), rows.age_from + 1, rows.age_to)[source],
        arrival_from=arrival_from,
        arrival_to=arrival_to,
        durations={name: elapsed[source] for name, elapsed in rows.durations.items()},
    )
