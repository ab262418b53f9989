"""Take all of a scenario's shards through the years together, aligning each year.

A task works on a batch of shards. One shard's step takes milliseconds, so a task for each would
keep the scheduler busier than the workers.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mimac.alignment import shard_state
from mimac.alignment.multiplier_search import SearchResult, refine
from mimac.alignment.rounds import AlignedYear, align_year
from mimac.alignment.shard_state import ActivePersons, ShardState
from mimac.alignment.targets import Targets, YearTargets
from mimac.alignment.trial import Trial, merge_trials
from mimac.cluster.runner import Runner
from mimac.core import files
from mimac.core.arrays import Floats, Integers
from mimac.micro.compiled_model import CompiledModel
from mimac.micro.micro_tally import MicroTally, add_tallies
from mimac.stages.shared.simulation_jobs import SimulationJob
from mimac.study.simulation import Alignment

# More than one, so that the work can still be evened out where a worker is lost or never starts.
_BATCHES_PER_THREAD = 2

_Outcome = tuple[MicroTally, Integers]
"""The part of a step's result that is sent to the client: its tally and its cell counts."""
_TrialSummary = tuple[Integers, int]
"""The same for a trial: its cell counts and the number of marginal persons."""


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
    """Align every year that is not in the latest checkpoint."""
    model, record = job.model, f"{job.folder}/aligned-years"
    shared = runner.share(compiled), runner.share(job.coder)
    # Batches are filled in turn, since neighbouring shards are alike in cost.
    count = min(len(job.specs), _BATCHES_PER_THREAD * runner.threads())
    specs = [job.specs[first::count] for first in range(count)]

    def checkpoint_files(year: int) -> list[list[str]]:
        """Each shard has its own file, so that a resumed run can batch them differently."""
        return [[f"{job.folder}/shards-{year}/{spec.number}" for spec in batch] for batch in specs]

    if files.exists(record):
        finished: AlignedYears = files.load(record)
        if (resumed := model.start + len(finished.years)) == model.stop:
            return finished
        batches = _submit_each(runner, files.load, checkpoint_files(resumed))
    else:
        batches = _submit_each(runner, shard_state.begin, specs, *shared)
        finished = AlignedYears({}, _reduce(runner, batches, _outcome, _add_outcomes)[0])
    checkpoint, saved_at = model.start + len(finished.years), time.monotonic()
    for year in range(checkpoint, model.stop):
        current = _Year(runner, batches, *shared, year)
        finished.years[year] = align_year(
            current,
            targets.for_year(year),
            max_rounds=section.max_rounds,
            largest=section.max_multiplier,
        )
        batches, finished.tally = current.advanced, add_tallies([finished.tally, current.tally])
        del current
        if year + 1 < model.stop and time.monotonic() - saved_at >= section.checkpoint_seconds:
            urls = checkpoint_files(year + 1)
            runner.gather([runner.submit(_save, *pair) for pair in zip(urls, batches, strict=True)])
            files.save(record, finished)
            # Reading the shards back cuts the chain of tasks that a lost worker would repeat.
            batches = _submit_each(runner, files.load, urls)
            files.remove(f"{job.folder}/shards-{checkpoint}")
            checkpoint, saved_at = year + 1, time.monotonic()
        runner.progress(job.label("Years"), len(finished.years), model.stop - model.start)
    files.save(record, finished)
    files.remove(f"{job.folder}/shards-{checkpoint}")
    return finished


class _Year:
    """Batches of shards on one 1 January. They stay on the workers, which return only summaries."""

    def __init__(self, runner: Runner, batches: list[Any], compiled: Any, coder: Any, year: int):
        self.runner, self.batches, self.compiled, self.coder = runner, batches, compiled, coder
        self.year = year
        self.active_sets: list[Any] = []
        self.trials: list[Any] = []
        self.advanced: list[Any] = []

    def run_trial(self, multipliers: Floats, widths: Floats) -> _TrialSummary:
        self.range = multipliers, widths
        self.active_sets, self.trials, self.advanced = [], [], []
        submit, common = self.runner.submit, (self.compiled, self.year)
        for batch in self.batches:
            active = submit(_each, shard_state.select_active, batch, *common, multipliers + widths)
            self.active_sets.append(active)
            self.trials.append(submit(_try_year, active, *common, *self.range))
        return _reduce(self.runner, self.trials, _trial_summary, _add_trial_summaries)

    def refine(self, target: YearTargets, largest: float) -> SearchResult:
        arguments = (self.trials, self.compiled, self.year, target, *self.range, largest)
        return self.runner.gather([self.runner.submit(refine, *arguments)])[0]

    def advance(self, multipliers: Floats) -> Integers:
        self.trials, common = [], (self.compiled, self.coder, self.year, multipliers)
        self.advanced = [
            self.runner.submit(_advance, batch, active, *common)
            for batch, active in zip(self.batches, self.active_sets, strict=True)
        ]
        self.tally, counts = _reduce(self.runner, self.advanced, _outcome, _add_outcomes)
        return counts


def _submit_each(runner: Runner, step: Any, batches: Sequence[Any], *common: Any) -> list[Any]:
    return [runner.submit(_each, step, batch, *common) for batch in batches]


def _reduce(runner: Runner, handles: list[Any], summarise: Any, add: Any) -> Any:
    """Summarise on the workers and add up in a tree, so one result reaches the client."""
    parts = [runner.submit(summarise, handle) for handle in handles]
    while len(parts) > 1:
        parts = [runner.submit(add, parts[at : at + 64]) for at in range(0, len(parts), 64)]
    return runner.gather(parts)[0]


def _each(step: Callable[..., Any], batch: Sequence[Any], *common: Any) -> list[Any]:
    return [step(shard, *common) for shard in batch]


def _try_year(active_sets: Sequence[ActivePersons], *common: Any) -> Trial:
    return merge_trials(_each(shard_state.try_year, active_sets, *common))


def _advance(
    batch: Sequence[ShardState], active_sets: Sequence[ActivePersons], *common: Any
) -> list[ShardState]:
    return [shard_state.advance(*pair, *common) for pair in zip(batch, active_sets, strict=True)]


def _save(urls: Sequence[str], batch: Sequence[ShardState]) -> None:
    for url, shard in zip(urls, batch, strict=True):
        files.save(url, shard)


def _outcome(batch: Sequence[ShardState]) -> _Outcome:
    return _add_outcomes([(shard.tally, shard.counts) for shard in batch])


def _add_outcomes(outcomes: Sequence[_Outcome]) -> _Outcome:
    tallies, counts = zip(*outcomes, strict=True)
    return add_tallies(tallies), np.sum(counts, axis=0)


def _trial_summary(trial: Trial) -> _TrialSummary:
    return trial.counts, trial.marginal_count


def _add_trial_summaries(summaries: Sequence[_TrialSummary]) -> _TrialSummary:
    counts, sizes = zip(*summaries, strict=True)
    return np.sum(counts, axis=0), sum(sizes)
