"""Find the multipliers that meet the targets, re-simulating ever fewer persons.

With fixed draws a cell's count is a step function of its multiplier, with one step per person.
Only those whose step is near the solution matter, and they get fewer as the search converges.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mimac.alignment.targets import YearTargets
from mimac.alignment.trial import Trial, merge_trials, run_trial
from mimac.core.arrays import Floats, Integers
from mimac.micro.compiled_model import CompiledModel

MAX_STEPS = 120
MAX_STEP_FACTOR = 30.0
"""The largest factor by which one step changes a multiplier."""


class DampedScaling:
    """Scales each multiplier by target over count: less where it oscillates, more where it stalls.

    Bisection would not work, because the cells interact.
    """

    def __init__(self, size: int) -> None:
        self.step_size, self.last = np.ones(size), np.zeros(size, np.int64)

    def step(self, multipliers: Floats, events: Integers, miss: Integers) -> Floats:
        """The next multipliers to try."""
        stalls = (np.abs(miss) * 2 > np.abs(self.last)) & (self.last != 0)
        oscillates = np.sign(miss) != np.sign(self.last)
        self.step_size = np.minimum(
            self.step_size * np.where(stalls, np.where(oscillates, 0.5, 1.4), 1), 1e6
        )
        self.last = np.where(miss != 0, miss, self.last)
        change = self.step_size * np.log((events + miss + 0.5) / (events + 0.5))
        limit = np.log(MAX_STEP_FACTOR)
        return multipliers * np.exp(np.clip(change, -limit, limit))


def widths_after(
    target: YearTargets, multipliers: Floats, events: Integers, miss: Integers
) -> Floats:
    """How far from the solution the multipliers may be, just after a step to remove `miss`."""
    size = np.abs(miss)
    margin = 0.2 * size + 4 * np.sqrt(size) + 10
    return np.where(target.counts >= 0, multipliers * margin / np.maximum(events + miss, 1), 0)


class _SearchRange(NamedTuple):
    """A range of multipliers, and the persons whose outcome may change within it."""

    centre: Floats
    widths: Floats
    trial: Trial
    others: Integers
    """The counts of everybody who is not among the trial's marginal persons."""

    def slack(self, multipliers: Floats) -> Floats:
        """How far the multipliers are inside the range."""
        return self.widths - np.abs(multipliers - self.centre)


class SearchResult(NamedTuple):
    """The best multipliers within a range, and what they are expected to give."""

    multipliers: Floats
    counts: Integers
    at_bound: Integers
    """Cells whose target is beyond the range."""


def refine(
    trials: Sequence[Trial],
    compiled: CompiledModel,
    year: int,
    target: YearTargets,
    centre: Floats,
    widths: Floats,
    largest: float,
) -> SearchResult:
    """Meet the targets with the shards' marginal persons, within the widths of their trials."""
    merged = merge_trials(trials)
    ranges = [_SearchRange(centre, widths, merged, merged.stable)]
    lowest, highest = np.maximum(centre - widths, 0), np.minimum(centre + widths, largest)
    scaling, multipliers, counts = DampedScaling(len(centre)), centre, merged.counts
    best: tuple[tuple[int, int], SearchResult] | None = None
    for _ in range(MAX_STEPS):
        miss = target.miss(counts)
        at_bound = ((miss > 0) & (multipliers >= highest)) | ((miss < 0) & (multipliers <= lowest))
        miss[at_bound] = 0
        score = (int(np.abs(miss).max()), int(np.abs(miss).sum()))
        if best is None or score <= best[0]:
            best = score, SearchResult(multipliers, counts, np.flatnonzero(at_bound))
        if not miss.any():
            break
        multipliers = np.clip(scaling.step(multipliers, counts[0], miss), lowest, highest)
        while len(ranges) > 1 and (ranges[-1].slack(multipliers) < 0).any():
            ranges.pop()
        current = ranges[-1]
        narrower = widths_after(target, multipliers, counts[0], miss)
        narrower = np.clip(current.slack(multipliers), 0, narrower)
        trial = run_trial(current.trial.marginal_persons, compiled, year, multipliers, narrower)
        counts = current.others + trial.counts
        if trial.marginal_count < 0.6 * current.trial.marginal_count:
            ranges.append(_SearchRange(multipliers, narrower, trial, current.others + trial.stable))
    assert best is not None
    return best[1]
