"""The arrays that the kernels of a year read and write."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats, Mask
from mimac.micro.persons import Persons

MOST_EVENTS_A_YEAR = 4096
"""For one person. Nobody's year begins without room for this many records and children."""
SPARE_ROWS = 2 * MOST_EVENTS_A_YEAR

CLOCK = np.dtype(
    [
        ("life", np.int64),  # whose clock it is; anybody else must wind it first
        ("listed", np.int64),
        ("key", np.uint64),  # of the current draw
        ("spell", np.uint32),  # in which the draw began
        ("ceiling", np.float64),  # on the rate, over the spells since
        ("time", np.float64),  # of the event if nothing else happens, or infinity
        ("slack", np.float64),  # how far the widths could move that time
        ("entry", np.uint32),  # of the rate table, at that time
        ("cell", np.int32),
    ],
    align=True,
)

LIFE = np.dtype(
    [
        ("row", np.uint32),
        ("first_record", np.uint32),
        ("listed", np.uint32),  # how many events are on the desk's list
        ("cohort", np.uint32),  # completed age on 1 January, as the ceilings have it
        ("spell", np.uint32),  # the current one
        ("age", np.float64),  # on 1 January; negative for those born since
        ("drift", np.float64),  # how far the widths could move the start of a spell
        ("marginal", np.int64),
    ],
    align=True,
)

ENTRANT = np.dtype(
    [
        ("since", np.float64),  # the fraction of the year at which the person enters
        ("drift", np.float64),
        ("family", np.int32),  # the row of the person, or of the ancestor, who was there first
        ("mother", np.int32),
    ]
)

RECORD = np.dtype(
    [
        ("time", np.float64),
        ("row", np.int32),
        ("cell", np.int32),
        ("event", np.int16),
        ("destination", np.int16),
        ("age", np.int16),
        ("exit", np.bool_),
    ],
    align=True,
)


class Setting(NamedTuple):
    """What holds for everybody in a year."""

    year: int
    streams: NDArray[np.uint64]
    multipliers: Floats
    widths: Floats
    watch: bool
    """Whether any width is above zero."""
    ceilings: NDArray[np.float32]
    """Laid out as the rates' peaks are."""


class Log(NamedTuple):
    """One record an event, in order of person and time, with the state just before it."""

    records: NDArray[Any]
    states: NDArray[np.int16]
    """Shape (variable, record), perhaps with unused columns at the end."""


class Desk(NamedTuple):
    """A year under way, and working space for the person whose turn it is.

    Every event begins a new spell. The current spell's state is in `persons`, and the earlier
    ones' are in `log`.
    """

    persons: Persons
    residents: int
    """How many of the persons were there on 1 January. The rest are the `entrants`."""
    entrants: NDArray[Any]
    marginal: Mask
    """Set on a family's first row. Empty unless there are widths to watch."""
    log: Log
    life: NDArray[Any]
    clocks: NDArray[Any]
    listed: NDArray[np.uint32]
    """The events that have not been ruled out."""
    start: Floats
    """When each spell began."""
    entered: Floats
    """What a spell's end overwrote in `persons.entered`, or NaN; shape (spell, clock)."""


def new_desk(persons: Persons, residents: int, events: int, records: int, watch: bool) -> Desk:
    """A desk with room for as many persons as `persons` has, and for `records`."""
    capacity, records = len(persons.key), records + MOST_EVENTS_A_YEAR
    return Desk(
        persons,
        residents,
        np.empty(capacity - residents, ENTRANT),
        np.zeros(capacity if watch else 0, np.bool_),
        Log(np.empty(records, RECORD), np.empty((len(persons.states), records), np.int16)),
        np.zeros(1, LIFE),
        np.zeros(events, CLOCK),
        np.empty(events, np.uint32),
        np.empty(MOST_EVENTS_A_YEAR + 1),
        np.empty((MOST_EVENTS_A_YEAR, len(persons.entered))),
    )


def larger_desk(desk: Desk, size: int, logged: int) -> Desk:
    """The work so far, with twice the room for entrants and for records."""
    persons, entrants = desk.persons._replace(size=size), size - desk.residents
    room = entrants + SPARE_ROWS
    if size + room > len(persons.key):
        persons = persons.copy(slice(None), room)
    watch = len(desk.marginal) > 0
    larger = new_desk(persons, desk.residents, len(desk.clocks), 2 * logged + size, watch)
    larger.entrants[:entrants] = desk.entrants[:entrants]
    larger.marginal[:size] = desk.marginal[:size]
    larger.log.records[:logged] = desk.log.records[:logged]
    larger.log.states[:, :logged] = desk.log.states[:, :logged]
    return larger
