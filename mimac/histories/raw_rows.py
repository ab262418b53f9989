"""Raw rows: the common form of every layout's rows, between parsing and checking."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Integers
from mimac.histories.attributes import Attribute
from mimac.reading.row_faults import Fault

# In a log, an event's date is in `start` and its variable in `origin`. The state of a spell or a
# wave is in `origin`. Each piece has its own codes until its rows are unpacked.
ROW = np.dtype(
    [
        ("person", np.uint64),
        ("birth", np.int64),
        ("start", np.int64),
        ("stop", np.int64),
        ("origin", np.int16),
        ("destination", np.int16),
        ("tag", np.uint32),
    ]
)

# A tag holds the row's number within its piece, shifted left by FLAG_BITS, and these flags.
UNREADABLE = 1
PERSON = 2
"""In a log, the row describes the person and is not an event."""
SAME_FILE_ROW = 4
"""The row is a further one made from the same row of the file, so it is not counted again."""
FLAG_BITS = 4


class RawRows(NamedTuple):
    """Raw rows, and their extra columns as 64-bit values of shape (row, column)."""

    records: NDArray[Any]
    extras: Integers


@dataclass
class PieceSummary:
    """What parsing one piece found: its size, its labels and its faults."""

    file: str
    first_row: int
    rows: int
    origins: tuple[str, ...] = ()
    destinations: tuple[str, ...] = ()
    pairs: list[tuple[int, int]] = field(default_factory=list)
    """In a log, the pairs of origin and destination codes that occur."""
    attributes: dict[str, Attribute] = field(default_factory=dict)
    future_years: Counter[int] = field(default_factory=Counter)
    """How many of its dates are in each future year."""
    faults: list[Fault] = field(default_factory=list)
    repaired: list[Fault] = field(default_factory=list)
