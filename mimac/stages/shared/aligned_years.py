"""Take all of a scenario's shards through the years together, aligning each year."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mimac.alignment.multiplier_search import SearchResult, refine
from mimac.alignment.rounds import AlignedYear, align_year
from mimac.alignment.targets import Goal, Targets
from mimac.cluster.runner import Runner
from mimac.core import files
from mimac.core.arrays import Floats, Integers
from mimac.micro.compiled_model import CompiledModel
from mimac.micro.micro_tally import MicroTally, add_tallies
from mimac.micro.shards import ShardSpec
from mimac.stages.shared import shard_batches
from mimac.stages.shared.simulation_jobs import SimulationJob
from mimac.study.simulation import Alignment


class _Year:
    """Batches of shards on one 1 January. They stay on the workers, which return only summaries."""

    def __init__(self, runner: Runner, shards: list[Any], compiled: Any, coder: Any, year: int):
        self.runner, self.shards, self.compiled, self.coder = runner, shards, compiled, coder
        self.year = year
        self.active_sets: list[Any] = []
        self.trials: list[Any] = []
        self.advanced: list[Any] = []

    def run_trial(self, multipliers: Floats, widths: Floats) -> tuple[Integers, int]:
        self.range = multipliers, widths
        self.active_sets, self.trials, self.advanced = [], [], []
        submit, common = self.runner.submit, (self.compiled, self.year)
        for shard in self.shards:
            self.active_sets.append(
                submit(shard_batches.select_active, shard, *common, multipliers + widths)
            )
            self.trials.append(
                submit(shard_batches.try_year, self.active_sets[-1], *common, *self.range)
            )
        return _reduce(
            self.runner, self.trials, shard_batches.summary_of, shard_batches.add_summaries
        )

    def refine(self, goal: Goal, largest: float) -> SearchResult:
        arguments = (self.trials, self.compiled, self.year, goal, *self.range, largest)
        return self.runner.gather([self.runner.submit(refine, *arguments)])[0]

    def advance(self, multipliers: Floats) -> Integers:
        self.trials, common = [], (self.compiled, self.coder, self.year, multipliers)
        self.advanced = [
            self.runner.submit(shard_batches.advance, shard, active, *common)
            for shard, active in zip(self.shards, self.active_sets, strict=True)
        ]
        self.tally, counts = _outcome(self.runner, self.advanced)
        return counts


def _reduce(runner: Runner, handles: list[Any], summarise: Any, add: Any) -> Any:
    """Summarise on the workers and add up in a tree, so one result reaches the client."""
    parts = [runner.submit(summarise, handle) for handle in handles]
    while len(parts) > 1:
        parts = [runner.submit(add, parts[at : at + 64]) for at in range(0, len(parts), 64)]
    return runner.gather(parts)[0]


def _outcome(runner: Runner, shards: list[Any]) -> tuple[MicroTally, Integers]:
    return _reduce(runner, shards, shard_batches.outcome_of, shard_batches.add_outcomes)


@dataclass
class AlignedYears:
    """The years that are done. A checkpoint is this and the shards on the next 1 January."""

    years: dict[int, AlignedYear]
    tally: MicroTally

    @property
    def multipliers(self) -> dict[int, Floats]:
        """Each year's multipliers."""
        return {year: aligned.multipliers for year, aligned in self.years.items()}


def align_shards(
    runner: Runner,
    job: SimulationJob,
    compiled: CompiledModel,
    targets: Targets,
    section: Alignment,
) -> AlignedYears:
    """Align every year that the latest checkpoint does not hold."""
    model, saved = job.model, f"{job.folder}/journal"
    shared = runner.share(compiled), runner.share(job.coder)
    batches = shard_batches.split_into_batches(job.specs, runner.threads())
    if files.exists(saved):
        finished: AlignedYears = files.load(saved)
        resumed = model.start + len(finished.years)
        shards = (
            _restore(runner, _checkpoint_files(job, batches, resumed))
            if resumed < model.stop
            else []
        )
    else:
        shards = [runner.submit(shard_batches.begin, specs, *shared) for specs in batches]
        finished = AlignedYears({}, _outcome(runner, shards)[0])
    checkpoint, saved_at = model.start + len(finished.years), time.monotonic()
    for year in range(checkpoint, model.stop):
        current = _Year(runner, shards, *shared, year)
        finished.years[year] = align_year(
            current,
            targets.goal(year),
            max_rounds=section.max_rounds,
            largest=section.max_multiplier,
        )
        shards, finished.tally = current.advanced, add_tallies([finished.tally, current.tally])
        del current
        if year + 1 < model.stop and time.monotonic() - saved_at >= section.checkpoint_seconds:
            places = _checkpoint_files(job, batches, year + 1)
            runner.gather(
                [
                    runner.submit(shard_batches.save, *pair)
                    for pair in zip(shards, places, strict=True)
                ]
            )
            files.save(saved, finished)
            # Reading the shards back cuts the chain of tasks that a lost worker would repeat.
            shards = _restore(runner, places)
            files.remove(f"{job.folder}/shards-{checkpoint}")
            checkpoint, saved_at = year + 1, time.monotonic()
        runner.progress(job.label("Years"), len(finished.years), model.stop - model.start)
    files.save(saved, finished)
    files.remove(f"{job.folder}/shards-{checkpoint}")
    return finished


def _checkpoint_files(
    job: SimulationJob, batches: list[Sequence[ShardSpec]], year: int
) -> list[list[str]]:
    folder = f"{job.folder}/shards-{year}"
    return [[f"{folder}/{spec.number}" for spec in specs] for specs in batches]


def _restore(runner: Runner, places: list[list[str]]) -> list[Any]:
    return [runner.submit(shard_batches.load, own) for own in places]
