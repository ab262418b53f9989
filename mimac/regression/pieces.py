"""Episodes cut at the edges of bands, in continuous or in discrete time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mimac.core import ticks
from mimac.core.arrays import Floats
from mimac.core.ticks import Ticks
from mimac.histories.episodes import Episodes
from mimac.regression.cells import Index


@dataclass(frozen=True)
class Pieces:
    """Parts of episodes, each within one band of every clock, in the episodes' order."""

    episode: Index
    start: Ticks
    stop: Ticks
    closes: NDArray[np.bool_]
    """Whether the episode's end, and so any event, falls in this piece."""
    bands: Mapping[str, Index]

    def take(self, which: np.ndarray) -> Pieces:
        """The pieces that a mask or an index picks."""
        bands = {clock: band[which] for clock, band in self.bands.items()}
        return Pieces(
            self.episode[which], self.start[which], self.stop[which], self.closes[which], bands
        )


def clock_zero(episodes: Episodes, clock: str) -> Ticks:
    """The date at which a clock reads zero, for each episode."""
    if clock == "duration":
        assert episodes.entered is not None
        return episodes.entered
    return episodes.birth if clock == "age" else np.zeros(len(episodes), np.int64)


def whole(episodes: Episodes, which: Index) -> Pieces:
    """Some episodes, uncut."""
    return Pieces(which, episodes.start[which], episodes.stop[which], np.ones(len(which), bool), {})


def cut(pieces: Pieces, episodes: Episodes, edges: Mapping[str, Ticks], *, right: bool) -> Pieces:
    """Cut at each clock's edges, dropping what lies outside. With `right`, bands are (x, x+1]."""
    for clock, marks in edges.items():
        zero = clock_zero(episodes, clock)[pieces.episode]
        first = np.searchsorted(marks, pieces.start - zero, "right") - 1
        last = np.searchsorted(marks, pieces.stop - zero - (right | ~pieces.closes), "right") - 1
        last, first = np.maximum(last, first), np.maximum(first, 0)
        counts = np.maximum(np.minimum(last, len(marks) - 2) - first + 1, 0)
        source = np.repeat(np.arange(len(counts)), counts)
        band = np.arange(len(source)) + (first - np.cumsum(counts) + counts)[source]
        copies, zero = pieces.take(source), zero[source]
        pieces = Pieces(
            copies.episode,
            np.maximum(copies.start, zero + marks[band]),
            np.minimum(copies.stop, zero + marks[band + 1]),
            copies.closes & (band == last[source]),
            {**copies.bands, clock: band},
        )
    return pieces


def cut_into_steps(
    pieces: Pieces, episodes: Episodes, edges: Mapping[str, Ticks], years: float
) -> tuple[Pieces, Floats, Floats]:
    """Cut in discrete time: the pieces, their trials, and the unobserved rest of a last step.

    Steps run from the episode's start, and each belongs to the bands that hold its middle. A last
    step counts for the part that was observed; if it ends in the event, the rest is added.
    """
    step = int(ticks.from_years(years))
    # Dates in rounded decimal years miss a whole number of steps by a little.
    slack, length = min(step, ticks.YEAR) // 500, pieces.stop - pieces.start
    steps = np.maximum(-((slack - length) // step), 1)
    middle, unseen = np.zeros(len(episodes), np.int64), np.zeros(len(episodes))
    middle[pieces.episode] = first = pieces.start + step // 2
    unseen[pieces.episode] = np.where(steps * step - length > slack, steps - length / step, 0)
    middles = replace(pieces, start=first, stop=first + (steps - 1) * step)
    pieces = cut(middles, episodes, edges, right=False)
    since = middle[pieces.episode]
    trials = (since - pieces.start) // step - (since - pieces.stop) // step + pieces.closes
    rest = unseen[pieces.episode] * pieces.closes
    return pieces, trials - rest, rest
