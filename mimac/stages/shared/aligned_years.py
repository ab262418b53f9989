"""Take all of a scenario's shards through the years together, aligning each year."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mimac.alignment.rounds import Aligned, align_year
from mimac.alignment.search import Solution, refine
from mimac.alignment.targets import Goal, Targets
from mimac.cluster.runner import Runner
from mimac.core import files
from mimac.core.arrays import Floats, Integers
from mimac.micro.hazards import Plan
from mimac.micro.shards import Recipe
from mimac.micro.tally import Tally, total
from mimac.stages.shared import shard_batches
from mimac.stages.shared.simulation_jobs import Job
from mimac.study.simulation import Alignment


class _Year:
    """Batches of shards on one 1 January. They stay on the workers, which return only summaries."""

    def __init__(self, runner: Runner, shards: list[Any], plan: Any, ledger: Any, year: int):
        self.runner, self.shards, self.plan, self.ledger = runner, shards, plan, ledger
        self.year = year
        self.shortlists: list[Any] = []
        self.surveys: list[Any] = []
        self.advanced: list[Any] = []

    def survey(self, multipliers: Floats, widths: Floats) -> tuple[Integers, int]:
        self.range = multipliers, widths
        self.shortlists, self.surveys, self.advanced = [], [], []
        submit, common = self.runner.submit, (self.plan, self.year)
        for shard in self.shards:
            self.shortlists.append(
                submit(shard_batches.shortlist, shard, *common, multipliers + widths)
            )
            self.surveys.append(
                submit(shard_batches.try_year, self.shortlists[-1], *common, *self.range)
            )
        return _folded(
            self.runner, self.surveys, shard_batches.summary_of, shard_batches.add_summaries
        )

    def refine(self, goal: Goal, largest: float) -> Solution:
        arguments = (self.surveys, self.plan, self.year, goal, *self.range, largest)
        return self.runner.gather([self.runner.submit(refine, *arguments)])[0]

    def advance(self, multipliers: Floats) -> Integers:
        self.surveys, common = [], (self.plan, self.ledger, self.year, multipliers)
        self.advanced = [
            self.runner.submit(shard_batches.advance, shard, listed, *common)
            for shard, listed in zip(self.shards, self.shortlists, strict=True)
        ]
        self.tally, counts = _outcome(self.runner, self.advanced)
        return counts


def _folded(runner: Runner, handles: list[Any], summarise: Any, add: Any) -> Any:
    """Summarise on the workers and add up in a tree, so one result reaches the client."""
    parts = [runner.submit(summarise, handle) for handle in handles]
    while len(parts) > 1:
        parts = [runner.submit(add, parts[at : at + 64]) for at in range(0, len(parts), 64)]
    return runner.gather(parts)[0]


def _outcome(runner: Runner, shards: list[Any]) -> tuple[Tally, Integers]:
    return _folded(runner, shards, shard_batches.outcome_of, shard_batches.add_outcomes)


@dataclass
class Journal:
    """The years that are done. A checkpoint is this and the shards on the next 1 January."""

    years: dict[int, Aligned]
    tally: Tally

    @property
    def multipliers(self) -> dict[int, Floats]:
        """Each year's multipliers."""
        return {year: aligned.multipliers for year, aligned in self.years.items()}


def align_shards(
    runner: Runner, job: Job, plan: Plan, targets: Targets, section: Alignment
) -> Journal:
    """Align every year that the latest checkpoint does not hold."""
    model, saved = job.model, f"{job.folder}/journal"
    shared = runner.share(plan), runner.share(job.ledger)
    dealt = shard_batches.deal(job.recipes, runner.threads())
    if files.exists(saved):
        journal: Journal = files.load(saved)
        resumed = model.start + len(journal.years)
        shards = _restore(runner, _places(job, dealt, resumed)) if resumed < model.stop else []
    else:
        shards = [runner.submit(shard_batches.begin, recipes, *shared) for recipes in dealt]
        journal = Journal({}, _outcome(runner, shards)[0])
    checkpoint, saved_at = model.start + len(journal.years), time.monotonic()
    for year in range(checkpoint, model.stop):
        current = _Year(runner, shards, *shared, year)
        journal.years[year] = align_year(
            current,
            targets.goal(year),
            max_rounds=section.max_rounds,
            largest=section.max_multiplier,
        )
        shards, journal.tally = current.advanced, total([journal.tally, current.tally])
        del current
        if year + 1 < model.stop and time.monotonic() - saved_at >= section.checkpoint_seconds:
            places = _places(job, dealt, year + 1)
            runner.gather(
                [
                    runner.submit(shard_batches.save, *pair)
                    for pair in zip(shards, places, strict=True)
                ]
            )
            files.save(saved, journal)
            # Reading the shards back cuts the chain of tasks that a lost worker would repeat.
            shards = _restore(runner, places)
            files.remove(f"{job.folder}/shards-{checkpoint}")
            checkpoint, saved_at = year + 1, time.monotonic()
        runner.progress(job.label("Years"), len(journal.years), model.stop - model.start)
    files.save(saved, journal)
    files.remove(f"{job.folder}/shards-{checkpoint}")
    return journal


def _places(job: Job, dealt: list[Sequence[Recipe]], year: int) -> list[list[str]]:
    folder = f"{job.folder}/shards-{year}"
    return [[f"{folder}/{recipe.number}" for recipe in recipes] for recipes in dealt]


def _restore(runner: Runner, places: list[list[str]]) -> list[Any]:
    return [runner.submit(shard_batches.load, own) for own in places]
