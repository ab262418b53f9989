"""Spread the rows of a table of people over the calendar years in which they arrive or depart."""

import numpy as np

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.model.extent import Extent, covering_bands
from mimac.model.model import Departures
from mimac.model.people import People
from mimac.model.people_columns import PeopleColumns
from mimac.model.people_rows import PeopleRows
from mimac.model.state_space import StateSpace
from mimac.reading.block import Block
from mimac.reading.long_table import read_clock, rows_by_cell

ROW_STRIDE = 4096
"""A row of immigrants has this many row numbers, one for each year in which it can arrive."""


def yearly_spans(block: Block, extent: Extent, rule: str | None) -> tuple[Floats, Floats]:
    """For each row of a table of groups, the time over which its yearly count arrives."""
    clock = read_clock(block, "period")
    edges, bands = covering_bands(clock, extent, rule, block)
    used = bands >= 0
    return edges[used][clock.band], np.r_[edges[1:], np.inf][used][clock.band]


def to_people(rows: PeopleRows, columns: PeopleColumns) -> People:
    """Keep what arrives within the projection, one row for each calendar year.

    Rows are numbered from the block's first. Those with a count of 0 are left out.
    """
    start, stop = columns.extent.start, columns.extent.stop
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


def departures_of(
    block: Block, rows: PeopleRows, columns: PeopleColumns, macro_space: StateSpace, key: str
) -> Departures | None:
    """Net migration's negative counts by year and age band, on the table's variables."""
    space, extent = columns.space, columns.extent
    names = tuple(name for name in space.variables if name not in columns.fixed)
    states = rows.states[[name in names for name in space.variables]]
    ages = np.union1d(np.r_[0.0, rows.age_from], rows.age_to[np.isfinite(rows.age_to)])
    band = np.searchsorted(ages, rows.age_from)
    block.flag(
        np.r_[ages[1:], np.inf][band] != rows.age_to,
        kind="overlap",
        problem="This age group overlaps another",
        mend="Use the same age groups throughout",
    )
    periods, period = np.unique(rows.arrival_from, return_inverse=True)
    rows_by_cell(block, [*states, period, band], (*space.shape(names), len(periods), len(ages)))
    counts = np.zeros((*space.shape(names), extent.stop - extent.start, len(ages)))
    leaving = np.maximum(-rows.count, 0.0)
    for index, year in enumerate(range(extent.start, extent.stop)):
        part = np.minimum(rows.arrival_to, year + 1) - np.maximum(rows.arrival_from, year)
        np.add.at(counts[..., index, :], (*states, band), leaving * np.maximum(part, 0.0))
    if not counts.any():
        return None
    for name in names:
        if name not in macro_space.variables:
            problem = f"Macro matches the negative counts, and it does not include {name}"
            mend = f"Add it to `projection.variables`, or move it from the table to `{key}.set`"
            raise InputError(problem, mend=mend, file=block.file, key=key)
    return Departures(names, ages, counts)
