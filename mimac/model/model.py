"""The projection model in factored form. Times are decimal years, and rates are per year."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mimac.core.arrays import Floats

IMMIGRATION = "immigration"
NEWBORN = "newborn"
NET_EMIGRATION = "net_emigration"
NET_MIGRATION = "net_migration"
BASELINE = "baseline"


@dataclass(frozen=True)
class Rates:
    """An event's rates, on the variables and clocks that they depend on and no others.

    `values` has the shape (*variables, period, age, duration, destination). It is complete:
    zero for those not at risk and for moves into an impossible combination. Each clock holds
    lower edges, its last band is open, and its first edge is at or before any time that occurs.
    For a change, `variables` includes the changed variable and the last axis runs over its
    categories; a move from a category to itself is an event that changes nothing. Otherwise
    the last axis has length 1.
    """

    variables: tuple[str, ...]
    periods: Floats
    ages: Floats
    durations: Floats
    values: Floats

    @classmethod
    def constant(cls, variables: tuple[str, ...], values: ArrayLike) -> Rates:
        """Rates that depend on no clock, from values of the shape (*variables, destination)."""
        full = np.expand_dims(np.asarray(values, dtype=np.float64), (-4, -3, -2))
        return cls(variables, np.zeros(1), np.zeros(1), np.zeros(1), full)


@dataclass(frozen=True)
class Child:
    """The state of a newborn. Every variable is inherited, fixed or drawn."""

    inherit: tuple[str, ...]
    """Copied from the mother as she was just before the birth."""
    fixed: Mapping[str, int]
    given: tuple[str, ...]
    """Variables of the mother, just before the birth, on which the draw depends."""
    drawn: tuple[str, ...]
    shares: Floats
    """Shape (*given, *drawn), summing to 1 over the drawn axes; a scalar 1 when there are none."""


@dataclass(frozen=True)
class Event:
    """One thing that can happen to a person."""

    name: str
    rates: Rates
    exit: bool = False
    changes: str | None = None
    sets: Mapping[str, NDArray[np.int16]] = field(default_factory=dict)
    """Further variables that the event sets: the new category, indexed by the old one."""
    child: Child | None = None
    duration_of: str | None = None
    """Whose clock `rates.durations` reads. It restarts when that variable changes."""
    at_age: float | None = None
    """The exact age at which it happens. `rates.values` then holds probabilities."""
    frailty: int | None = None
    """Which of the person's normal effects is added to the log rate."""
    two_sex: str | None = None
    """A variable with two categories, between which the yearly counts must agree."""
    survivors_from: float | None = 0.0
    """The age since which selection has acted on the frailty of those who enter. With None,
    they draw from the normal distribution at any age."""


@dataclass(frozen=True)
class Model:
    """Variables and events, from 1 January of `start` to 1 January of `stop`."""

    variables: Mapping[str, tuple[str, ...]]
    events: tuple[Event, ...]
    start: int
    stop: int
    frailty: Floats | None = None
    """The covariance of the persons' normal effects."""

    @property
    def clocks(self) -> tuple[str, ...]:
        """The variables whose duration some rate reads."""
        read = {event.duration_of for event in self.events if len(event.rates.durations) > 1}
        return tuple(name for name in self.variables if name in read)


@dataclass(frozen=True)
class Departures:
    """The negative counts of net migration, which macro matches with an exit event."""

    variables: tuple[str, ...]
    ages: Floats
    """Lower edges from 0. The last band is open."""
    counts: Floats
    """Persons who leave, with the shape (*variables, year of the projection, age)."""
