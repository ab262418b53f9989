"""A shard's state during alignment, and the steps of a year. Each is pure, so safe to retry."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mimac.alignment.roll import Chunk, Residents
from mimac.alignment.survey import (
    Survey,
    count_cells,
    count_population,
    population_grids,
    run_trial,
)
from mimac.core.arrays import Floats, Integers
from mimac.micro.hazards import Plan
from mimac.micro.persons import Arrivals
from mimac.micro.shards import Recipe, Shard, batches, make_shard
from mimac.micro.tally import Ledger, Tally, total
from mimac.micro.year import run_year, survivors


@dataclass(frozen=True)
class Progress:
    """A shard on 1 January, with the tally and the cell counts of the step that led there."""

    residents: Residents
    immigrants: Arrivals
    tally: Tally
    counts: Integers


@dataclass(frozen=True)
class Shortlist:
    """The persons of a shard who may have an event in a year, with multipliers up to `highest`."""

    highest: Floats
    rows: list[Integers]
    shard: Shard
    others: Integers
    """The cell counts of everybody else, which no such multipliers change."""


def begin(recipe: Recipe, plan: Plan, ledger: Ledger) -> Progress:
    """A shard on the projection's first day."""
    residents, immigrants = make_shard(recipe, plan)
    tally, counts = ledger.census(residents, plan.model.start), np.zeros((2, plan.cells.size), int)
    return Progress(Residents((Chunk.of(residents),)), immigrants, tally, counts)


def shortlist(state: Progress, plan: Plan, year: int, highest: Floats) -> Shortlist:
    """Select the year's active persons. This is the only step that reads every resident."""
    rows = state.residents.active_rows(plan, year, highest)
    shard = Shard(state.residents.take(rows), state.immigrants.during(year))
    others = np.zeros((2, plan.cells.size), np.int64)
    if population_grids(plan):
        others[1] -= count_population(shard.residents, plan, year + 1)
        for persons, removed in state.residents.chunks:
            others[1] += count_population(persons, plan, year + 1)
            others[1] -= count_population(persons.take(np.flatnonzero(removed)), plan, year + 1)
    return Shortlist(highest, rows, shard, others)


def try_year(
    active: Shortlist, plan: Plan, year: int, multipliers: Floats, widths: Floats
) -> Survey:
    """Run a trial of the coming year."""
    trial = run_trial(active.shard, plan, year, multipliers, widths)
    return Survey(trial.counts + active.others, trial.stable + active.others, trial.pool)


def advance(
    state: Progress, active: Shortlist, plan: Plan, ledger: Ledger, year: int, multipliers: Floats
) -> Progress:
    """The shard on the next 1 January."""
    if (multipliers > active.highest).any():
        active = shortlist(state, plan, year, multipliers)
    counts, survived = active.others.copy(), []
    tallies = [ledger.aged_census(state.tally, without=active.shard.residents, year=year + 1)]
    for residents, candidates in batches(active.shard, growth=1):
        outcome = run_year(plan, year, residents, candidates, multipliers)
        counts += count_cells(outcome, plan)
        tallies.append(ledger.events(outcome))
        survived.append(survivors(outcome))
        tallies.append(ledger.census(survived[-1], year + 1))
    updated = state.residents.replace(active.rows, survived)
    return Progress(updated, state.immigrants, total(tallies), counts)
