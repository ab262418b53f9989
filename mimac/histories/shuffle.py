"""Bring each person's rows together: first into buckets by id, then in order within a bucket."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Integers
from mimac.core.jit import bare_kernel, inline, kernel
from mimac.histories.rows import ROW, Rows

_HALF = np.uint64(32)
_LONG_RUN = 64


def into_buckets(
    columns: Mapping[str, Any], extras: Integers, buckets: int
) -> tuple[Rows, Integers]:
    """A piece's rows bucket by bucket, in their order, and where each bucket begins."""
    kinds = {"origin": np.int32, "destination": np.int32}
    fields = {
        name: np.require(columns[name], kinds.get(name, ROW[name]), ["C", "W"])
        for name in ROW.names or ()
    }
    rows = Rows(np.empty(len(extras), ROW), np.empty_like(extras))
    return rows, _scatter(extras, buckets, rows.records, rows.extras, **fields)


@kernel
def _scatter(
    extras: Integers,
    buckets: int,
    records: NDArray[Any],
    moved: Integers,
    person: Any,
    birth: Any,
    start: Any,
    stop: Any,
    origin: Any,
    destination: Any,
    tag: Any,
) -> Integers:
    offsets = np.zeros(buckets + 2, np.int64)
    for key in person:
        offsets[(((key >> _HALF) * np.uint64(buckets)) >> _HALF) + np.uint64(2)] += 1
    for bucket in range(buckets):
        offsets[bucket + 2] += offsets[bucket + 1]
    for i in range(len(person)):
        slot = (((person[i] >> _HALF) * np.uint64(buckets)) >> _HALF) + np.uint64(1)
        place = np.uint64(offsets[slot])
        offsets[slot] += 1
        row = records[place]
        row.person, row.birth, row.start, row.stop = person[i], birth[i], start[i], stop[i]
        row.origin, row.destination, row.tag = origin[i], destination[i], tag[i]
        for column in range(extras.shape[1]):
            moved[place, column] = extras[i, column]
    return offsets[:-1]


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
