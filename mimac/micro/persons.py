"""Simulated persons as a struct of arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core.jit import kernel, unsigned

# A child's key ends in the same bits as its mother's, so a sample on them keeps whole lineages.
LINEAGE = np.uint64(2**24 - 1)


class Persons(NamedTuple):
    """The last axis of each array runs over persons; only the first `size` are in use."""

    size: int
    key: NDArray[np.uint64]
    birth: NDArray[np.float64]
    states: NDArray[np.int16]
    """Shape (variable, person)."""
    entered: NDArray[np.float64]
    """When each duration clock last started, shape (clock, person)."""
    frailty: NDArray[np.float32]
    """Relative risks, shape (effect, person)."""

    @property
    def columns(self) -> tuple[NDArray[Any], ...]:
        """The arrays, cut to the persons in use."""
        return tuple(array[..., : self.size] for array in self[1:])

    def blank(self, size: int, spare: int = 0) -> Persons:
        """Unfilled arrays for `size` persons like these, with room for more."""
        arrays = (np.empty((*old.shape[:-1], size + spare), old.dtype) for old in self.columns)
        return Persons(size, *arrays)

    def copy(self, rows: slice, spare: int = 0) -> Persons:
        """A copy of consecutive persons."""
        copied = self.blank(len(range(self.size)[rows]), spare)
        for new, old in zip(copied.columns, self.columns, strict=True):
            new[...] = old[..., rows]
        return copied

    def take(self, rows: NDArray[np.int64], spare: int = 0) -> Persons:
        """A copy of some persons."""
        taken = self.blank(len(rows), spare)
        copy_rows(self, rows, taken, np.arange(len(rows)))
        return taken


def join(parts: Sequence[Persons], spare: int = 0) -> Persons:
    """A copy of all the parts' persons, in order."""
    whole = parts[0].blank(sum(part.size for part in parts), spare)
    for index, column in enumerate(whole.columns):
        np.concatenate([part.columns[index] for part in parts], axis=-1, out=column)
    return whole


@kernel
def copy_rows(
    source: Persons, rows: NDArray[np.int64], target: Persons, places: NDArray[np.int64]
) -> None:
    """Put the source's `rows` in the target's `places`, one after another."""
    for i in range(len(rows)):
        target.key[places[i]] = source.key[rows[i]]
        target.birth[places[i]] = source.birth[rows[i]]
    for variable in range(len(source.states)):
        old, new = source.states[variable], target.states[variable]
        for i in range(len(rows)):
            new[unsigned(places[i])] = old[unsigned(rows[i])]
    for clock in range(len(source.entered)):
        for i in range(len(rows)):
            target.entered[clock, places[i]] = source.entered[clock, rows[i]]
    for effect in range(len(source.frailty)):
        for i in range(len(rows)):
            target.frailty[effect, places[i]] = source.frailty[effect, rows[i]]


class Arrivals(NamedTuple):
    """Persons who enter from outside, and when they do, in decimal years."""

    persons: Persons
    time: NDArray[np.float64]

    def take(self, rows: NDArray[np.int64]) -> Arrivals:
        """A copy of some arrivals."""
        return Arrivals(self.persons.take(rows), self.time[rows])

    def during(self, year: int) -> Arrivals:
        """Those who arrive in a calendar year."""
        return self.take(np.flatnonzero((self.time >= year) & (self.time < year + 1)))


def join_arrivals(parts: Sequence[Arrivals]) -> Arrivals:
    """A copy of all the parts' arrivals, in order."""
    times = np.concatenate([part.time for part in parts])
    return Arrivals(join([part.persons for part in parts]), times)
