"""A shard from one 1 January to the next. Each step is a pure function, safe to run twice."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mimac.alignment.survey import Survey, count, survey
from mimac.core.arrays import Floats, Integers
from mimac.micro.hazards import Plan
from mimac.micro.shards import Recipe, Shard, make_shard
from mimac.micro.tally import Ledger, Tally, total
from mimac.micro.year import move_on, run_year


@dataclass(frozen=True)
class Progress:
    """A shard on 1 January, with the tally and the cell counts of the step that led there."""

    shard: Shard
    tally: Tally
    counts: Integers


def begin(recipe: Recipe, plan: Plan, ledger: Ledger) -> Progress:
    """A shard on the projection's first day."""
    shard = make_shard(recipe, plan)
    counts = np.zeros((2, plan.cells.size), np.int64)
    return Progress(shard, ledger.census(shard.residents, plan.model.start), counts)


def try_year(
    progress: Progress, plan: Plan, year: int, multipliers: Floats, widths: Floats
) -> Survey:
    """Survey the coming year."""
    return survey(progress.shard, plan, year, multipliers, widths)


def advance(
    progress: Progress, plan: Plan, ledger: Ledger, year: int, multipliers: Floats
) -> Progress:
    """The shard a year on."""
    residents, immigrants = progress.shard
    lived = run_year(plan, year, residents, immigrants.during(year), multipliers)
    counts = count(lived, residents, plan)
    residents = move_on(residents.copy(slice(None), lived.persons.size - len(lived.rows)), lived)
    tally = total([ledger.events(lived), ledger.census(residents, year + 1)])
    return Progress(Shard(residents, immigrants), tally, counts)


def outcome_of(progress: Progress) -> tuple[Tally, Integers]:
    """All of a step that travels to the client."""
    return progress.tally, progress.counts


def summary_of(tried: Survey) -> tuple[Integers, int]:
    """All of a survey that travels to the client."""
    return tried.counts, tried.pool_size


def add_outcomes(outcomes: list[tuple[Tally, Integers]]) -> tuple[Tally, Integers]:
    """Several shards' outcomes as one."""
    tallies, counts = zip(*outcomes, strict=True)
    return total(tallies), np.sum(counts, axis=0)


def add_summaries(summaries: list[tuple[Integers, int]]) -> tuple[Integers, int]:
    """Several shards' summaries as one."""
    counts, sizes = zip(*summaries, strict=True)
    return np.sum(counts, axis=0), sum(sizes)
