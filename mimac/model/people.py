"""Those who enter a projection from outside: the base population and immigrants."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats


@dataclass(frozen=True)
class People:
    """Rows of persons or groups. Times are decimal years.

    A row arrives evenly between `arrival_from` and `arrival_to`, which are equal for an exact
    date, and both the projection's start for the base population. A row of persons has a
    `birth`. A group has NaN there, and its ages on arrival lie evenly between `age_from` and
    `age_to`. No row's arrivals span two calendar years or lie outside the projection.
    """

    immigrants: bool
    row: NDArray[np.int64]
    """Unique among all the base population's rows, or all the immigrants'. Keys their draws."""
    count: Floats
    """Real persons in the row."""
    states: NDArray[np.int16]
    """Shape (variable, row), in the order of the model's variables."""
    birth: Floats
    age_from: Floats
    age_to: Floats
    arrival_from: Floats
    arrival_to: Floats
    durations: Mapping[str, Floats] = field(default_factory=dict)
    """Years already spent in a variable's category on arrival; zero where not given."""

    def __len__(self) -> int:
        return len(self.row)
