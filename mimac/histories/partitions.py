"""Checked histories on disk, in partitions by birth cohort."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core import files
from mimac.core.arrays import Integers
from mimac.core.ticks import MISSING
from mimac.histories.catalogue import Catalogue
from mimac.histories.episodes import Episodes
from mimac.histories.spans import ANY_WORD, Narrow, Span, widen

PART_EPISODES = 1 << 19
BUCKETS_A_PART = 8


class Stored(NamedTuple):
    """One bucket's file: whole columns one after another, each in order of cohort."""

    url: str
    columns: Mapping[str, tuple[int, Span, np.dtype[Any]]]
    """Each column's offset, its span, and its type before it was narrowed."""

    def read_into(self, name: str, first: int, values: NDArray[Any]) -> None:
        """Fill `values` from a column, beginning at the episode `first`."""
        if name not in self.columns:
            values[:] = MISSING
            return
        offset, span, _ = self.columns[name]
        steps = values if span == ANY_WORD else np.empty(len(values), span.word)
        files.read_into(self.url, offset + first * steps.itemsize, steps)
        if span != ANY_WORD:
            widen(steps, span, values)


def store(url: str, columns: Iterable[tuple[str, Narrow]]) -> Stored:
    """Write a bucket's columns."""
    places = {}
    with files.write_atomically(url) as file:
        for name, column in columns:
            places[name] = (file.tell(), column.span, column.kind)
            file.write(column.steps.data)
    return Stored(url, places)


@dataclass(frozen=True)
class Part:
    """Some birth cohorts, of the persons whose ids fall in some buckets."""

    catalogue: Catalogue
    runs: tuple[tuple[Stored, int, int], ...]
    """Each bucket, with the first episode and the number of them."""

    def load(self, **options: Any) -> Episodes:
        """One process's episodes. The options are those of `Catalogue.load`."""
        return self.catalogue.load(self._fetch, **options)

    def _fetch(self, name: str) -> NDArray[Any]:
        columns = self.runs[0][0].columns
        kind = columns[name][2] if name in columns else np.int64
        values, filled = np.empty(sum(count for *_, count in self.runs), kind), 0
        for stored, first, count in self.runs:
            stored.read_into(name, first, values[filled : filled + count])
            filled += count
        return values


def cut(catalogue: Catalogue, buckets: Sequence[tuple[Stored, Integers]]) -> list[Part]:
    """Parts of about equal size, from each bucket's count of episodes by cohort."""
    parts = []
    for at in range(0, len(buckets), BUCKETS_A_PART):
        group = buckets[at : at + BUCKETS_A_PART]
        offsets = np.cumsum([[0, *counts] for _, counts in group], axis=1)
        reached = offsets.sum(axis=0)
        if np.diff(reached).max() > 2 * PART_EPISODES:
            # One cohort is too large, or there are no dates of birth: the buckets split it.
            parts += [Part(catalogue, ((stored, 0, int(of.sum())),)) for stored, of in group]
            continue
        marks = np.linspace(0, reached[-1], -(-reached[-1] // PART_EPISODES) + 1)
        edges = np.unique(np.searchsorted(reached, marks))
        for lower, upper in pairwise(edges):
            runs = zip(group, offsets[:, lower].tolist(), offsets[:, upper].tolist(), strict=True)
            parts.append(Part(catalogue, tuple((of[0], a, b - a) for of, a, b in runs if b > a)))
    return [part for part in parts if part.runs and part.runs[0][2]]


@dataclass(frozen=True)
class Partitions:
    """The histories stage's product."""

    catalogue: Catalogue
    parts: list[Part]
    persons: int
    rows: int
    """Episodes."""

    @property
    def panel(self) -> bool:
        """Whether episodes run from wave to wave, with no exact times of moves."""
        return self.catalogue.panel

    def states(self, variable: str | None = None) -> tuple[str, ...]:
        """The states of one process."""
        return self.catalogue.states(variable)

    def labels(self, attribute: str) -> tuple[str, ...]:
        """An attribute's categories."""
        return self.catalogue.labels(attribute)
