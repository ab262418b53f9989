"""A shard's residents, in chunks that are shared from one year to the next.

A task may not change its arguments, and few persons have an event in a year. Those who may are
marked as removed from their chunk and copied to a new one. The others are not copied.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mimac.core.arrays import Floats, Integers, Mask
from mimac.micro.compiled_model import CompiledModel
from mimac.micro.one_year import may_have_events
from mimac.micro.persons import Persons, join
from mimac.micro.shards import BATCH_SIZE

# A chunk is compacted once it has lost more than this share of its persons, or is too small.
MAX_REMOVED_SHARE = 0.25
MIN_CHUNK_SIZE = BATCH_SIZE // 8


class Chunk(NamedTuple):
    """Persons, and which of them have been removed."""

    persons: Persons
    removed: Mask

    @classmethod
    def complete(cls, persons: Persons) -> Chunk:
        """A chunk with nobody removed."""
        return cls(persons, np.zeros(persons.size, np.bool_))


@dataclass(frozen=True)
class Residents:
    """There is at least one chunk, perhaps empty. Rows are given as one array for each chunk."""

    chunks: tuple[Chunk, ...]

    def active_rows(self, compiled: CompiledModel, year: int, highest: Floats) -> list[Integers]:
        """The rows of all who may have an event with multipliers up to `highest`."""
        active = may_have_events(compiled, year, [chunk.persons for chunk in self.chunks], highest)
        return [rows[~chunk.removed[rows]] for chunk, rows in zip(self.chunks, active, strict=True)]

    def take(self, rows: Sequence[Integers]) -> Persons:
        """A copy of some residents."""
        parts = zip(self.chunks, rows, strict=True)
        return join([chunk.persons.take(part) for chunk, part in parts])

    def replace(self, rows: Sequence[Integers], added: Sequence[Persons]) -> Residents:
        """These residents without those in `rows`, and with the `added` persons."""
        kept, pending = [], list(added)
        for (persons, removed), part in zip(self.chunks, rows, strict=True):
            removed = removed.copy()
            removed[part] = True
            left = persons.size - np.count_nonzero(removed)
            if left >= max((1 - MAX_REMOVED_SHARE) * persons.size, MIN_CHUNK_SIZE):
                kept.append(Chunk(persons, removed))
            else:
                stay = np.flatnonzero(~removed)
                starts = range(0, left, BATCH_SIZE)
                pending += [persons.take(stay[at : at + BATCH_SIZE]) for at in starts]
        return Residents((*kept, *_chunks(pending)))


def _chunks(pending: Sequence[Persons]) -> Iterator[Chunk]:
    waiting: list[Persons] = []
    for persons in pending:
        if sum(part.size for part in waiting) >= BATCH_SIZE // 2:
            yield Chunk.complete(join(waiting))
            waiting = []
        waiting.append(persons)
    yield Chunk.complete(join(waiting))
