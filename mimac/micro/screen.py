"""Find the few persons to whom something may happen this year.

An event needs -ln(1 - u) below the year's hazard. Since u is smaller still, a draw above a
ceiling on that hazard rules the event out, with no logarithm and no branch.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats, Integers
from mimac.core.draws import mix
from mimac.core.jit import bare, kernel
from mimac.micro.desk import Setting
from mimac.micro.hazards import Hazards
from mimac.micro.persons import Persons

BLOCK = 1024
Ceilings = NDArray[np.float32]


@kernel
def hazard_ceilings(hazards: Hazards, multipliers: Floats) -> Ceilings:
    """The peak rates, times the highest multiplier that each row and age can meet."""
    ages, codes, ceilings = hazards.first_band.shape[1], hazards.codes, hazards.peaks.copy()
    for e, event in enumerate(hazards.events):
        for age in range(ages if codes[event.row_cells_at] else 0):
            first, last = hazards.first_band[e, age], hazards.first_band[e, min(age + 2, ages - 1)]
            last -= last > first and hazards.edges[event.ages_at + last - 1] == age + 2
            first, last = codes[event.band_cells_at + first], codes[event.band_cells_at + last]
            for row in range(event.rows):
                cells, highest = codes[event.row_cells_at + row], 0.0
                for cell in range(cells + first, cells + last + 1):
                    highest = max(highest, multipliers[cell])
                ceilings[event.peaks_at + row * ages + age] *= highest
    return ceilings


class Sieve(NamedTuple):
    """Working space for one block of persons."""

    age: NDArray[np.uint32]
    entry: NDArray[np.uint32]
    ceiling: Ceilings
    masks: NDArray[np.uint64]
    """A bit for each event that may happen."""
    places: NDArray[np.uint32]
    """Where in the block the persons with any such bit are."""


def new_sieve() -> Sieve:
    """Unfilled working space."""
    age, entry, places = np.empty((3, BLOCK), np.uint32)
    return Sieve(age, entry, np.empty(BLOCK, np.float32), np.empty(BLOCK, np.uint64), places)


@bare
def screen_block(
    hazards: Hazards, setting: Setting, persons: Persons, start: int, size: int, sieve: Sieve
) -> Any:
    """Fill the sieve for `size` persons from row `start`, and return how many it holds back."""
    ages, terms = hazards.first_band.shape[1], hazards.terms
    age, entry, ceiling, masks, places = sieve
    key, birth = persons.key[start:], persons.birth[start:]
    for i in range(size):
        age[i] = min(max(np.int32(setting.year - birth[i]), np.int32(0)), np.int32(ages - 1))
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
        table = setting.ceilings[event.peaks_at :]
        for i in range(size):
            ceiling[i] = table[partial[i]]
        if event.frailty >= 0:
            frailty = persons.frailty[event.frailty, start:]
            for i in range(size):
                ceiling[i] *= frailty[i]
        stream, bit = setting.streams[e], np.uint64(1) << np.uint64(e & 63)
        for i in range(size):
            draw = np.float32(np.int32(mix(key[i] ^ stream) >> np.uint64(40)))
            masks[i] |= bit if draw < ceiling[i] * np.float32(2**24) else np.uint64(0)
    found = np.uint64(0)
    for i in range(size):
        places[found] = i
        found += np.uint64(masks[i] != 0)
    return np.int64(found)


@kernel
def screen(hazards: Hazards, setting: Setting, persons: Persons, sieve: Sieve) -> Integers:
    """The rows of those who may have an event."""
    rows, count = np.empty(persons.size, np.int64), 0
    for start in range(0, persons.size, BLOCK):
        size = min(BLOCK, persons.size - start)
        for i in range(screen_block(hazards, setting, persons, start, size, sieve)):
            rows[count] = start + sieve.places[i]
            count += 1
    return rows[:count]
