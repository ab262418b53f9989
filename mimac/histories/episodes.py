"""Checked episodes as plain arrays: what every estimator reads."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.ticks import Ticks

CENSORED = -1


@dataclass(frozen=True)
class CodedColumn:
    """A categorical column. Its labels are the same in every partition; -1 is missing."""

    codes: NDArray[np.int32]
    labels: tuple[str, ...]


@dataclass(frozen=True)
class Episodes:
    """All the episodes of some persons. A person's rows are adjacent and in order of time."""

    person: NDArray[np.uint64]
    """A hash of the person's id."""
    birth: Ticks
    """Zero where the data hold ages or durations instead of dates."""
    start: Ticks
    stop: Ticks
    origin: NDArray[np.int16]
    destination: NDArray[np.int16]
    """An index into `states`, or `CENSORED`."""
    states: tuple[str, ...]
    entered: Ticks | None = None
    """When the origin was entered, or `ticks.MISSING` where unknown. Loaded on request."""
    weight: NDArray[np.float64] | None = None
    attributes: Mapping[str, CodedColumn] = field(default_factory=dict)
    """Categorical columns, and the values of the other changing variables during the episode."""
    numbers: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    """Columns loaded as numbers."""

    def __len__(self) -> int:
        return len(self.start)

    def take(self, rows: NDArray[Any]) -> Episodes:
        """Some of the episodes, by a mask or by indices."""
        arrays = {name: a[rows] for name, a in vars(self).items() if isinstance(a, np.ndarray)}
        attributes = {
            name: CodedColumn(c.codes[rows], c.labels) for name, c in self.attributes.items()
        }
        numbers = {name: values[rows] for name, values in self.numbers.items()}
        return replace(self, **arrays, attributes=attributes, numbers=numbers)
