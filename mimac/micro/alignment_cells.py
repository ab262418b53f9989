"""The cells of an alignment: each has its own multiplier on an event's hazard."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats

Variables = Mapping[str, tuple[str, ...]]


def strides(variables: Variables, chosen: Sequence[str]) -> NDArray[np.int64]:
    """What each variable's code adds to a flat index over `chosen`, the last running fastest."""
    steps = {
        name: math.prod(len(variables[later]) for later in chosen[place + 1 :])
        for place, name in enumerate(chosen)
    }
    return np.array([steps.get(name, 0) for name in variables], dtype=np.int64)


@dataclass(frozen=True)
class CellGrid:
    """One event's cells: groups of the variables `by`, crossed with age bands."""

    event: str
    by: tuple[str, ...]
    ages: tuple[int, ...]
    """Lower edges, from 0. The last band is open."""
    at_year_end: bool = False
    """Whether a person's band goes by their age on the next 1 January, not at the event."""


class AlignmentCells:
    """All the grids' cells, numbered consecutively. Cell 0 is for all events that have no grid."""

    def __init__(self, variables: Variables, grids: Sequence[CellGrid] = ()) -> None:
        self.variables = variables
        self.grids = {grid.event: grid for grid in grids}
        self.spans: dict[str, slice] = {}
        self.size = 1
        for grid in grids:
            count = math.prod(self.shape(grid.event))
            self.spans[grid.event] = slice(self.size, self.size + count)
            self.size += count

    def shape(self, event: str) -> tuple[int, ...]:
        """The sizes of an event's variables, then its number of age bands."""
        grid = self.grids[event]
        return (*(len(self.variables[name]) for name in grid.by), len(grid.ages))

    def locate(self, event: str, states: NDArray[np.int16], ages: Floats) -> NDArray[np.int64]:
        """The cell of each person, from `states` of shape (variable, person) and exact ages."""
        grid = self.grids[event]
        group = strides(self.variables, grid.by) @ states
        band = np.searchsorted(grid.ages, np.maximum(ages, 0), side="right") - 1
        return self.spans[event].start + group * len(grid.ages) + band
