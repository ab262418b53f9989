"""Sparse counts by integer code."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mimac.core.arrays import Integers


class Counts(NamedTuple):
    """Counts of the cells that have any, by rising code."""

    codes: Integers
    counts: Integers


def added(parts: Sequence[Counts]) -> Counts:
    """The sum. Negative counts may cancel others."""
    codes, counts = map(np.concatenate, zip(*parts, strict=True))
    if (codes[1:] > codes[:-1]).all():
        return Counts(codes, counts)
    # A stable sort finds the parts in order already, and only merges them.
    order = np.argsort(codes, kind="stable")
    codes = codes[order]
    firsts = np.flatnonzero(np.diff(codes, prepend=-1))
    sums = np.add.reduceat(counts[order], firsts)
    return Counts(codes[firsts[sums != 0]], sums[sums != 0])


def counted(codes: Integers) -> Counts:
    """How often each code occurs."""
    if codes.max(initial=0) > 16 * len(codes):
        return Counts(*np.unique(codes, return_counts=True))
    counts = np.bincount(codes)
    found = np.flatnonzero(counts > 0)
    return Counts(found, counts[found])
