"""The kernel that takes persons, and the children born to them, through one year."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from mimac.core.draws import derive, mix, uniform
from mimac.core.jit import bare, bare_kernel
from mimac.micro.frailty import draw_frailty
from mimac.micro.hazards import Hazards
from mimac.micro.persons import LINEAGE, Persons
from mimac.micro.waiting import (
    Desk,
    Setting,
    flat_index,
    row_ceiling,
    schedule,
    schedule_at_age,
)

EVERY_EVENT = np.uint64(2**64 - 1)
_DESTINATION, _CHILD, _NEXT_DRAW = np.uint64(0), np.uint64(1), np.uint64(2)

COURSE = np.dtype(
    [
        ("since", np.float64),  # the fraction of the year at which the person enters
        ("drift", np.float64),
        ("mask", np.uint64),  # a bit for each event that screening did not rule out
        ("family", np.int32),  # the row of the person, or of the ancestor, who was there first
        ("mother", np.int32),
        ("resident", np.bool_),  # at the start of the year
        ("present", np.bool_),  # at the end of the year
        ("marginal", np.bool_),  # set on the family's first row
    ],
    align=True,
)

RECORD = np.dtype(
    [
        ("time", np.float64),
        ("row", np.int32),
        ("cell", np.int32),
        ("event", np.int16),
        ("destination", np.int16),
        ("age", np.int16),
    ],
    align=True,
)


class Log(NamedTuple):
    """One record an event, with the person's state just before it. A person's are in order."""

    records: NDArray[Any]
    states: NDArray[np.int16]
    """Shape (record, variable)."""


@bare
def _pick(shares: NDArray[np.float64], at: int, key: Any) -> int:
    """An outcome, from cumulative shares that end at exactly 1."""
    draw, outcome = uniform(key), 0
    while shares[at + outcome] < draw:
        outcome += 1
    return outcome


@bare
def _begin(
    hazards: Hazards, setting: Setting, desk: Desk, persons: Persons, course: Any, row: int
) -> None:
    life = desk.life[0]
    life.age = setting.year - persons.birth[row]
    life.cohort = min(max(int(life.age), 0), hazards.first_band.shape[1] - 1)
    life.number, life.listed = row + 1, 0
    life.spell, life.drift, life.marginal = 0, course.drift, 0
    desk.start[0] = course.since
    for variable in range(len(persons.states)):
        desk.states[0, variable] = persons.states[variable, row]
    for clock in range(len(persons.entered)):
        desk.entered[0, clock] = persons.entered[clock, row] - setting.year
    for effect in range(len(persons.frailty)):
        desk.frailty[effect] = persons.frailty[effect, row]


@bare
def _wake(hazards: Hazards, setting: Setting, desk: Desk, key: Any, e: int, latest: int) -> None:
    """Work out an event's time anew, after the event `latest`.

    A resident's year begins before every event, and an arrival comes after those of its instant.
    """
    clock, life = desk.clocks[e], desk.life[0]
    if clock.life != life.number:
        clock.key, clock.spell = mix(key ^ setting.streams[e]), 0
        clock.life, clock.listed, clock.ceiling = life.number, False, 0.0
    # Screening ruled the event out for the spells before those that woke it, so their
    # ceilings lie below the draw and cannot matter to this test.
    ceiling = row_ceiling(hazards, setting, desk, e, life.spell)
    clock.ceiling = max(clock.ceiling, ceiling)
    clock.time = np.inf
    if uniform(clock.key) < clock.ceiling:
        if hazards.events[e].at_age >= 0:
            schedule_at_age(hazards, setting, desk, e, latest)
        else:
            schedule(hazards, setting, desk, e)
        if not clock.listed:
            desk.listed[life.listed], clock.listed = e, True
            life.listed += 1


@bare
def _change(
    hazards: Hazards, desk: Desk, persons: Persons, row: int, variable: int, new: int, year: int
) -> None:
    spell, clock = desk.life[0].spell, hazards.clock_of[variable]
    if desk.states[spell, variable] == new:
        return
    desk.states[spell, variable] = persons.states[variable, row] = new
    if clock >= 0:
        desk.entered[spell, clock] = desk.start[spell]
        persons.entered[clock, row] = year + desk.start[spell]


@bare
def _new_spell(
    hazards: Hazards, desk: Desk, persons: Persons, row: int, e: int, destination: int, year: int
) -> None:
    event, codes, life = hazards.events[e], hazards.codes, desk.life[0]
    old = life.spell
    life.spell = new = old + 1
    desk.start[new] = desk.clocks[e].time
    for variable in range(len(persons.states)):
        desk.states[new, variable] = desk.states[old, variable]
    for clock in range(len(persons.entered)):
        desk.entered[new, clock] = desk.entered[old, clock]
    if event.changes >= 0:
        _change(hazards, desk, persons, row, event.changes, destination, year)
    for at in range(event.sets_at + 1, event.sets_at + 1 + 2 * codes[event.sets_at], 2):
        category = codes[codes[at + 1] + desk.states[old, codes[at]]]
        _change(hazards, desk, persons, row, codes[at], category, year)


@bare
def _bear(
    hazards: Hazards, desk: Desk, persons: Persons, mother: int, child: int, e: int, year: int
) -> None:
    codes, at, spell = hazards.codes, hazards.events[e].child_at, desk.life[0].spell
    key = (derive(desk.clocks[e].key, _CHILD) & ~LINEAGE) | (persons.key[mother] & LINEAGE)
    persons.key[child], persons.birth[child] = key, year + desk.clocks[e].time
    given = flat_index(hazards, codes[at], desk, spell)
    outcome = _pick(hazards.shares, codes[at + 1] + given * codes[at + 2], derive(key, _CHILD))
    variables = len(persons.states)
    for variable in range(variables):
        category = codes[at + 3 + outcome * variables + variable]
        persons.states[variable, child] = desk.states[spell, variable] if category < 0 else category
    for clock in range(len(persons.entered)):
        persons.entered[clock, child] = persons.birth[child]
    draw_frailty(hazards.frailty_factor, key, persons.frailty, child)


@bare
def _earliest(setting: Setting, desk: Desk) -> int:
    """The next event within the year, or -1."""
    clocks, life, first, time = desk.clocks, desk.life[0], -1, 1.0
    for place in range(life.listed):
        e = desk.listed[place]
        if clocks[e].time < time or (clocks[e].time == time and e < first):
            first, time = e, clocks[e].time
    if setting.watch and first >= 0:
        slack = clocks[first].slack
        life.drift = max(life.drift, slack)
        for place in range(life.listed):
            e = desk.listed[place]
            if e != first and clocks[e].time - clocks[e].slack < time + slack:
                life.marginal = 1
    return first


@bare
def _record(hazards: Hazards, desk: Desk, log: Log, place: int, row: int, e: int) -> int:
    """Write an event to the log, and return its destination."""
    event, clock, life, record = hazards.events[e], desk.clocks[e], desk.life[0], log.records[place]
    record.time, record.row, record.cell, record.event = clock.time, row, clock.cell, e
    record.age = int(event.at_age if event.at_age >= 0 else life.age + clock.time)
    record.destination = 0
    if event.changes >= 0:
        at = event.shares_at + clock.entry * event.destinations
        record.destination = _pick(hazards.shares, at, derive(clock.key, _DESTINATION))
    for variable in range(desk.states.shape[1]):
        log.states[place, variable] = desk.states[life.spell, variable]
    return record.destination


@bare_kernel
def live(
    hazards: Hazards,
    setting: Setting,
    desk: Desk,
    persons: Persons,
    courses: NDArray[Any],
    log: Log,
) -> tuple[int, int, int]:
    """Run the year in place, adding newborns to `persons`.

    Returns the numbers of rows run, of persons and of records. Fewer rows than persons means
    that the persons, the log or the desk ran out of room.
    """
    codes, clocks, year = hazards.codes, desk.clocks, setting.year
    row, size, logged = 0, persons.size, 0
    while row < size:
        course, key = courses[row], persons.key[row]
        _begin(hazards, setting, desk, persons, course, row)
        mask = course.mask & (EVERY_EVENT >> np.uint64(max(64 - len(clocks), 0)))
        while mask:
            for e in range(np.int64(trailing_zeros(mask)), len(clocks), 64):
                _wake(hazards, setting, desk, key, e, -1 if course.resident else len(clocks))
            mask &= mask - np.uint64(1)
        course.present = True
        while True:
            e = _earliest(setting, desk)
            if e < 0:
                break
            life, event, clock = desk.life[0], hazards.events[e], clocks[e]
            full = logged == len(log.records) or size == len(courses)
            if full or life.spell + 1 == len(desk.start):
                return row, size, logged
            destination = _record(hazards, desk, log, logged, row, e)
            logged += 1
            if event.child_at >= 0:
                _bear(hazards, desk, persons, row, size, e, year)
                child = courses[size]
                child.since, child.drift = persons.birth[size] - year, life.drift
                child.mask, child.family, child.mother = EVERY_EVENT, course.family, row
                child.resident, child.marginal = False, False
                size += 1
            if event.exit:
                course.present = False
                break
            _new_spell(hazards, desk, persons, row, e, destination, year)
            clock.key, clock.spell, clock.ceiling = derive(clock.key, _NEXT_DRAW), life.spell, 0.0
            for at in range(event.wakes_at + 1, event.wakes_at + 1 + codes[event.wakes_at]):
                _wake(hazards, setting, desk, key, codes[at], e)
        if desk.life[0].marginal:
            courses[course.family].marginal = True
        row += 1
    return row, size, logged
