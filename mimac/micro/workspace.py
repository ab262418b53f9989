"""The arrays that the event loop reads and writes during a year."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats, Mask
from mimac.micro.compiled_model import Hazards
from mimac.micro.persons import Persons

MAX_EVENTS_PER_YEAR = 4096
"""For one person. Each person's year begins with room for this many records and children."""
SPARE_ROWS = 2 * MAX_EVENTS_PER_YEAR

# When the current person will next have one kind of event.
TIMER = np.dtype(
    [
        ("person", np.int64),  # the person's row + 1; it is reset on first use by anybody else
        ("pending", np.int64),
        ("key", np.uint64),  # of the current draw
        ("spell", np.uint32),  # in which the draw began
        ("upper_bound", np.float64),  # on the rate, over the spells since
        ("time", np.float64),  # of the event if nothing else happens, or infinity
        ("time_margin", np.float64),  # how far the widths could move that time
        ("entry", np.uint32),  # of the rate table, at that time
        ("cell", np.int32),
    ],
    align=True,
)

CURRENT_PERSON = np.dtype(
    [
        ("row", np.uint32),
        ("first_record", np.uint32),
        ("pending", np.uint32),  # how many events `Workspace.pending` holds
        ("cohort", np.uint32),  # completed age on 1 January, as an index of the upper bounds
        ("spell", np.uint32),  # the current one
        ("age", np.float64),  # on 1 January; negative for those born since
        ("start_margin", np.float64),  # how far the widths could move the start of a spell
        ("marginal", np.int64),
    ],
    align=True,
)

ENTRANT = np.dtype(
    [
        ("since", np.float64),  # the fraction of the year at which the person enters
        ("start_margin", np.float64),
        ("family", np.int32),  # the row of the resident or immigrant who founded the family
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


class YearInputs(NamedTuple):
    """The inputs that are the same for everybody in a year."""

    year: int
    hazards: Hazards
    streams: NDArray[np.uint64]
    multipliers: Floats
    widths: Floats
    has_widths: bool
    """Whether any width is above zero."""
    upper_bounds: NDArray[np.float32]
    """Upper bounds on the multiplied rates, in the layout of `Hazards.peaks`."""


class EventLog(NamedTuple):
    """One record an event, in order of person and time, with the state just before it."""

    records: NDArray[Any]
    states: NDArray[np.int16]
    """Shape (variable, record), perhaps with unused columns at the end."""


class Workspace(NamedTuple):
    """A year's results so far, and working space for the person who is being simulated.

    Every event begins a new spell. The current spell's state is in `persons`, and the earlier
    ones' are in `log`.
    """

    persons: Persons
    residents: int
    """How many of the persons were there on 1 January. The rest are the `entrants`."""
    entrants: NDArray[Any]
    marginal: Mask
    """Set on a family's first row. Empty where all widths are zero."""
    log: EventLog
    current: NDArray[Any]
    timers: NDArray[Any]
    pending: NDArray[np.uint32]
    """The events that have not been ruled out."""
    start: Floats
    """When each spell began."""
    entered: Floats
    """What a spell's end overwrote in `persons.entered`, or NaN; shape (spell, clock)."""


def new_workspace(persons: Persons, residents: int, inputs: YearInputs, records: int) -> Workspace:
    """A workspace with room for as many persons as `persons` has, and for `records`."""
    capacity, records = len(persons.key), records + MAX_EVENTS_PER_YEAR
    return Workspace(
        persons,
        residents,
        np.empty(capacity - residents, ENTRANT),
        np.zeros(capacity if inputs.has_widths else 0, np.bool_),
        EventLog(np.empty(records, RECORD), np.empty((len(persons.states), records), np.int16)),
        np.zeros(1, CURRENT_PERSON),
        np.zeros(len(inputs.streams), TIMER),
        np.empty(len(inputs.streams), np.uint32),
        np.empty(MAX_EVENTS_PER_YEAR + 1),
        np.empty((MAX_EVENTS_PER_YEAR, len(persons.entered))),
    )


def larger_workspace(work: Workspace, inputs: YearInputs, size: int, logged: int) -> Workspace:
    """A copy of the workspace, with twice the room for entrants and for records."""
    persons, entrants = work.persons._replace(size=size), size - work.residents
    spare = entrants + SPARE_ROWS
    if size + spare > len(persons.key):
        persons = persons.copy(slice(None), spare)
    larger = new_workspace(persons, work.residents, inputs, 2 * logged + size)
    larger.entrants[:entrants] = work.entrants[:entrants]
    larger.marginal[:size] = work.marginal[:size]
    larger.log.records[:logged] = work.log.records[:logged]
    larger.log.states[:, :logged] = work.log.states[:, :logged]
    return larger
