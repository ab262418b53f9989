"""A shard's state during alignment, and the steps of a year. Each is pure, so safe to retry."""

from dataclasses import dataclass

import numpy as np

from mimac.alignment.residents import Chunk, Residents
from mimac.alignment.trial import Trial, count_cells, count_population, population_grids, run_trial
from mimac.core.arrays import Floats, Integers
from mimac.micro.compiled_model import CompiledModel
from mimac.micro.micro_tally import MicroTally, TallyCoder, add_tallies
from mimac.micro.one_year import run_year, survivors
from mimac.micro.persons import Arrivals
from mimac.micro.shards import Shard, ShardSpec, batches, make_shard


@dataclass(frozen=True)
class ShardState:
    """A shard on 1 January, with the tally and the cell counts of the step that led there."""

    residents: Residents
    immigrants: Arrivals
    tally: MicroTally
    counts: Integers


@dataclass(frozen=True)
class ActivePersons:
    """The persons of a shard who may have an event in a year, with multipliers up to `highest`."""

    highest: Floats
    rows: list[Integers]
    shard: Shard
    others: Integers
    """The cell counts of everybody else, which no such multipliers change."""


def begin(spec: ShardSpec, compiled: CompiledModel, coder: TallyCoder) -> ShardState:
    """A shard on the projection's first day."""
    residents, immigrants = make_shard(spec, compiled)
    tally = coder.census(residents, compiled.model.start)
    counts = np.zeros((2, compiled.cells.size), int)
    return ShardState(Residents((Chunk.complete(residents),)), immigrants, tally, counts)


def select_active(
    state: ShardState, compiled: CompiledModel, year: int, highest: Floats
) -> ActivePersons:
    """Select the year's active persons. This is the only step that reads every resident."""
    rows = state.residents.active_rows(compiled, year, highest)
    shard = Shard(state.residents.take(rows), state.immigrants.during(year))
    others = np.zeros((2, compiled.cells.size), np.int64)
    if population_grids(compiled):
        others[1] -= count_population(shard.residents, compiled, year + 1)
        for persons, removed in state.residents.chunks:
            others[1] += count_population(persons, compiled, year + 1)
            others[1] -= count_population(persons.take(np.flatnonzero(removed)), compiled, year + 1)
    return ActivePersons(highest, rows, shard, others)


def try_year(
    active: ActivePersons, compiled: CompiledModel, year: int, multipliers: Floats, widths: Floats
) -> Trial:
    """Run a trial of the coming year."""
    trial = run_trial(active.shard, compiled, year, multipliers, widths)
    return Trial(trial.counts + active.others, trial.stable + active.others, trial.marginal_persons)


def advance(
    state: ShardState,
    active: ActivePersons,
    compiled: CompiledModel,
    coder: TallyCoder,
    year: int,
    multipliers: Floats,
) -> ShardState:
    """The shard on the next 1 January."""
    if (multipliers > active.highest).any():
        active = select_active(state, compiled, year, multipliers)
    counts, survived = active.others.copy(), []
    tallies = [coder.aged_census(state.tally, without=active.shard.residents, year=year + 1)]
    for residents, candidates in batches(active.shard, growth=1):
        outcome = run_year(compiled, year, residents, candidates, multipliers)
        counts += count_cells(outcome, compiled)
        tallies.append(coder.events(outcome))
        survived.append(survivors(outcome))
        tallies.append(coder.census(survived[-1], year + 1))
    updated = state.residents.replace(active.rows, survived)
    return ShardState(updated, state.immigrants, add_tallies(tallies), counts)
