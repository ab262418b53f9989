"""Checked histories on disk, in partitions by birth cohort."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core import files
from mimac.core.arrays import Integers
from mimac.core.ticks import MISSING
from mimac.histories.compact_columns import FULL_RANGE, CompactColumn, ValueRange, expand
from mimac.histories.episodes import Episodes
from mimac.histories.metadata import HistoryMetadata

PARTITION_EPISODES = 1 << 19
BUCKETS_PER_PARTITION = 8


class BucketFile(NamedTuple):
    """One bucket's file: whole columns one after another, each in order of cohort."""

    url: str
    columns: Mapping[str, tuple[int, ValueRange, np.dtype[Any]]]
    """Each column's offset in the file, its range, and its type before it was compacted."""

    def read_into(self, name: str, first: int, values: NDArray[Any]) -> None:
        """Fill `values` from a column, beginning at the episode `first`."""
        if name not in self.columns:
            values[:] = MISSING
            return
        offset, extent, _ = self.columns[name]
        steps = values if extent == FULL_RANGE else np.empty(len(values), extent.word)
        files.read_into(self.url, offset + first * steps.itemsize, steps)
        if extent != FULL_RANGE:
            expand(steps, extent, values)


def write_bucket(url: str, columns: Iterable[tuple[str, CompactColumn]]) -> BucketFile:
    """Write a bucket's columns."""
    places = {}
    with files.write_atomically(url) as file:
        for name, column in columns:
            places[name] = (file.tell(), column.extent, column.dtype)
            file.write(column.steps.data)
    return BucketFile(url, places)


@dataclass(frozen=True)
class Partition:
    """Some birth cohorts of the persons in some buckets."""

    metadata: HistoryMetadata
    segments: tuple[tuple[BucketFile, int, int], ...]
    """For each bucket: its file, the first episode to read, and the number of episodes."""

    def load(self, **options: Any) -> Episodes:
        """One variable's episodes. The options are those of `HistoryMetadata.load`."""
        return self.metadata.load(self._fetch, **options)

    def _fetch(self, name: str) -> NDArray[Any]:
        columns = self.segments[0][0].columns
        dtype = columns[name][2] if name in columns else np.int64
        values, filled = np.empty(sum(count for *_, count in self.segments), dtype), 0
        for file, first, count in self.segments:
            file.read_into(name, first, values[filled : filled + count])
            filled += count
        return values


def make_partitions(
    metadata: HistoryMetadata, buckets: Sequence[tuple[BucketFile, Integers]]
) -> list[Partition]:
    """Partitions of about equal size, from each bucket's count of episodes by cohort."""
    parts = []
    for at in range(0, len(buckets), BUCKETS_PER_PARTITION):
        group = buckets[at : at + BUCKETS_PER_PARTITION]
        offsets = np.cumsum([[0, *counts] for _, counts in group], axis=1)
        cumulative = offsets.sum(axis=0)
        if np.diff(cumulative).max() > 2 * PARTITION_EPISODES:
            # One cohort is too large, or there are no dates of birth. Split by bucket instead.
            parts += [Partition(metadata, ((file, 0, int(n.sum())),)) for file, n in group]
            continue
        targets = np.linspace(0, cumulative[-1], -(-cumulative[-1] // PARTITION_EPISODES) + 1)
        edges = np.unique(np.searchsorted(cumulative, targets))
        for lower, upper in pairwise(edges):
            bounds = zip(group, offsets[:, [lower, upper]].tolist(), strict=True)
            segments = tuple((file, a, b - a) for (file, _), (a, b) in bounds if b > a)
            parts.append(Partition(metadata, segments))
    return [part for part in parts if part.segments and part.segments[0][2]]


@dataclass(frozen=True)
class Partitions:
    """The histories stage's product."""

    metadata: HistoryMetadata
    parts: list[Partition]
    persons: int
    rows: int
    """The number of episodes."""
