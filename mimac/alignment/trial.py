"""A trial run of a year: its counts by cell, and the persons whose outcome is still open."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats, Integers, Mask
from mimac.core.jit import kernel
from mimac.micro.alignment_cells import CellGrid
from mimac.micro.compiled_model import CompiledModel
from mimac.micro.immigrants import arrival_cells
from mimac.micro.micro_tally import count_by_age
from mimac.micro.one_year import YearOutcome, run_year
from mimac.micro.persons import Persons, join, join_arrivals
from mimac.micro.shards import Shard, batches
from mimac.model.model import IMMIGRATION


@dataclass(frozen=True)
class Trial:
    """Counts have the shape (events | population at the year's end, cell)."""

    counts: Integers
    stable: Integers
    """The part of `counts` that no multipliers within the widths would change."""
    marginal_persons: Shard
    """The marginal persons, as they were on 1 January or on arrival."""

    @property
    def marginal_count(self) -> int:
        """The number of marginal residents and immigrants."""
        return self.marginal_persons.residents.size + self.marginal_persons.immigrants.persons.size


def run_trial(
    shard: Shard, compiled: CompiledModel, year: int, multipliers: Floats, widths: Floats
) -> Trial:
    """Try a year at `multipliers`, each of which may still move by its width.

    The shard must hold only that year's immigrants.
    """
    counts = np.zeros((2, 2, compiled.cells.size), np.int64)
    residents, immigrants = [], []
    for batch in batches(shard, growth=1):
        outcome = run_year(compiled, year, *batch, multipliers, widths)
        marginal, candidates = _marginal(outcome)
        counts += _count_separately(outcome, compiled, marginal)
        residents.append(marginal[: outcome.residents])
        immigrants.append(candidates)
    marginal_persons = Shard(
        shard.residents.take(np.flatnonzero(np.concatenate(residents))),
        shard.immigrants.take(np.flatnonzero(np.concatenate(immigrants))),
    )
    return Trial(counts.sum(axis=0), counts[0], marginal_persons)


def _marginal(outcome: YearOutcome) -> tuple[Mask, Mask]:
    """Which of the year's persons are marginal, and which of its candidate immigrants."""
    # A candidate is marginal with all their copies, and a newborn with their family.
    marginal, candidates = outcome.marginal.copy(), outcome.immigrants.marginal.copy()
    copies, sources = slice(outcome.residents, outcome.first_newborn), outcome.immigrants.sources
    candidates[sources[marginal[copies]]] = True
    marginal[copies] = candidates[sources]
    marginal[outcome.residents :] = marginal[outcome.entrants["family"]]
    return marginal, candidates


def count_cells(outcome: YearOutcome, compiled: CompiledModel) -> Integers:
    """A year's counts."""
    return _count_separately(outcome, compiled, np.zeros(outcome.persons.size, np.bool_))[0]


def merge_trials(trials: Sequence[Trial]) -> Trial:
    """The trial of all shards together."""
    residents, immigrants = zip(*(part.marginal_persons for part in trials), strict=True)
    return Trial(
        np.sum([part.counts for part in trials], axis=0),
        np.sum([part.stable for part in trials], axis=0),
        Shard(join(residents), join_arrivals(immigrants)),
    )


def _count_separately(outcome: YearOutcome, compiled: CompiledModel, chosen: Mask) -> Integers:
    """The counts of those who are not chosen, and of those who are."""
    counts = np.zeros((2, 2, compiled.cells.size), np.int64)
    present = np.ones(len(chosen), np.bool_)
    _count_events(outcome.log.records, chosen, counts, present)
    if IMMIGRATION in compiled.cells.grids:
        side = chosen[outcome.residents : outcome.first_newborn].astype(int)
        cells = arrival_cells(compiled, outcome.immigrants.arrivals, outcome.year)
        np.add.at(counts[:, 0], (side, cells), 1)
    if population_grids(compiled):
        for index, side in enumerate((~chosen, chosen)):
            persons = outcome.persons.take(np.flatnonzero(side & present))
            counts[index, 1] = count_population(persons, compiled, outcome.year + 1)
    return counts


def population_grids(compiled: CompiledModel) -> list[CellGrid]:
    """The grids whose targets are persons at the year's end."""
    return [grid for grid in compiled.cells.grids.values() if grid.at_year_end]


def count_population(persons: Persons, compiled: CompiledModel, year: int) -> Integers:
    """Persons on 1 January in the cells of those grids."""
    counts = np.zeros(compiled.cells.size, np.int64)
    for grid in population_grids(compiled):
        by_age = count_by_age(persons, year, compiled.model.variables, grid.by)
        by_band = np.zeros((len(grid.ages), by_age.shape[1]), np.int64)
        np.add.at(by_band, np.searchsorted(grid.ages, np.arange(len(by_age)), "right") - 1, by_age)
        counts[compiled.cells.spans[grid.event]] = by_band.T.ravel()
    return counts


@kernel
def _count_events(records: NDArray[Any], chosen: Mask, counts: Integers, present: Mask) -> None:
    for record in records:
        counts[np.int64(chosen[record.row]), 0, record.cell] += 1
        present[record.row] = not record.exit
