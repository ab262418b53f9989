"""Bring each person's rows together within a bucket, in order of time."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Integers
from mimac.core.jit import bare_kernel, inline, kernel

_HALF = np.uint64(32)
_LONG_RUN = 64


def by_person(records: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.int32]]:
    """The records by person, start and stop, and where each came from. Ties keep their order.

    Keys are scrambled, so a counting pass leaves only short runs to sort by insertion.
    """
    ordered, order = np.empty_like(records), np.empty(len(records), np.int32)
    for first, last in _count_sort(records, order):
        run = records[order[first:last]]
        ranks = (run["person"] << _HALF) | (run["person"] >> _HALF)
        order[first:last] = order[first:last][np.lexsort((run["stop"], run["start"], ranks))]
    _insert(records, order, ordered)
    return ordered, order


@kernel
def taken(values: NDArray[Any], order: NDArray[Any]) -> NDArray[Any]:
    """`values[order]`, without the checks that make numpy several times slower."""
    chosen = np.empty(len(order), values.dtype)
    for i in range(len(order)):
        chosen[i] = values[np.uint64(order[i])]
    return chosen


@inline
def _rank(person: Any) -> Any:
    """A key's low half leads, since its high half chose the bucket."""
    return (person << _HALF) | (person >> _HALF)


@inline
def _slot(person: Any, slots: int) -> Any:
    return ((_rank(person) >> _HALF) * np.uint64(slots)) >> _HALF


@kernel
def _count_sort(records: NDArray[Any], order: NDArray[np.int32]) -> Integers:
    """Fill `order` slot by slot. Returns the slots that are too full to sort by insertion."""
    size = len(records)
    places, slots = np.zeros(2 * size, np.uint32), np.empty(size, np.uint32)
    for i in range(size):
        slots[i] = _slot(records[i].person, len(places))
        places[slots[i]] += 1
    long, count, filled = np.empty((size // _LONG_RUN + 1, 2), np.int64), 0, 0
    for slot in range(len(places)):
        held, places[slot] = places[slot], filled
        if held > _LONG_RUN:
            long[count, 0], long[count, 1] = filled, filled + held
            count += 1
        filled += held
    for i in range(size):
        order[places[slots[i]]] = i
        places[slots[i]] += 1
    return long[:count]


@bare_kernel
def _insert(records: NDArray[Any], order: NDArray[np.int32], ordered: NDArray[Any]) -> None:
    # Apart from the comparisons, the loads overlap instead of waiting on each wrong guess.
    for i in range(len(order)):
        ordered[i] = records[np.uint32(order[i])]
    for i in range(1, len(order)):
        source, place = order[i], i
        rank, start, stop = _rank(ordered[i].person), ordered[i].start, ordered[i].stop
        while place > 0:
            row = ordered[np.uint64(place - 1)]
            later = (row.start > start) | ((row.start == start) & (row.stop > stop))
            if not ((_rank(row.person) > rank) | ((_rank(row.person) == rank) & later)):
                break
            ordered[place], order[place] = row, order[place - 1]
            place -= 1
        if place != i:
            ordered[place], order[place] = records[source], source
