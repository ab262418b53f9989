"""Align one year across all shards, in as few passes over them as possible."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mimac.alignment.search import LEAP, Solution, Stepper, widths_after
from mimac.alignment.targets import Goal
from mimac.core.arrays import Floats, Integers

# The pools meet on one worker, so their size is capped whatever the population's.
POOL_PERSONS = 2_000_000
POOL_PERSONS_A_CELL = 200
OPENING_EVENTS = 4096


class Shards(Protocol):
    """All shards on a 1 January, wherever they are."""

    def survey(self, multipliers: Floats, widths: Floats) -> tuple[Integers, int]:
        """Try the year, and return its counts and the number of marginal persons."""

    def refine(self, goal: Goal, largest: float) -> Solution:
        """Search among the marginal persons of the latest survey."""

    def advance(self, multipliers: Floats) -> Integers:
        """Run the year and return its counts. The latest such run is the one that stands."""


@dataclass(frozen=True)
class Aligned:
    """A year's outcome by cell, in simulated persons."""

    targets: Integers
    before: Integers
    after: Integers
    multipliers: Floats
    rounds: int


def _opening_widths(goal: Goal) -> Floats:
    """Wide enough for sampling noise alone, which is all that parts micro from macro."""
    targets = np.maximum(goal.targets, 0.5)
    widths = np.minimum(4.2 * np.sqrt(targets) + 10, OPENING_EVENTS) / targets
    return np.where((goal.targets >= 0) & (goal.direction == 0), widths, 0)


def _open(goal: Goal, counts: Integers, multipliers: Floats, largest: float) -> Integers:
    """The misses that a further change of multipliers could mend."""
    miss = goal.miss(counts)
    return np.where((miss > 0) & (multipliers >= largest), 0, miss)


def align_year(shards: Shards, goal: Goal, *, max_rounds: int, largest: float) -> Aligned:
    """Leave the shards advanced by a year, as near to the goal as it can be met."""
    multipliers, widths = goal.start, _opening_widths(goal)
    counts, pool = shards.survey(multipliers, widths)
    goal, before, stepper, rounds = goal.given(counts), counts, Stepper(len(widths)), 1
    while True:
        miss = _open(goal, counts, multipliers, largest)
        guess = np.minimum(stepper.step(multipliers, counts[0], miss), largest)
        within = (np.abs(guess - multipliers) <= widths).all()
        ready, pinned = not miss.any(), np.empty(0, np.int64)
        if not ready and within and pool <= max(POOL_PERSONS, POOL_PERSONS_A_CELL * len(miss)):
            guess, counts, pinned = shards.refine(goal, largest)
            miss = _open(goal, counts, guess, largest)
            ready, stepper = not miss[pinned].any(), Stepper(len(widths))
        multipliers = guess
        if ready or rounds + 2 > max_rounds:
            # Where even the largest multiplier brings no event, it would only mislead a reader.
            futile = ready & (multipliers >= largest) & (counts[0] == 0)
            applied = np.where(futile, 1.0, multipliers)
            counts, rounds = shards.advance(applied), rounds + 1
            miss = _open(goal, counts, multipliers, largest)
            if goal.accepts(miss) or rounds + 2 > max_rounds:
                return Aligned(
                    goal.targets, goal.measured(before), goal.measured(counts), applied, rounds
                )
        previous, widths = widths, widths_after(goal, multipliers, counts[0], miss)
        sparse = pinned[counts[0, pinned] < 10]
        widths[sparse] = np.maximum(widths, LEAP * previous)[sparse]
        widths = np.minimum(widths, largest)
        (counts, pool), rounds = shards.survey(multipliers, widths), rounds + 1
