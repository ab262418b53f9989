"""A shard from one 1 January to the next. Each step is a pure function, safe to run twice."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mimac.alignment.roll import Page, Roll
from mimac.alignment.survey import Survey, count, count_population, population_grids, survey
from mimac.core.arrays import Floats, Integers
from mimac.micro.hazards import Plan
from mimac.micro.persons import Arrivals
from mimac.micro.shards import Recipe, Shard, batches, make_shard
from mimac.micro.tally import Ledger, Tally, total
from mimac.micro.year import run_year, survivors


@dataclass(frozen=True)
class Progress:
    """A shard on 1 January, with the tally and the cell counts of the step that led there."""

    roll: Roll
    immigrants: Arrivals
    tally: Tally
    counts: Integers


@dataclass(frozen=True)
class Shortlist:
    """All of a shard to whom anything can happen in a year, with multipliers up to `highest`."""

    highest: Floats
    rows: list[Integers]
    shard: Shard
    others: Integers
    """The cell counts of everybody else, which no such multipliers change."""


def begin(recipe: Recipe, plan: Plan, ledger: Ledger) -> Progress:
    """A shard on the projection's first day."""
    residents, immigrants = make_shard(recipe, plan)
    tally, counts = ledger.census(residents, plan.model.start), np.zeros((2, plan.cells.size), int)
    return Progress(Roll((Page.of(residents),)), immigrants, tally, counts)


def shortlist(progress: Progress, plan: Plan, year: int, highest: Floats) -> Shortlist:
    """Screen the coming year. It is the only step that looks at every resident."""
    rows = progress.roll.screen(plan, year, highest)
    shard = Shard(progress.roll.take(rows), progress.immigrants.during(year))
    others = np.zeros((2, plan.cells.size), np.int64)
    if population_grids(plan):
        others[1] -= count_population(shard.residents, plan, year + 1)
        for persons, struck in progress.roll.pages:
            others[1] += count_population(persons, plan, year + 1)
            others[1] -= count_population(persons.take(np.flatnonzero(struck)), plan, year + 1)
    return Shortlist(highest, rows, shard, others)


def try_year(
    listed: Shortlist, plan: Plan, year: int, multipliers: Floats, widths: Floats
) -> Survey:
    """Survey the coming year."""
    tried = survey(listed.shard, plan, year, multipliers, widths)
    return replace(
        tried, counts=tried.counts + listed.others, settled=tried.settled + listed.others
    )


def advance(
    progress: Progress,
    listed: Shortlist,
    plan: Plan,
    ledger: Ledger,
    year: int,
    multipliers: Floats,
) -> Progress:
    """The shard a year on."""
    if (multipliers > listed.highest).any():
        listed = shortlist(progress, plan, year, multipliers)
    counts, entered = listed.others.copy(), []
    tallies = [ledger.a_year_on(progress.tally, without=listed.shard.residents, year=year + 1)]
    for residents, candidates in batches(listed.shard, growth=1):
        lived = run_year(plan, year, residents, candidates, multipliers)
        counts += count(lived, plan)
        tallies.append(ledger.events(lived))
        entered.append(survivors(lived))
        tallies.append(ledger.census(entered[-1], year + 1))
    roll = progress.roll.replace(listed.rows, entered)
    return Progress(roll, progress.immigrants, total(tallies), counts)
