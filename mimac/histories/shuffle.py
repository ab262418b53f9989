"""Bring each person's rows together: first into buckets by id, then in order within a bucket."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.jit import inline, kernel
from mimac.histories.rows import ROW, Rows

Integers = NDArray[np.int64]
_HALF = np.uint64(32)
_LONG_RUN = 64


def into_buckets(
    columns: Mapping[str, Any], extras: Integers, buckets: int
) -> tuple[Rows, Integers]:
    """A piece's rows bucket by bucket, in their order, and where each bucket begins."""
    kinds = {"origin": np.int32, "destination": np.int32}
    fields = [
        np.require(columns[name], kinds.get(name, ROW[name]), "CW") for name in ROW.names or ()
    ]
    rows = Rows(np.empty(len(extras), ROW), np.empty_like(extras))
    return rows, _scatter(*fields, extras, buckets, *rows)


@kernel
def _scatter(
    person: Any,
    birth: Any,
    start: Any,
    stop: Any,
    origin: Any,
    destination: Any,
    tag: Any,
    extras: Integers,
    buckets: int,
    records: NDArray[Any],
    moved: Integers,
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
    """The records by person, start and stop, and where each came from. Ties keep their order."""
    ordered, order = np.empty_like(records), np.empty(len(records), np.int32)
    for first, last in _sort(records, ordered, order):
        run = ordered[first:last]
        within = np.lexsort((run["stop"], run["start"], run["person"]))
        ordered[first:last], order[first:last] = run[within], order[first:last][within]
    return ordered, order


@inline
def _after(row: Any, person: Any, start: int, stop: int) -> bool:
    if row.person != person:
        return row.person > person
    return row.start > start or (row.start == start and row.stop > stop)


@inline
def _slot(key: Any, slots: int) -> Any:
    return ((key & np.uint64(2**32 - 1)) * np.uint64(slots)) >> _HALF


@kernel
def _sort(records: NDArray[Any], ordered: NDArray[Any], order: NDArray[np.int32]) -> Integers:
    """Keys are scrambled, so a counting pass leaves only short runs to sort by insertion.

    Returns the runs that are too long for that, and are left unsorted.
    """
    size = len(records)
    ends = np.zeros(size + 1, np.int32)
    for i in range(size):
        ends[_slot(records[i].person, size) + np.uint64(1)] += 1
    long, count = np.empty((size // _LONG_RUN + 1, 2), np.int64), 0
    for slot in range(size):
        if ends[slot + 1] > _LONG_RUN:
            long[count, 0], long[count, 1] = ends[slot], ends[slot] + ends[slot + 1]
            count += 1
        ends[slot + 1] += ends[slot]
    for i in range(size):
        slot = _slot(records[i].person, size)
        order[np.uint32(ends[slot])] = i
        ends[slot] += 1
    for i in range(size):
        ordered[i] = records[np.uint32(order[i])]
    for i in range(1, size):
        source, place = order[i], i
        person, start, stop = ordered[i].person, ordered[i].start, ordered[i].stop
        slot = _slot(person, size)
        while (
            place > 0
            and _slot(ordered[place - 1].person, size) == slot
            and _after(ordered[place - 1], person, start, stop)
            and ends[slot] - (ends[slot - np.uint64(1)] if slot else 0) <= _LONG_RUN
        ):
            ordered[place], order[place] = ordered[place - 1], order[place - 1]
            place -= 1
        if place != i:
            ordered[place], order[place] = records[source], source
    return long[:count]
