"""Alignment's steps as tasks, each for a batch of shards.

A shard's step takes milliseconds, so a task for each would keep the scheduler busier than
the workers.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from mimac.alignment import progress
from mimac.alignment.progress import Progress, Shortlist
from mimac.alignment.survey import Survey, merge
from mimac.core import files
from mimac.core.arrays import Integers
from mimac.micro.shards import Recipe
from mimac.micro.tally import Tally, total

T = TypeVar("T")
Outcome = tuple[Tally, Integers]
Summary = tuple[Integers, int]

# More than one, so that the work can still be evened out where a worker is lost or never starts.
BUNDLES_A_THREAD = 2


def deal(items: Sequence[T], threads: int) -> list[Sequence[T]]:
    """Batches filled in turn, since neighbouring shards are alike in cost."""
    count = min(len(items), BUNDLES_A_THREAD * threads)
    return [items[first::count] for first in range(count)]


def begin(recipes: Sequence[Recipe], *common: Any) -> list[Progress]:
    """`progress.begin` for each shard."""
    return [progress.begin(recipe, *common) for recipe in recipes]


def shortlist(shards: Sequence[Progress], *common: Any) -> list[Shortlist]:
    """`progress.shortlist` for each shard."""
    return [progress.shortlist(shard, *common) for shard in shards]


def try_year(shortlists: Sequence[Shortlist], *common: Any) -> Survey:
    """`progress.try_year` for all the shards together."""
    return merge([progress.try_year(listed, *common) for listed in shortlists])


def advance(
    shards: Sequence[Progress], shortlists: Sequence[Shortlist], *common: Any
) -> list[Progress]:
    """`progress.advance` for each shard."""
    return [progress.advance(*own, *common) for own in zip(shards, shortlists, strict=True)]


def save(shards: Sequence[Progress], places: Sequence[str]) -> None:
    """Keep each shard in a file of its own, so that other workers can batch them differently."""
    for place, shard in zip(places, shards, strict=True):
        files.save(place, shard)


def load(places: Sequence[str]) -> list[Progress]:
    """Read back what `save` wrote."""
    return [files.load(place) for place in places]


def outcome_of(shards: Sequence[Progress]) -> Outcome:
    """The part of a step's result that is sent to the client."""
    return add_outcomes([(shard.tally, shard.counts) for shard in shards])


def add_outcomes(outcomes: Sequence[Outcome]) -> Outcome:
    """Several outcomes as one."""
    tallies, counts = zip(*outcomes, strict=True)
    return total(tallies), np.sum(counts, axis=0)


def summary_of(tried: Survey) -> Summary:
    """The part of a trial year that is sent to the client."""
    return tried.counts, tried.pool_size


def add_summaries(summaries: Sequence[Summary]) -> Summary:
    """Several summaries as one."""
    counts, sizes = zip(*summaries, strict=True)
    return np.sum(counts, axis=0), sum(sizes)
