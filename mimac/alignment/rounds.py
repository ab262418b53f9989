"""Align one year across all shards, in as few passes over them as possible."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mimac.alignment.multiplier_search import (
    MAX_STEP_FACTOR,
    DampedScaling,
    SearchResult,
    widths_after,
)
from mimac.alignment.targets import YearTargets
from mimac.core.arrays import Floats, Integers

# The marginal persons are sent to one worker, so their number is capped whatever the population.
MAX_MARGINAL = 2_000_000
MAX_MARGINAL_PER_CELL = 200
MAX_INITIAL_WIDTH_IN_EVENTS = 4096


class Shards(Protocol):
    """All shards on a 1 January, wherever they are."""

    def run_trial(self, multipliers: Floats, widths: Floats) -> tuple[Integers, int]:
        """Run a trial of the year, and return its counts and the number of marginal persons."""

    def refine(self, target: YearTargets, largest: float) -> SearchResult:
        """Search among the marginal persons of the latest trial."""

    def advance(self, multipliers: Floats) -> Integers:
        """Run the year and return its counts. Only the latest such run is kept."""


@dataclass(frozen=True)
class AlignedYear:
    """A year's outcome by cell, in simulated persons."""

    targets: Integers
    before: Integers
    after: Integers
    multipliers: Floats
    rounds: int


def _initial_widths(target: YearTargets) -> Floats:
    """Wide enough for sampling noise alone, the only difference between micro and macro."""
    targets = np.maximum(target.counts, 0.5)
    widths = np.minimum(4.2 * np.sqrt(targets) + 10, MAX_INITIAL_WIDTH_IN_EVENTS) / targets
    return np.where((target.counts >= 0) & (target.direction == 0), widths, 0)


def _reducible_miss(
    target: YearTargets, counts: Integers, multipliers: Floats, largest: float
) -> Integers:
    """The misses that a further change of multipliers could reduce."""
    miss = target.miss(counts)
    return np.where((miss > 0) & (multipliers >= largest), 0, miss)


def align_year(
    shards: Shards, target: YearTargets, *, max_rounds: int, largest: float
) -> AlignedYear:
    """Leave the shards advanced by a year, as near to the targets as possible."""
    multipliers, widths = target.start, _initial_widths(target)
    counts, marginal_count = shards.run_trial(multipliers, widths)
    target, before = target.with_two_sex_targets(counts), counts
    scaling, rounds = DampedScaling(len(widths)), 1
    while True:
        miss = _reducible_miss(target, counts, multipliers, largest)
        guess = np.minimum(scaling.step(multipliers, counts[0], miss), largest)
        within = (np.abs(guess - multipliers) <= widths).all()
        ready, at_bound = not miss.any(), np.empty(0, np.int64)
        if (
            not ready
            and within
            and marginal_count <= max(MAX_MARGINAL, MAX_MARGINAL_PER_CELL * len(miss))
        ):
            guess, counts, at_bound = shards.refine(target, largest)
            miss = _reducible_miss(target, counts, guess, largest)
            ready, scaling = not miss[at_bound].any(), DampedScaling(len(widths))
        multipliers = guess
        if ready or rounds + 2 > max_rounds:
            # Report 1 where even the largest multiplier gives no event, so as not to mislead.
            futile = ready & (multipliers >= largest) & (counts[0] == 0)
            applied = np.where(futile, 1.0, multipliers)
            counts, rounds = shards.advance(applied), rounds + 1
            miss = _reducible_miss(target, counts, multipliers, largest)
            if target.accepts(miss) or rounds + 2 > max_rounds:
                before, after = target.measured(before), target.measured(counts)
                return AlignedYear(target.counts, before, after, applied, rounds)
        previous, widths = widths, widths_after(target, multipliers, counts[0], miss)
        sparse = at_bound[counts[0, at_bound] < 10]
        widths[sparse] = np.maximum(widths, MAX_STEP_FACTOR * previous)[sparse]
        widths = np.minimum(widths, largest)
        (counts, marginal_count), rounds = shards.run_trial(multipliers, widths), rounds + 1
