"""Find the few persons who may have an event this year, so that the event loop skips the rest.

An event needs -ln(1 - u) below the year's hazard. Since u is smaller still, a draw above a
upper bound on that hazard rules the event out, with no logarithm and no branch.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats, Integers
from mimac.core.draws import mix
from mimac.core.jit import kernel, no_alloc_helper
from mimac.micro.compiled_model import Hazards
from mimac.micro.persons import Persons
from mimac.micro.workspace import YearInputs

BLOCK_SIZE = 1024
UpperBounds = NDArray[np.float32]


@kernel
def hazard_upper_bounds(hazards: Hazards, multipliers: Floats) -> UpperBounds:
    """The peak rates, times the highest multiplier that can apply to each row and age."""
    ages, codes, upper_bounds = hazards.first_band.shape[1], hazards.codes, hazards.peaks.copy()
    for e, event in enumerate(hazards.events):
        for age in range(ages if codes[event.row_cells_at] else 0):
            first, last = hazards.first_band[e, age], hazards.first_band[e, min(age + 2, ages - 1)]
            last -= last > first and hazards.edges[event.ages_at + last - 1] == age + 2
            first, last = codes[event.band_cells_at + first], codes[event.band_cells_at + last]
            for row in range(event.rows):
                cells, highest = codes[event.row_cells_at + row], 0.0
                for cell in range(cells + first, cells + last + 1):
                    highest = max(highest, multipliers[cell])
                upper_bounds[event.peaks_at + row * ages + age] *= highest
    return upper_bounds


class FilterBuffers(NamedTuple):
    """Working space for one block of persons."""

    age: NDArray[np.uint32]
    entry: NDArray[np.uint32]
    upper_bound: UpperBounds
    masks: NDArray[np.uint64]
    """A bit for each event that may happen."""
    places: NDArray[np.uint32]
    """The positions in the block of the persons with any such bit."""


def new_buffers() -> FilterBuffers:
    """Unfilled working space."""
    age, entry, places = np.empty((3, BLOCK_SIZE), np.uint32)
    upper_bound, masks = np.empty(BLOCK_SIZE, np.float32), np.empty(BLOCK_SIZE, np.uint64)
    return FilterBuffers(age, entry, upper_bound, masks, places)


@no_alloc_helper
def filter_block(
    inputs: YearInputs, persons: Persons, start: int, size: int, buffers: FilterBuffers
) -> Any:
    """Fill the buffers for `size` persons from row `start`. Returns how many may have an event."""
    hazards = inputs.hazards
    ages, terms = hazards.first_band.shape[1], hazards.terms
    age, entry, upper_bound, masks, places = buffers
    key, birth = persons.key[start:], persons.birth[start:]
    for i in range(size):
        age[i] = min(max(np.int32(inputs.year - birth[i]), np.int32(0)), np.int32(ages - 1))
        masks[i] = 0
    for e in range(len(hazards.events)):
        event, partial = hazards.events[e], age
        at = np.int64(event.reads_at)
        while terms[at].stride:
            state = persons.states[terms[at].variable, start:]
            stride = np.uint32(terms[at].stride * ages)
            if at == event.reads_at:
                for i in range(size):
                    entry[i] = age[i] + np.uint32(state[i]) * stride
            else:
                for i in range(size):
                    entry[i] += np.uint32(state[i]) * stride
            at, partial = at + 1, entry
        table = inputs.upper_bounds[event.peaks_at :]
        for i in range(size):
            upper_bound[i] = table[partial[i]]
        if event.frailty >= 0:
            frailty = persons.frailty[event.frailty, start:]
            for i in range(size):
                upper_bound[i] *= frailty[i]
        stream, bit = inputs.streams[e], np.uint64(1) << np.uint64(e & 63)
        for i in range(size):
            draw = np.float32(np.int32(mix(key[i] ^ stream) >> np.uint64(40)))
            masks[i] |= bit if draw < upper_bound[i] * np.float32(2**24) else np.uint64(0)
    count = np.uint64(0)
    for i in range(size):
        places[count] = i
        count += np.uint64(masks[i] != 0)
    return np.int64(count)


@kernel
def filter_persons(inputs: YearInputs, persons: Persons, buffers: FilterBuffers) -> Integers:
    """The rows of those who may have an event."""
    rows, count = np.empty(persons.size, np.int64), 0
    for start in range(0, persons.size, BLOCK_SIZE):
        size = min(BLOCK_SIZE, persons.size - start)
        for i in range(filter_block(inputs, persons, start, size, buffers)):
            rows[count] = start + buffers.places[i]
            count += 1
    return rows[:count]
