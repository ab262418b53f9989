"""Net migration counts: the positive ones arrive, and the negative ones depart."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mimac.core.errors import InputError
from mimac.model.model import Departures
from mimac.model.people_columns import PeopleColumns
from mimac.model.people_rows import PeopleRows
from mimac.model.state_space import StateSpace
from mimac.reading.long_table import rows_by_cell

if TYPE_CHECKING:
    from mimac.reading.block import Block


def departures_of(
    block: Block, rows: PeopleRows, columns: PeopleColumns, macro_space: StateSpace, key: str
) -> Departures | None:
    """The negative counts by year and age band, on the variables that the table has."""
    space, extent = columns.space, columns.extent
    names = tuple(name for name in space.variables if name not in columns.fixed)
    states = [
        codes for name, codes in zip(space.variables, rows.states, strict=True) if name in names
    ]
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
            problem = f"Macro matches the negative counts, and it does not carry {name}"
            mend = f"Add it to `projection.variables`, or move it from the table to `{key}.set`"
            raise InputError(problem, mend=mend, file=block.file, key=key)
    return Departures(names, ages, counts)
