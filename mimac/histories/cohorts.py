"""A bucket's episodes as columns in order of birth cohort, ready to store."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.jit import kernel
from mimac.core.ticks import MISSING, YEAR
from mimac.histories.assemble import Bucket
from mimac.histories.layouts import WEIGHT

Columns = dict[str, NDArray[Any]]
COHORTS = 256
"""Years of birth are counted modulo this, so that no date can make the table of them large."""


def by_cohort(bucket: Bucket) -> tuple[Columns, NDArray[np.int64], int]:
    """The columns, the episodes of each cohort, and the number of persons."""
    made, vocabulary = bucket.made, bucket.vocabulary
    size = len(made.owner)
    columns: Columns = {"person": np.empty(size, np.uint64)}
    columns |= {name: np.empty(size, np.int64) for name in ("birth", "start", "stop")}
    order = np.empty(size, np.int64)
    times = (made.start[:, None], made.stop[:, None])
    counts, persons = _arrange(bucket.rows, made.owner, *times, order, *columns.values())
    for index in range(len(vocabulary.states)):
        columns[f"origin:{index}"] = np.ascontiguousarray(made.origin[index]).take(order)
        columns[f"destination:{index}"] = np.ascontiguousarray(made.destination[index]).take(order)
        if made.entered is not None and (made.entered[index] != MISSING).any():
            columns[f"entered:{index}"] = made.entered[index].take(order)
    owner = made.owner.take(order) if bucket.layout.extras else order
    if WEIGHT in bucket.layout.extras:
        columns["weight"] = bucket.extra(WEIGHT, owner).view(np.float64)
    for name, attribute in vocabulary.attributes.items():
        if attribute.labels is not None:
            columns[f"attribute:{name}"] = bucket.extra(name, owner).astype(np.int16)
        elif attribute.numeric:
            columns[f"attribute:{name}"] = bucket.extra(name, owner).view(np.float64)
    return columns, counts, persons


@kernel
def _arrange(
    rows: NDArray[Any],
    owner: NDArray[np.int64],
    starts: Any,
    stops: Any,
    order: NDArray[np.int64],
    person: NDArray[np.uint64],
    birth: NDArray[np.int64],
    start: NDArray[np.int64],
    stop: NDArray[np.int64],
) -> tuple[NDArray[np.int64], int]:
    counts, cohort = np.zeros(COHORTS, np.int64), np.empty(len(owner), np.uint8)
    persons = 0
    for i in range(len(owner)):
        cohort[i] = np.uint64(rows[owner[i]].birth) // np.uint64(YEAR) % np.uint64(COHORTS)
        counts[cohort[i]] += 1
        persons += i == 0 or rows[owner[i]].person != rows[owner[i - 1]].person
    places, filled = np.empty(COHORTS, np.uint64), 0
    for year in range(COHORTS):
        places[year] = filled
        filled += counts[year]
    for i in range(len(owner)):
        place, row = places[cohort[i]], rows[owner[i]]
        places[cohort[i]] += np.uint64(1)
        order[place], person[place], birth[place] = i, row.person, row.birth
        start[place], stop[place] = starts[i, 0], stops[i, 0]
    return counts, persons
