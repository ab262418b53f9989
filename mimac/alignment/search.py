"""Find the multipliers that meet a goal, re-simulating ever fewer persons.

With fixed draws a cell's count is a step function of its multiplier, with one step a person.
Only those whose step lies near the solution matter, and they get fewer as the search closes in.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mimac.alignment.survey import Survey, merge, survey
from mimac.alignment.targets import Goal
from mimac.core.arrays import Floats, Integers
from mimac.micro.hazards import Plan

MOST_STEPS = 120
LEAP = 30.0
"""The most by which one step multiplies a multiplier."""


class Stepper:
    """Scales each multiplier by target over count, damped where it swings and spurred where it
    stalls. Cells interact, so brackets would go stale."""

    def __init__(self, size: int) -> None:
        self.gain, self.last = np.ones(size), np.zeros(size, np.int64)

    def step(self, multipliers: Floats, events: Integers, miss: Integers) -> Floats:
        """The next multipliers to try."""
        stuck = (np.abs(miss) * 2 > np.abs(self.last)) & (self.last != 0)
        swung = np.sign(miss) != np.sign(self.last)
        self.gain = np.minimum(self.gain * np.where(stuck, np.where(swung, 0.5, 1.4), 1), 1e6)
        self.last = np.where(miss != 0, miss, self.last)
        change = self.gain * np.log((events + miss + 0.5) / (events + 0.5))
        return multipliers * np.exp(np.clip(change, -np.log(LEAP), np.log(LEAP)))


def widths_after(goal: Goal, multipliers: Floats, events: Integers, miss: Integers) -> Floats:
    """How far from the solution the multipliers may be, just after a step to mend `miss`."""
    size = np.abs(miss)
    doubt = 0.2 * size + 4 * np.sqrt(size) + 10
    return np.where(goal.targets >= 0, multipliers * doubt / np.maximum(events + miss, 1), 0)


class Window(NamedTuple):
    """A range of multipliers, and the persons whose outcome may change within it."""

    centre: Floats
    widths: Floats
    survey: Survey
    outside: Integers
    """The counts of everybody who is not in the survey's pool."""

    def room(self, multipliers: Floats) -> Floats:
        """How far the multipliers lie inside the range."""
        return self.widths - np.abs(multipliers - self.centre)


class Solution(NamedTuple):
    """The best multipliers within a range, and what they are expected to give."""

    multipliers: Floats
    counts: Integers
    pinned: Integers
    """Cells whose target lies beyond the range."""


def refine(
    surveys: Sequence[Survey],
    plan: Plan,
    year: int,
    goal: Goal,
    centre: Floats,
    widths: Floats,
    largest: float,
) -> Solution:
    """Meet the goal with the shards' pools, within the widths that they were surveyed for."""
    whole = merge(surveys)
    windows = [Window(centre, widths, whole, whole.settled)]
    lowest, highest = np.maximum(centre - widths, 0), np.minimum(centre + widths, largest)
    stepper, multipliers, counts = Stepper(len(centre)), centre, whole.counts
    best: tuple[tuple[int, int], Solution] | None = None
    for _ in range(MOST_STEPS):
        miss = goal.miss(counts)
        pinned = ((miss > 0) & (multipliers >= highest)) | ((miss < 0) & (multipliers <= lowest))
        miss[pinned] = 0
        score = (int(np.abs(miss).max()), int(np.abs(miss).sum()))
        if best is None or score <= best[0]:
            best = score, Solution(multipliers, counts, np.flatnonzero(pinned))
        if not miss.any():
            break
        multipliers = np.clip(stepper.step(multipliers, counts[0], miss), lowest, highest)
        while len(windows) > 1 and (windows[-1].room(multipliers) < 0).any():
            windows.pop()
        window = windows[-1]
        narrower = widths_after(goal, multipliers, counts[0], miss)
        narrower = np.clip(window.room(multipliers), 0, narrower)
        tried = survey(window.survey.pool, plan, year, multipliers, narrower)
        counts = window.outside + tried.counts
        if tried.pool_size < 0.6 * window.survey.pool_size:
            windows.append(Window(multipliers, narrower, tried, window.outside + tried.settled))
    assert best is not None
    return best[1]
