"""Which of a year's candidate immigrants arrive, where alignment multiplies their number."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats, Integers, Mask
from mimac.core.draws import derive, uniform
from mimac.core.jit import kernel
from mimac.micro.compiled_model import CompiledModel
from mimac.micro.persons import LINEAGE, Arrivals
from mimac.micro.waiting_times import INSTANT
from mimac.micro.workspace import YearInputs
from mimac.model.model import IMMIGRATION


class Immigrants(NamedTuple):
    """A year's immigrants."""

    arrivals: Arrivals
    """As they arrived."""
    sources: Integers
    """Which of the candidates each one is a copy of."""
    marginal: Mask
    """The candidates whose number of copies the widths could change."""


def arrival_cells(compiled: CompiledModel, arrivals: Arrivals, year: int) -> Integers:
    """The cell of each immigrant, where immigration has cells."""
    _, birth, states, *_ = arrivals.persons.columns
    time = year + 1 if compiled.cells.grids[IMMIGRATION].at_year_end else arrivals.time
    return compiled.cells.locate(IMMIGRATION, states, time - birth + INSTANT)


def select_immigrants(
    compiled: CompiledModel, candidates: Arrivals, inputs: YearInputs
) -> Immigrants:
    """Thin or copy the immigrants, so that each arrives `multiplier` times on average."""
    count = candidates.persons.size
    if IMMIGRATION not in compiled.cells.grids:
        return Immigrants(candidates, np.arange(count), np.zeros(count, dtype=bool))
    cells = arrival_cells(compiled, candidates, inputs.year)
    draws = _draws(candidates.persons.key[:count], compiled.stream(IMMIGRATION))
    excess = inputs.multipliers[cells] - draws
    copies = np.ceil(excess).astype(np.int64)
    sources = np.repeat(np.arange(count), copies)
    arrivals = candidates.take(sources)
    _rekey(arrivals.persons.key, np.arange(len(sources)) - (np.cumsum(copies) - copies)[sources])
    return Immigrants(arrivals, sources, np.abs(excess - np.rint(excess)) < inputs.widths[cells])


@kernel
def _draws(keys: NDArray[np.uint64], stream: np.uint64) -> Floats:
    draws = np.empty(len(keys))
    for i in range(len(keys)):
        draws[i] = uniform(derive(keys[i], stream))
    return draws


@kernel
def _rekey(keys: NDArray[np.uint64], copy: Integers) -> None:
    for i in range(len(copy)):
        if copy[i]:
            fresh = derive(~keys[i], np.uint64(copy[i]))
            keys[i] = (fresh & ~LINEAGE) | (keys[i] & LINEAGE)
