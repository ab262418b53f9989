"""Sparse counts by integer code."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mimac.core.arrays import Integers


class SparseCounts(NamedTuple):
    """The counts that are not zero, in ascending order of code."""

    codes: Integers
    counts: Integers


def add_counts(parts: Sequence[SparseCounts]) -> SparseCounts:
    """The sum. Negative counts may cancel others."""
    codes, counts = map(np.concatenate, zip(*parts, strict=True))
    if (codes[1:] > codes[:-1]).all():
        return SparseCounts(codes, counts)
    # A stable sort only has to merge the parts, since each is sorted.
    order = np.argsort(codes, kind="stable")
    codes = codes[order]
    firsts = np.flatnonzero(np.diff(codes, prepend=-1))
    sums = np.add.reduceat(counts[order], firsts)
    return SparseCounts(codes[firsts[sums != 0]], sums[sums != 0])


def count_codes(codes: Integers) -> SparseCounts:
    """How often each code occurs."""
    if codes.max(initial=0) > 16 * len(codes):
        return SparseCounts(*np.unique(codes, return_counts=True))
    counts = np.bincount(codes)
    present = np.flatnonzero(counts > 0)
    return SparseCounts(present, counts[present])
