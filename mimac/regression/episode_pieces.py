"""Episodes cut at the edges of bands."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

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
        columns = (self.episode[which], self.start[which], self.stop[which], self.closes[which])
        return Pieces(*columns, bands)


def clock_zero(episodes: Episodes, clock: str) -> Ticks:
    """The date at which a clock reads zero, for each episode."""
    if clock == "duration":
        assert episodes.entered is not None
        return episodes.entered
    return episodes.birth if clock == "age" else np.zeros(len(episodes), np.int64)


def uncut(episodes: Episodes, which: Index) -> Pieces:
    """Some episodes, uncut."""
    return Pieces(which, episodes.start[which], episodes.stop[which], np.ones(len(which), bool), {})


def cut(pieces: Pieces, episodes: Episodes, edges: Mapping[str, Ticks], *, right: bool) -> Pieces:
    """Cut at each clock's edges, dropping what is outside. With `right`, bands are (x, x+1]."""
    for clock, bounds in edges.items():
        zero = clock_zero(episodes, clock)[pieces.episode]
        first = np.searchsorted(bounds, pieces.start - zero, "right") - 1
        last = np.searchsorted(bounds, pieces.stop - zero - (right | ~pieces.closes), "right") - 1
        last, first = np.maximum(last, first), np.maximum(first, 0)
        counts = np.maximum(np.minimum(last, len(bounds) - 2) - first + 1, 0)
        source = np.repeat(np.arange(len(counts)), counts)
        band = np.arange(len(source)) + (first - np.cumsum(counts) + counts)[source]
        copies, zero = pieces.take(source), zero[source]
        pieces = Pieces(
            copies.episode,
            np.maximum(copies.start, zero + bounds[band]),
            np.minimum(copies.stop, zero + bounds[band + 1]),
            copies.closes & (band == last[source]),
            {**copies.bands, clock: band},
        )
    return pieces
