"""Find the few persons to whom something may happen this year.

An event needs -ln(1 - u) below the year's hazard. Since u is smaller still, a draw above a
ceiling on that hazard rules the event out, with no logarithm and no branch.
"""

import numpy as np
from numpy.typing import NDArray

from mimac.core.draws import mix
from mimac.core.jit import kernel
from mimac.micro.hazards import Hazards, Integers
from mimac.micro.persons import Persons
from mimac.model.model import Floats

BLOCK = 1024
Ceilings = NDArray[np.float32]


@kernel
def hazard_ceilings(hazards: Hazards, multipliers: Floats) -> Ceilings:
    """The highest rate that each row can meet in the year, by completed age on 1 January."""
    ages, codes = hazards.first_band.shape[1], hazards.codes
    size = 0
    for event in hazards.events:
        size += event.rows * ages
    ceilings = np.zeros(size, np.float32)
    for e, event in enumerate(hazards.events):
        layers = event.periods * event.durations
        for age in range(ages):
            first = hazards.first_band[e, age]
            last = first
            while hazards.edges[event.ages_at + last] < age + 2:
                last += 1
            if event.at_age >= 0 and not age <= event.at_age < age + 2:
                continue
            for row in range(event.rows):
                cells = codes[event.row_cells_at + row]
                rate, multiplier = 0.0, 0.0
                for band in range(first, last + 1):
                    cell = cells + codes[event.band_cells_at + band]
                    multiplier = max(multiplier, multipliers[cell])
                    for layer in range(row * layers, (row + 1) * layers):
                        rate = max(rate, hazards.rates[event.rates_at + layer * event.bands + band])
                # The margin outweighs the rounding to single precision.
                ceilings[event.ceilings_at + row * ages + age] = rate * multiplier * 1.00001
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
            table = ceilings[event.ceilings_at :]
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
