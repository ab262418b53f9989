"""Sort a bucket's rows by person and time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Integers
from mimac.core.jit import inline, kernel, no_alloc_kernel

_HALF = np.uint64(32)
_LONG_RUN = 64


def sort_by_person(records: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.int32]]:
    """The records sorted by person, start and stop, and the index that each had. It is stable.

    Keys are hashes, so a counting sort leaves only short runs for an insertion sort.
    """
    ordered, order = np.empty_like(records), np.empty(len(records), np.int32)
    for first, last in _count_sort(records, order):
        run = records[order[first:last]]
        ranks = (run["person"] << _HALF) | (run["person"] >> _HALF)
        order[first:last] = order[first:last][np.lexsort((run["stop"], run["start"], ranks))]
    _insertion_sort(records, order, ordered)
    return ordered, order


@kernel
def gather(values: NDArray[Any], order: NDArray[Any]) -> NDArray[Any]:
    """`values[order]`, without the bounds checks that make numpy about twice as slow."""
    chosen = np.empty(len(order), values.dtype)
    for i in range(len(order)):
        chosen[i] = values[np.uint64(order[i])]
    return chosen


@inline
def _rank(person: Any) -> Any:
    """The sort key. The low half comes first, since the high half chose the bucket."""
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
    full_slots, count, filled = np.empty((size // _LONG_RUN + 1, 2), np.int64), 0, 0
    for slot in range(len(places)):
        in_slot, places[slot] = places[slot], filled
        if in_slot > _LONG_RUN:
            full_slots[count, 0], full_slots[count, 1] = filled, filled + in_slot
            count += 1
        filled += in_slot
    for i in range(size):
        order[places[slots[i]]] = i
        places[slots[i]] += 1
    return full_slots[:count]


@no_alloc_kernel
def _insertion_sort(records: NDArray[Any], order: NDArray[np.int32], ordered: NDArray[Any]) -> None:
    # Loading in a loop of its own lets the loads overlap: no mispredicted branch delays them.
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
