"""One calendar year for one set of persons."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats, Integers
from mimac.core.draws import derive, uniform
from mimac.core.errors import InputError
from mimac.core.jit import kernel
from mimac.micro.hazards import Plan
from mimac.micro.lives import COURSE, EVERY_EVENT, RECORD, Log, live
from mimac.micro.persons import LINEAGE, Arrivals, Persons, copy_rows
from mimac.micro.screen import hazard_ceilings, screen
from mimac.micro.waiting import CLOCK, INSTANT, LIFE, Desk, Setting
from mimac.model.model import IMMIGRATION

MOST_EVENTS_A_YEAR = 4096


@dataclass(frozen=True)
class Year:
    """What happened to the residents who passed screening, to immigrants and to newborns.

    `persons` holds these three groups in that order, as they were when they left or the year ended.
    """

    year: int
    rows: Integers
    """Where the residents came from."""
    arrivals: Arrivals
    """The immigrants as they arrived."""
    sources: Integers
    """Which of the candidate immigrants each one is a copy of."""
    marginal_candidates: NDArray[np.bool_]
    persons: Persons
    courses: NDArray[Any]
    log: Log

    @property
    def first_newborn(self) -> int:
        """The row at which the newborns begin."""
        return len(self.rows) + self.arrivals.persons.size

    def newborn_states(self) -> NDArray[np.int16]:
        """Their states at birth, shape (variable, newborn)."""
        first, rows = self.first_newborn, self.log.records["row"]
        states = self.persons.states[:, first : self.persons.size].copy()
        since = np.searchsorted(rows, first)
        changed, records = np.unique(rows[since:], return_index=True)
        states[:, changed - first] = self.log.states[since + records].T
        return states


def run_year(
    plan: Plan,
    year: int,
    residents: Persons,
    candidates: Arrivals,
    multipliers: Floats | None = None,
    widths: Floats | None = None,
) -> Year:
    """Simulate a year without changing the arguments. Multipliers and widths are by cell."""
    hazards, streams = plan.packed(year)
    multipliers = np.ones(plan.cells.size) if multipliers is None else multipliers
    widths = np.zeros(plan.cells.size) if widths is None else widths
    ceilings = hazard_ceilings(hazards, multipliers + widths)
    setting = Setting(year, streams, multipliers, widths, bool(widths.any()), ceilings)
    rows, masks = screen(hazards, ceilings, setting.streams, residents, year)
    arrivals, sources, marginal = _admit(plan, candidates, setting)
    entrants = len(rows) + arrivals.persons.size
    room, records, spells = entrants + 16, 2 * entrants + 16, 64
    while True:
        persons = residents.take(rows, room + arrivals.persons.size)._replace(size=entrants)
        places = np.arange(len(rows), entrants)
        copy_rows(arrivals.persons, places - len(rows), persons, places)
        courses = np.empty(entrants + room, COURSE)
        _start_courses(courses, masks, arrivals.time - year)
        log = Log(np.empty(records, RECORD), np.empty((records, len(persons.states)), np.int16))
        desk = _desk(persons, len(hazards.events), spells)
        done, size, logged = live(hazards, setting, desk, persons, courses, log)
        if done == size:
            log = Log(log.records[:logged], log.states[:logged])
            persons = persons._replace(size=size)
            return Year(year, rows, arrivals, sources, marginal, persons, courses[:size], log)
        if logged == records:
            records *= 4
        elif size == len(courses):
            room *= 4
        else:
            spells *= 8
        if spells > MOST_EVENTS_A_YEAR or room > MOST_EVENTS_A_YEAR * (entrants + 16):
            raise InputError(
                f"a person has thousands of events or descendants in {year}",
                mend="Check that the rates are per person and per year",
                key="events",
            )


def move_on(residents: Persons, lived: Year) -> Persons:
    """Next year's residents, in the arrays of `residents` where these have room."""
    needed = residents.size + lived.persons.size - len(lived.rows)
    if needed > len(residents.key):
        residents = residents.copy(slice(None), needed - residents.size + needed // 8)
    size = _settle(residents, lived.rows, lived.persons, lived.courses)
    return residents._replace(size=size)


@kernel
def _settle(residents: Persons, rows: Integers, persons: Persons, courses: NDArray[Any]) -> int:
    """Write back those who stayed, append the new, and fill the leavers' rows from the end."""
    source, places = np.empty(persons.size, np.int64), np.empty(persons.size, np.int64)
    size, count = residents.size, 0
    for row in range(persons.size):
        source[count], places[count] = row, rows[row] if row < len(rows) else size
        count += courses[row].present
        size += courses[row].present and row >= len(rows)
    copy_rows(persons, source[:count], residents, places[:count])
    for row in range(len(rows) - 1, -1, -1):
        if not courses[row].present:
            size -= 1
            _move(residents, size, rows[row])
    return size


@kernel
def _move(persons: Persons, row: int, place: int) -> None:
    persons.key[place], persons.birth[place] = persons.key[row], persons.birth[row]
    for variable in range(len(persons.states)):
        persons.states[variable, place] = persons.states[variable, row]
    for clock in range(len(persons.entered)):
        persons.entered[clock, place] = persons.entered[clock, row]
    for effect in range(len(persons.frailty)):
        persons.frailty[effect, place] = persons.frailty[effect, row]


@kernel
def _start_courses(courses: NDArray[Any], masks: NDArray[np.uint64], arrive: Floats) -> None:
    for row in range(len(masks) + len(arrive)):
        course, resident = courses[row], row < len(masks)
        course.since = 0.0 if resident else arrive[row - len(masks)]
        course.mask = masks[row] if resident else EVERY_EVENT
        course.drift, course.family, course.mother, course.marginal = 0.0, row, -1, False
        course.resident = resident


def _desk(persons: Persons, events: int, spells: int) -> Desk:
    return Desk(
        np.zeros(1, LIFE),
        np.zeros(events, CLOCK),
        np.empty(events, np.int64),
        np.empty(spells),
        np.empty((spells, len(persons.states)), np.int16),
        np.empty((spells, len(persons.entered))),
        np.empty(len(persons.frailty)),
    )


def arrival_cells(plan: Plan, arrivals: Arrivals, year: int) -> Integers:
    """The cell of each immigrant, where immigration has cells."""
    _, birth, states, *_ = arrivals.persons.columns
    time = year + 1 if plan.cells.grids[IMMIGRATION].at_year_end else arrivals.time
    return plan.cells.locate(IMMIGRATION, states, time - birth + INSTANT)


def _admit(
    plan: Plan, candidates: Arrivals, setting: Setting
) -> tuple[Arrivals, Integers, NDArray[np.bool_]]:
    """Thin or copy the immigrants, so that each arrives `multiplier` times on average."""
    count = candidates.persons.size
    if IMMIGRATION not in plan.cells.grids:
        return candidates, np.arange(count), np.zeros(count, dtype=bool)
    cells = arrival_cells(plan, candidates, setting.year)
    draws = _draws(candidates.persons.key[:count], plan.stream(IMMIGRATION))
    spare = setting.multipliers[cells] - draws
    copies = np.ceil(spare).astype(np.int64)
    sources = np.repeat(np.arange(count), copies)
    arrivals = candidates.take(sources)
    _rekey(arrivals.persons.key, np.arange(len(sources)) - (np.cumsum(copies) - copies)[sources])
    return arrivals, sources, np.abs(spare - np.rint(spare)) < setting.widths[cells]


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
