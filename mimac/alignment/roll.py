"""A shard's residents, held so that one year shares most of its memory with the next.

A task may not change its arguments, and few persons have an event in a year. Those few are struck
off the page that they are on and entered on a new one, and the pages themselves are not copied.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mimac.core.arrays import Floats, Integers, Mask
from mimac.micro.hazards import Plan
from mimac.micro.persons import Persons, join
from mimac.micro.shards import BATCH
from mimac.micro.year import may_have_events

# A page is written afresh once it has lost this share of its persons, or has this few left.
WORN_SHARE = 0.25
FEWEST = BATCH // 8


class Page(NamedTuple):
    """Persons, and which of them have been struck off."""

    persons: Persons
    struck: Mask

    @classmethod
    def of(cls, persons: Persons) -> Page:
        """A new page."""
        return cls(persons, np.zeros(persons.size, np.bool_))


@dataclass(frozen=True)
class Roll:
    """There is always a page, if only an empty one. Rows are given as one array for each page."""

    pages: tuple[Page, ...]

    def screen(self, plan: Plan, year: int, highest: Floats) -> list[Integers]:
        """The rows of all who have an event under some multipliers up to `highest`."""
        found = may_have_events(plan, year, [page.persons for page in self.pages], highest)
        return [rows[~page.struck[rows]] for page, rows in zip(self.pages, found, strict=True)]

    def take(self, rows: Sequence[Integers]) -> Persons:
        """A copy of some residents."""
        return join([page.persons.take(own) for page, own in zip(self.pages, rows, strict=True)])

    def replace(self, rows: Sequence[Integers], entered: Sequence[Persons]) -> Roll:
        """The roll with some residents struck off, and others entered."""
        kept, loose = [], list(entered)
        for (persons, struck), own in zip(self.pages, rows, strict=True):
            struck = struck.copy()
            struck[own] = True
            left = persons.size - np.count_nonzero(struck)
            if left >= max((1 - WORN_SHARE) * persons.size, FEWEST):
                kept.append(Page(persons, struck))
            else:
                stay = np.flatnonzero(~struck)
                loose += [persons.take(stay[at : at + BATCH]) for at in range(0, left, BATCH)]
        return Roll((*kept, *_pages(loose)))


def _pages(loose: Sequence[Persons]) -> Iterator[Page]:
    waiting: list[Persons] = []
    for persons in loose:
        if sum(part.size for part in waiting) >= BATCH // 2:
            yield Page.of(join(waiting))
            waiting = []
        waiting.append(persons)
    yield Page.of(join(waiting))
