"""The one form that every layout's rows take until each person's have been brought together."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Integers
from mimac.histories.attributes import Attribute
from mimac.reading.faults import Fault

# In a log, an event's date is its `start` and its variable is its `origin`. A spell's state and
# a wave's are their `origin`. Codes are the piece's own until they meet the vocabulary.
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

# A tag is the row's number within its piece, above these flags.
UNREADABLE = 1
PERSON = 2
"""A log's row for the person, not for an event."""
SHARED = 4
"""One of several that came from the same row of the file, and not the first."""
FLAG_BITS = 4


class Rows(NamedTuple):
    """Rows, and their further columns as 64-bit words of shape (row, column)."""

    records: NDArray[Any]
    extras: Integers


@dataclass
class Notes:
    """What reading one piece found out."""

    file: str
    first_row: int
    rows: int
    origins: tuple[str, ...] = ()
    destinations: tuple[str, ...] = ()
    pairs: list[tuple[int, int]] = field(default_factory=list)
    """In a log, each origin and destination code that occur together."""
    attributes: dict[str, Attribute] = field(default_factory=dict)
    future_years: Counter[int] = field(default_factory=Counter)
    """How many of its dates lie in each year to come."""
    faults: list[Fault] = field(default_factory=list)
    repaired: list[Fault] = field(default_factory=list)
