"""Count a year's outcome by cell, and pick out the persons on whom it hinges."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats, Integers
from mimac.core.jit import kernel
from mimac.micro.cells import Grid
from mimac.micro.hazards import Plan
from mimac.micro.persons import Persons, join, join_arrivals
from mimac.micro.shards import Shard
from mimac.micro.tally import count_by_age
from mimac.micro.year import Year, arrival_cells, run_year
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
    """Try a year at `multipliers`, each of which may yet move by its width."""
    residents, candidates = shard.residents, shard.immigrants.during(year)
    lived = run_year(plan, year, residents, candidates, multipliers, widths)
    copies = slice(len(lived.rows), lived.first_newborn)
    marginal, immigrants = lived.courses["marginal"].copy(), lived.marginal_candidates.copy()
    immigrants[lived.sources[marginal[copies]]] = True
    marginal[copies] = immigrants[lived.sources]
    pool = Shard(
        residents.take(lived.rows[np.flatnonzero(marginal[: len(lived.rows)])]),
        candidates.take(np.flatnonzero(immigrants)),
    )
    unsettled, settled = _count_families(lived, plan, marginal)
    settled += _count_quiet(lived, plan, residents)
    return Survey(settled + unsettled, settled, pool)


def count(lived: Year, residents: Persons, plan: Plan) -> Integers:
    """A year's counts, given the residents who began it."""
    nobody = np.zeros(lived.persons.size, dtype=bool)
    return _count_families(lived, plan, nobody)[1] + _count_quiet(lived, plan, residents)


def merge(surveys: Sequence[Survey]) -> Survey:
    """The survey of all shards together."""
    residents, immigrants = zip(*(part.pool for part in surveys), strict=True)
    return Survey(
        np.sum([part.counts for part in surveys], axis=0),
        np.sum([part.settled for part in surveys], axis=0),
        Shard(join(residents), join_arrivals(immigrants)),
    )


def _count_families(lived: Year, plan: Plan, chosen: NDArray[np.bool_]) -> tuple[Any, Any]:
    """The counts of the chosen families, and of the others who passed screening."""
    counts = np.zeros((2, 2, plan.cells.size), np.int64)
    _count_events(lived.log.records, lived.courses, chosen, counts)
    if IMMIGRATION in plan.cells.grids:
        side = chosen[len(lived.rows) : lived.first_newborn].astype(int)
        np.add.at(counts[:, 0], (side, arrival_cells(plan, lived.arrivals, lived.year)), 1)
    for grid in _population_grids(plan):
        side = chosen[lived.courses["family"]]
        for index, family in enumerate((~side, side)):
            present = lived.persons.take(np.flatnonzero(family & lived.courses["present"]))
            counts[index, 1] += _population(present, plan, grid, lived.year + 1)
    return counts[1], counts[0]


def _count_quiet(lived: Year, plan: Plan, residents: Persons) -> Integers:
    counts = np.zeros((2, plan.cells.size), np.int64)
    for grid in _population_grids(plan):
        counts[1] += _population(residents, plan, grid, lived.year + 1)
        counts[1] -= _population(residents.take(lived.rows), plan, grid, lived.year + 1)
    return counts


def _population_grids(plan: Plan) -> list[Grid]:
    return [grid for grid in plan.cells.grids.values() if grid.at_year_end]


def _population(persons: Persons, plan: Plan, grid: Grid, year: int) -> Integers:
    by_age = count_by_age(persons, year, plan.model.variables, grid.by)
    by_band = np.zeros((len(grid.ages), by_age.shape[1]), np.int64)
    np.add.at(by_band, np.searchsorted(grid.ages, np.arange(len(by_age)), "right") - 1, by_age)
    counts = np.zeros(plan.cells.size, np.int64)
    counts[plan.cells.spans[grid.event]] = by_band.T.ravel()
    return counts


@kernel
def _count_events(
    records: NDArray[Any], courses: NDArray[Any], chosen: NDArray[np.bool_], counts: Integers
) -> None:
    for record in records:
        counts[np.int64(chosen[courses[record.row].family]), 0, record.cell] += 1
