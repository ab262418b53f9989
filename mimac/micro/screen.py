"""Find the few persons to whom something may happen this year.

An event needs -ln(1 - u) below the year's hazard. Since u is smaller still, a draw above a
ceiling on that hazard rules the event out, with no logarithm and no branch.
"""

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats, Integers
from mimac.core.draws import mix
from mimac.core.jit import kernel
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


@kernel
def screen(
    hazards: Hazards, ceilings: Ceilings, streams: NDArray[np.uint64], persons: Persons, year: int
) -> tuple[Integers, NDArray[np.uint64]]:
    """The rows of those who may have an event, and for each a bit for every such event."""
    ages, codes = hazards.first_band.shape[1], hazards.codes
    rows = np.empty(persons.size + 1, np.int64)
    masks = np.empty(persons.size + 1, np.uint64)
    age, index = np.empty(BLOCK, np.uint32), np.empty(BLOCK, np.uint32)
    ceiling, mask = np.empty(BLOCK, np.float32), np.empty(BLOCK, np.uint64)
    found = np.uint64(0)
    for start in range(0, persons.size, BLOCK):
        size = min(BLOCK, persons.size - start)
        key, birth = persons.key[start:], persons.birth[start:]
        for i in range(size):
            age[i] = min(np.int32(year - birth[i]), np.int32(ages - 1))
            mask[i] = 0
        for e, event in enumerate(hazards.events):
            for i in range(size):
                index[i] = age[i]
            for term in range(codes[event.reads_at]):
                state = persons.states[codes[event.reads_at + 1 + 2 * term], start:]
                stride = np.uint32(codes[event.reads_at + 2 + 2 * term] * ages)
                for i in range(size):
                    index[i] += np.uint32(state[i]) * stride
            table = ceilings[event.peaks_at :]
            for i in range(size):
                ceiling[i] = table[index[i]]
            if event.frailty >= 0:
                frailty = persons.frailty[event.frailty, start:]
                for i in range(size):
                    ceiling[i] *= frailty[i]
            stream, bit = streams[e], np.uint64(1) << np.uint64(e & 63)
            for i in range(size):
                draw = np.float32(np.int32(mix(key[i] ^ stream) >> np.uint64(40)))
                mask[i] |= bit if draw < ceiling[i] * np.float32(2**24) else np.uint64(0)
        for i in range(size):
            rows[found], masks[found] = start + i, mask[i]
            found += np.uint64(mask[i] != 0)
    return rows[:found], masks[:found]
