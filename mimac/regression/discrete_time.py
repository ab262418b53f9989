"""Episodes in steps of discrete time.

Steps run from the start of a stay in a state, whatever covariates change during it. The step with
the stay's event counts whole, with the covariates of that moment. Any other step is shared among
the episodes that it meets, and one that is cut short counts for the part seen.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mimac.core import ticks
from mimac.core.arrays import Floats
from mimac.core.ticks import Ticks
from mimac.histories.adjacent_rows import follows_on
from mimac.histories.episodes import CENSORED, Episodes
from mimac.rates.episode_source import weights_of
from mimac.rates.grid import MAX_TICK
from mimac.regression.episode_pieces import Pieces, cut


@dataclass(frozen=True)
class _Spans:
    """What counts of each uncut piece, in ticks since `zero`, the start of its stay."""

    zero: Ticks
    start: Ticks
    stop: Ticks
    step: int

    @classmethod
    def from_pieces(cls, pieces: Pieces, episodes: Episodes, years: float) -> _Spans:
        step, censored = int(ticks.from_years(years)), episodes.destination == CENSORED
        continues = follows_on(episodes) & np.roll(censored, 1)
        continues &= episodes.origin == np.roll(episodes.origin, 1)
        stay = (np.cumsum(~continues) - 1)[pieces.episode]
        first = np.flatnonzero(~continues)[stay]
        last = np.flatnonzero(~np.roll(continues, -1))[stay]
        zero = np.minimum(episodes.start[first], pieces.start)
        times = (pieces.start, pieces.stop, episodes.stop[last])
        start, stop, end = (_snapped(time - zero, step) for time in times)
        event_step = np.where(censored[last], MAX_TICK, np.maximum(end - 1, 0) // step * step)
        stop = np.where(pieces.episode == last, stop, np.minimum(stop, event_step))
        return cls(zero, np.minimum(start, event_step), stop, step)

    @property
    def first(self) -> Ticks:
        """When the first step began."""
        return self.start // self.step * self.step

    @property
    def last(self) -> Ticks:
        """When the last step began."""
        return np.maximum((self.stop - 1) // self.step * self.step, self.first)


def _snapped(time: Ticks, step: int) -> Ticks:
    """Dates in rounded decimal years miss a whole number of steps by a little."""
    nearest = (time + step // 2) // step * step
    return np.where(np.abs(time - nearest) <= min(step, ticks.YEAR) // 500, nearest, time)


def cut_into_steps(
    pieces: Pieces, episodes: Episodes, edges: Mapping[str, Ticks], years: float
) -> tuple[Pieces, Floats, Floats]:
    """The pieces, their trials, and the unseen rest of a last step, which its event adds.

    A step belongs to the bands that hold its middle.
    """
    spans = _Spans.from_pieces(pieces, episodes, years)
    step = spans.step
    first, last = (spans.zero + begins + step // 2 for begins in (spans.first, spans.last))
    middles = cut(replace(pieces, start=first, stop=last), episodes, edges, right=False)
    source = np.searchsorted(pieces.episode, middles.episode)
    since = first[source]
    steps = (since - middles.start) // step - (since - middles.stop) // step + middles.closes
    before = (spans.start - spans.first)[source] * (middles.start == since)
    rest = (spans.last + step - spans.stop)[source] * middles.closes
    return middles, (steps * step - before - rest) / step, rest / step


def partial_steps(pieces: Pieces, episodes: Episodes, years: float) -> Floats:
    """A measure of the bias from steps that are cut short, and the number of steps seen.

    An event in a step of which only the part f could be seen still counts whole. To first order
    that lowers the rate by one step's probability times the sum of f (1 - f) / 2 over the steps.
    """
    spans = _Spans.from_pieces(pieces, episodes, years)
    weight = weights_of(episodes)[pieces.episode]
    part = (spans.stop - np.maximum(spans.start, spans.last)) / spans.step
    part *= episodes.destination[pieces.episode] == CENSORED
    seen = (spans.stop - spans.start) / spans.step
    return np.array([(weight * part * (1 - part)).sum() / 2, (weight * seen).sum()])
