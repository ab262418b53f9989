"""A bucket's episodes as columns in order of birth cohort, ready to store."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Integers
from mimac.core.jit import kernel, no_alloc_kernel
from mimac.core.ticks import MISSING, YEAR
from mimac.histories.bucket import Bucket
from mimac.histories.compact_columns import CompactColumn, compact, covering_range, steps_within
from mimac.histories.layouts import WEIGHT
from mimac.histories.row_sort import gather

Columns = dict[str, NDArray[Any]]
COHORTS = 256
"""Years of birth are taken modulo this, so that no date can make the table of counts large."""


def by_cohort(bucket: Bucket) -> tuple[Columns, Integers, int]:
    """The sorted columns, the number of episodes in each cohort, and the number of persons."""
    episodes, codebook = bucket.episodes, bucket.codebook
    order, counts, persons = _cohort_order(bucket.rows, episodes.person_row)
    person_row, columns = gather(episodes.person_row, order), {}
    columns["person"] = gather(bucket.rows["person"].view(np.int64), person_row).view(np.uint64)
    columns["birth"] = gather(bucket.rows["birth"], person_row)
    columns["start"], columns["stop"] = gather(episodes.start, order), gather(episodes.stop, order)
    for index in range(len(codebook.states)):
        columns[f"origin:{index}"] = gather(episodes.origin[index], order)
        columns[f"destination:{index}"] = gather(episodes.destination[index], order)
        if episodes.entered is not None and (episodes.entered[index] != MISSING).any():
            columns[f"entered:{index}"] = gather(episodes.entered[index], order)
    if not bucket.layout.extras:
        return columns, counts, persons
    extras = bucket.extras(person_row)
    if WEIGHT in extras:
        columns["weight"] = extras[WEIGHT].view(np.float64)
    for name, attribute in codebook.attributes.items():
        if attribute.labels is not None:
            columns[f"attribute:{name}"] = extras[name].astype(np.int16)
        elif attribute.numeric:
            columns[f"attribute:{name}"] = extras[name].view(np.float64)
    return columns, counts, persons


@kernel
def _cohort_order(rows: NDArray[Any], person_row: Integers) -> tuple[Integers, Integers, int]:
    """The episodes in order of cohort, how many each cohort has, and the number of persons."""
    counts, cohort = np.zeros(COHORTS, np.int64), np.empty(len(person_row), np.uint8)
    persons, before = 0, np.uint64(0)
    for i in range(len(person_row)):
        row = rows[np.uint64(person_row[i])]
        cohort[i] = np.uint64(row.birth) // np.uint64(YEAR) % np.uint64(COHORTS)
        counts[cohort[i]] += 1
        persons += (i == 0) | (row.person != before)
        before = row.person
    order, places, filled = np.empty(len(person_row), np.int64), np.empty(COHORTS, np.uint64), 0
    for year in range(COHORTS):
        places[year] = filled
        filled += counts[year]
    for i in range(len(person_row)):
        order[places[cohort[i]]] = i
        places[cohort[i]] += np.uint64(1)
    return order, counts, persons


def merge_slices(
    slices: Sequence[tuple[dict[str, CompactColumn], Integers]],
) -> Iterator[tuple[str, CompactColumn]]:
    """Merge several compacted results of `by_cohort` in order of cohort, one column at a time."""
    slices = [(columns, counts) for columns, counts in slices if counts.any()]
    if not slices:
        return
    counts = np.array([sizes for _, sizes in slices])
    places = (np.cumsum(counts.T).reshape(COHORTS, -1).T - counts).copy()
    for name in dict.fromkeys(name for columns, _ in slices for name in columns):
        parts = [
            columns.get(name) or compact(np.full(sizes.sum(), MISSING)) for columns, sizes in slices
        ]
        extent = covering_range(part.extent for part in parts)
        whole, width = np.empty(counts.sum(), extent.word), extent.word.itemsize
        for part, sizes, first in zip(parts, counts, places, strict=True):
            steps = steps_within(extent, part).view(np.uint8)
            _copy_by_cohort(steps, sizes * width, first * width, whole.view(np.uint8))
        yield name, CompactColumn(whole, extent, parts[0].dtype)


@no_alloc_kernel
def _copy_by_cohort(values: Any, counts: Integers, places: Integers, whole: Any) -> None:
    done = 0
    for cohort in range(len(counts)):
        source, target = values[done:], whole[places[cohort] :]
        for i in range(counts[cohort]):
            target[i] = source[i]
        done += counts[cohort]
