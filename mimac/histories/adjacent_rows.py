"""Compare adjacent rows: where a person's episodes begin, and which follow with no gap."""

import numpy as np

from mimac.core.arrays import Mask
from mimac.histories.episodes import Episodes


def run_starts(*columns: np.ndarray) -> Mask:
    """Whether each row differs from the one before it in any column."""
    differs = np.zeros(len(columns[0]), bool)
    differs[:1] = True
    for column in columns:
        differs[1:] |= column[1:] != column[:-1]
    return differs


def first_rows(episodes: Episodes) -> Mask:
    """Whether each episode is its person's first."""
    return run_starts(episodes.person)


def follows_on(episodes: Episodes) -> Mask:
    """Whether each episode begins where the same person's last one ended."""
    joined = ~first_rows(episodes)
    joined[1:] &= episodes.start[1:] == episodes.stop[:-1]
    return joined
