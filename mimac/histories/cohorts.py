"""A bucket's episodes as columns in order of birth cohort, ready to store."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Integers
from mimac.core.jit import bare_kernel, kernel
from mimac.core.ticks import MISSING, YEAR
from mimac.histories.assemble import Bucket
from mimac.histories.layouts import WEIGHT
from mimac.histories.shuffle import taken
from mimac.histories.spans import Narrow, joined, narrow, steps_within

Columns = dict[str, NDArray[Any]]
COHORTS = 256
"""Years of birth are counted modulo this, so that no date can make the table of them large."""


def by_cohort(bucket: Bucket) -> tuple[Columns, Integers, int]:
    """The columns, the episodes of each cohort, and the number of persons."""
    made, vocabulary = bucket.made, bucket.vocabulary
    order, counts, persons = _order(bucket.rows, made.owner)
    owner, columns = taken(made.owner, order), {}
    columns["person"] = taken(bucket.rows["person"].view(np.int64), owner).view(np.uint64)
    columns["birth"] = taken(bucket.rows["birth"], owner)
    columns["start"], columns["stop"] = taken(made.start, order), taken(made.stop, order)
    for index in range(len(vocabulary.states)):
        columns[f"origin:{index}"] = taken(made.origin[index], order)
        columns[f"destination:{index}"] = taken(made.destination[index], order)
        if made.entered is not None and (made.entered[index] != MISSING).any():
            columns[f"entered:{index}"] = taken(made.entered[index], order)
    if not bucket.layout.extras:
        return columns, counts, persons
    extras = bucket.extras(owner)
    if WEIGHT in extras:
        columns["weight"] = extras[WEIGHT].view(np.float64)
    for name, attribute in vocabulary.attributes.items():
        if attribute.labels is not None:
            columns[f"attribute:{name}"] = extras[name].astype(np.int16)
        elif attribute.numeric:
            columns[f"attribute:{name}"] = extras[name].view(np.float64)
    return columns, counts, persons


@kernel
def _order(rows: NDArray[Any], owner: Integers) -> tuple[Integers, Integers, int]:
    """The episodes in order of cohort, how many each cohort has, and the number of persons."""
    counts, cohort = np.zeros(COHORTS, np.int64), np.empty(len(owner), np.uint8)
    persons, before = 0, np.uint64(0)
    for i in range(len(owner)):
        row = rows[np.uint64(owner[i])]
        cohort[i] = np.uint64(row.birth) // np.uint64(YEAR) % np.uint64(COHORTS)
        counts[cohort[i]] += 1
        persons += (i == 0) | (row.person != before)
        before = row.person
    order, places, filled = np.empty(len(owner), np.int64), np.empty(COHORTS, np.uint64), 0
    for year in range(COHORTS):
        places[year] = filled
        filled += counts[year]
    for i in range(len(owner)):
        order[places[cohort[i]]] = i
        places[cohort[i]] += np.uint64(1)
    return order, counts, persons


def merged(slices: Sequence[tuple[dict[str, Narrow], Integers]]) -> Iterator[tuple[str, Narrow]]:
    """Several narrowed results of `by_cohort` as one, in order of cohort, a column at a time."""
    slices = [(columns, counts) for columns, counts in slices if counts.any()]
    if not slices:
        return
    counts = np.array([own for _, own in slices])
    places = (np.cumsum(counts.T).reshape(COHORTS, -1).T - counts).copy()
    for name in dict.fromkeys(name for columns, _ in slices for name in columns):
        parts = [
            columns.get(name) or narrow(np.full(own.sum(), MISSING)) for columns, own in slices
        ]
        span = joined(part.span for part in parts)
        whole = np.empty(counts.sum(), span.word)
        for part, own, first in zip(parts, counts, places, strict=True):
            steps = steps_within(span, part).view(np.uint8)
            _place_runs(steps, own * whole.itemsize, first * whole.itemsize, whole.view(np.uint8))
        yield name, Narrow(whole, span, parts[0].kind)


@bare_kernel
def _place_runs(values: Any, counts: Integers, places: Integers, whole: Any) -> None:
    done = 0
    for cohort in range(len(counts)):
        source, target = values[done:], whole[places[cohort] :]
        for i in range(counts[cohort]):
            target[i] = source[i]
        done += counts[cohort]
