"""Alignment's steps as tasks, each for a batch of shards.

A shard's step takes milliseconds, so a task for each would keep the scheduler busier than
the workers.
"""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from mimac.alignment import shard_state
from mimac.alignment.shard_state import ActivePersons, ShardState
from mimac.alignment.trial import Trial, merge_trials
from mimac.core import files
from mimac.core.arrays import Integers
from mimac.micro.micro_tally import MicroTally, add_tallies
from mimac.micro.shards import ShardSpec

T = TypeVar("T")
Outcome = tuple[MicroTally, Integers]
Summary = tuple[Integers, int]

# More than one, so that the work can still be evened out where a worker is lost or never starts.
BATCHES_PER_THREAD = 2


def split_into_batches(items: Sequence[T], threads: int) -> list[Sequence[T]]:
    """Batches filled in turn, since neighbouring shards are alike in cost."""
    count = min(len(items), BATCHES_PER_THREAD * threads)
    return [items[first::count] for first in range(count)]


def begin(specs: Sequence[ShardSpec], *common: Any) -> list[ShardState]:
    """`shard_state.begin` for each shard."""
    return [shard_state.begin(spec, *common) for spec in specs]


def select_active(shards: Sequence[ShardState], *common: Any) -> list[ActivePersons]:
    """`shard_state.select_active` for each shard."""
    return [shard_state.select_active(shard, *common) for shard in shards]


def try_year(active_sets: Sequence[ActivePersons], *common: Any) -> Trial:
    """`shard_state.try_year` for all the shards together."""
    return merge_trials([shard_state.try_year(active, *common) for active in active_sets])


def advance(
    shards: Sequence[ShardState], active_sets: Sequence[ActivePersons], *common: Any
) -> list[ShardState]:
    """`shard_state.advance` for each shard."""
    return [shard_state.advance(*own, *common) for own in zip(shards, active_sets, strict=True)]


def save(shards: Sequence[ShardState], places: Sequence[str]) -> None:
    """Keep each shard in a file of its own, so that other workers can batch them differently."""
    for place, shard in zip(places, shards, strict=True):
        files.save(place, shard)


def load(places: Sequence[str]) -> list[ShardState]:
    """Read back what `save` wrote."""
    return [files.load(place) for place in places]


def outcome_of(shards: Sequence[ShardState]) -> Outcome:
    """The part of a step's result that is sent to the client."""
    return add_outcomes([(shard.tally, shard.counts) for shard in shards])


def add_outcomes(outcomes: Sequence[Outcome]) -> Outcome:
    """Several outcomes as one."""
    tallies, counts = zip(*outcomes, strict=True)
    return add_tallies(tallies), np.sum(counts, axis=0)


def summary_of(trial: Trial) -> Summary:
    """The part of a trial year that is sent to the client."""
    return trial.counts, trial.pool_size


def add_summaries(summaries: Sequence[Summary]) -> Summary:
    """Several summaries as one."""
    counts, sizes = zip(*summaries, strict=True)
    return np.sum(counts, axis=0), sum(sizes)
