"""Sparse counts by integer code."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mimac.core.arrays import Integers
from mimac.core.draws import mix
from mimac.core.jit import kernel


class Counts(NamedTuple):
    """Counts of the cells that have any."""

    codes: Integers
    counts: Integers


def added(parts: Sequence[Counts]) -> Counts:
    """The sum, by rising code."""
    codes, counts = _distinct(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(codes)
    return Counts(codes[order], counts[order])


@kernel
def _distinct(codes: Integers, weights: Integers) -> tuple[Integers, Integers]:
    """Each code once, in the order met, with its total weight. Hashing beats sorting here."""
    size = 8192
    while True:
        slots, found = np.full(size, -1, np.int32), 0
        distinct, counts = np.empty(size // 2, np.int64), np.zeros(size // 2, np.int64)
        for i, code in enumerate(codes):
            slot = mix(np.uint64(code)) & np.uint64(size - 1)
            while slots[slot] >= 0 and distinct[slots[slot]] != code:
                slot = (slot + np.uint64(1)) & np.uint64(size - 1)
            if slots[slot] < 0:
                if found == size // 2:
                    break
                slots[slot], distinct[found] = found, code
                found += 1
            counts[slots[slot]] += weights[i]
        else:
            return distinct[:found], counts[:found]
        size *= 8


def counted(codes: Integers) -> Counts:
    """How often each code occurs."""
    return Counts(*_distinct(codes, np.ones(len(codes), np.int64)))
