"""Count a year's outcome by cell, and pick out the persons on whom it hinges."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats, Integers, Mask
from mimac.core.jit import kernel
from mimac.micro.cells import Grid
from mimac.micro.desk import SPARE_ROWS
from mimac.micro.hazards import Plan
from mimac.micro.immigrants import arrival_cells
from mimac.micro.persons import Persons, join, join_arrivals
from mimac.micro.shards import Shard, batches
from mimac.micro.tally import count_by_age
from mimac.micro.year import Year, run_year
from mimac.model.model import IMMIGRATION


@dataclass(frozen=True)
class Survey:
    """Counts have the shape (events | population at the year's end, cell)."""

    counts: Integers
    settled: Integers
    """The part of `counts` that no multipliers within the widths would change."""
    pool: Shard
    """The other persons, as they were on 1 January or on arrival."""

    @property
    def pool_size(self) -> int:
        """The residents and immigrants in the pool."""
        return self.pool.residents.size + self.pool.immigrants.persons.size


def survey(shard: Shard, plan: Plan, year: int, multipliers: Floats, widths: Floats) -> Survey:
    """Try a year at `multipliers`, each of which may yet move by its width.

    The shard's immigrants are that year's.
    """
    parts = batches(shard, growth=0)
    return merge([_survey(batch, plan, year, multipliers, widths) for batch in parts])


def _survey(batch: Shard, plan: Plan, year: int, multipliers: Floats, widths: Floats) -> Survey:
    residents, candidates = batch
    working = residents.copy(slice(None), residents.size + candidates.persons.size + SPARE_ROWS)
    lived = run_year(plan, year, working, candidates, multipliers, widths)
    # A candidate is marginal with all their copies, and a newborn with their family.
    marginal, sources = lived.marginal.copy(), lived.immigrants.sources
    copies, immigrants = (
        slice(lived.residents, lived.first_newborn),
        lived.immigrants.marginal.copy(),
    )
    immigrants[sources[marginal[copies]]] = True
    marginal[copies] = immigrants[sources]
    marginal[lived.residents :] = marginal[lived.entrants["family"]]
    pool = Shard(
        residents.take(np.flatnonzero(marginal[: lived.residents])),
        candidates.take(np.flatnonzero(immigrants)),
    )
    settled, unsettled = _count_apart(lived, plan, marginal)
    return Survey(settled + unsettled, settled, pool)


def count(lived: Year, plan: Plan) -> Integers:
    """A year's counts."""
    return _count_apart(lived, plan, np.zeros(lived.persons.size, np.bool_))[0]


def merge(surveys: Sequence[Survey]) -> Survey:
    """The survey of all shards together."""
    residents, immigrants = zip(*(part.pool for part in surveys), strict=True)
    return Survey(
        np.sum([part.counts for part in surveys], axis=0),
        np.sum([part.settled for part in surveys], axis=0),
        Shard(join(residents), join_arrivals(immigrants)),
    )


def _count_apart(lived: Year, plan: Plan, chosen: Mask) -> Integers:
    """The counts of those who are not chosen, and of those who are."""
    counts, present = np.zeros((2, 2, plan.cells.size), np.int64), np.ones(len(chosen), np.bool_)
    _count_events(lived.log.records, chosen, counts, present)
    if IMMIGRATION in plan.cells.grids:
        side = chosen[lived.residents : lived.first_newborn].astype(int)
        cells = arrival_cells(plan, lived.immigrants.arrivals, lived.year)
        np.add.at(counts[:, 0], (side, cells), 1)
    if population_grids(plan):
        for index, side in enumerate((~chosen, chosen)):
            persons = lived.persons.take(np.flatnonzero(side & present))
            counts[index, 1] = count_population(persons, plan, lived.year + 1)
    return counts


def population_grids(plan: Plan) -> list[Grid]:
    """The grids whose targets are persons at the year's end."""
    return [grid for grid in plan.cells.grids.values() if grid.at_year_end]


def count_population(persons: Persons, plan: Plan, year: int) -> Integers:
    """Persons on 1 January in the cells of those grids."""
    counts = np.zeros(plan.cells.size, np.int64)
    for grid in population_grids(plan):
        by_age = count_by_age(persons, year, plan.model.variables, grid.by)
        by_band = np.zeros((len(grid.ages), by_age.shape[1]), np.int64)
        np.add.at(by_band, np.searchsorted(grid.ages, np.arange(len(by_age)), "right") - 1, by_age)
        counts[plan.cells.spans[grid.event]] = by_band.T.ravel()
    return counts


@kernel
def _count_events(records: NDArray[Any], chosen: Mask, counts: Integers, present: Mask) -> None:
    for record in records:
        counts[np.int64(chosen[record.row]), 0, record.cell] += 1
        present[record.row] = not record.exit
