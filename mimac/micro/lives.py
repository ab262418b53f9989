"""The kernel that takes persons, and the children born to them, through one year."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from mimac.core.draws import derive, mix, uniform
from mimac.core.jit import bare, bare_kernel
from mimac.core.prefetch import prefetch
from mimac.micro.desk import MOST_EVENTS_A_YEAR, Desk, Setting
from mimac.micro.frailty import draw_frailty
from mimac.micro.hazards import Hazards
from mimac.micro.persons import LINEAGE
from mimac.micro.screen import BLOCK, Sieve, screen_block
from mimac.micro.waiting import flat_index, row_ceiling, schedule, schedule_at_age

ENDLESS = -1
_DESTINATION, _CHILD, _NEXT_DRAW = np.uint64(0), np.uint64(1), np.uint64(2)


@bare
def _pick(shares: NDArray[np.float64], at: Any, key: Any) -> int:
    """An outcome, from cumulative shares that end at exactly 1."""
    draw, outcome = uniform(key), 0
    while shares[at + outcome] < draw:
        outcome += 1
    return outcome


@bare
def _begin(hazards: Hazards, setting: Setting, desk: Desk, row: int, logged: int) -> int:
    """Clear the desk for a person, and return the first row of their family."""
    life = desk.life[0]
    life.row, life.first_record, life.listed, life.spell, life.marginal = row, logged, 0, 0, 0
    life.age = setting.year - desk.persons.birth[life.row]
    life.cohort = min(max(int(life.age), 0), hazards.first_band.shape[1] - 1)
    if row < desk.residents:
        desk.start[0], life.drift = 0.0, 0.0
        return row
    entrant = desk.entrants[row - desk.residents]
    desk.start[0], life.drift = entrant.since, entrant.drift
    return entrant.family


@bare
def _wake(hazards: Hazards, setting: Setting, desk: Desk, key: Any, e: Any, latest: int) -> None:
    """Work out an event's time anew, after the event `latest`.

    A resident's year begins before every event, and an arrival comes after those of its instant.
    """
    clock, life = desk.clocks[e], desk.life[0]
    if clock.life != life.row + 1:
        clock.key, clock.spell = mix(key ^ setting.streams[e]), 0
        clock.life, clock.listed, clock.ceiling = life.row + 1, False, 0.0
    # Screening ruled the event out for the spells before those that woke it, so their
    # ceilings lie below the draw and cannot matter to this test.
    ceiling = row_ceiling(hazards, setting, desk, e)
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
def _change(hazards: Hazards, desk: Desk, variable: int, new: int, date: float) -> None:
    persons, row, clock = desk.persons, desk.life[0].row, hazards.clock_of[variable]
    if clock >= 0 and persons.states[variable, row] != new:
        desk.entered[desk.life[0].spell - 1, clock] = persons.entered[clock, row]
        persons.entered[clock, row] = date
    persons.states[variable, row] = new


@bare
def _new_spell(hazards: Hazards, desk: Desk, e: int, logged: int, year: int) -> None:
    """Apply the event that was logged at `logged`."""
    event, codes, life, time = hazards.events[e], hazards.codes, desk.life[0], desk.clocks[e].time
    for clock in range(len(desk.persons.entered)):
        desk.entered[life.spell, clock] = np.nan
    life.spell += 1
    desk.start[life.spell] = time
    if event.changes >= 0:
        _change(hazards, desk, event.changes, desk.log.records[logged].destination, year + time)
    for at in range(event.sets_at + 1, event.sets_at + 1 + 2 * codes[event.sets_at], 2):
        category = codes[codes[at + 1] + desk.log.states[codes[at], logged]]
        _change(hazards, desk, codes[at], category, year + time)


@bare
def _bear(hazards: Hazards, desk: Desk, e: int, child: int, family: int, year: int) -> None:
    codes, at = hazards.codes, hazards.events[e].child_at
    persons, life = desk.persons, desk.life[0]
    key = (derive(desk.clocks[e].key, _CHILD) & ~LINEAGE) | (persons.key[life.row] & LINEAGE)
    persons.key[child], persons.birth[child] = key, year + desk.clocks[e].time
    given = flat_index(hazards, codes[at], desk, life.spell)
    outcome = _pick(hazards.shares, codes[at + 1] + given * codes[at + 2], derive(key, _CHILD))
    variables = len(persons.states)
    for variable in range(variables):
        category = codes[at + 3 + outcome * variables + variable]
        inherited = persons.states[variable, life.row]
        persons.states[variable, child] = inherited if category < 0 else category
    for clock in range(len(persons.entered)):
        persons.entered[clock, child] = persons.birth[child]
    draw_frailty(hazards.frailty_factor, key, persons.frailty, child)
    entrant = desk.entrants[child - desk.residents]
    entrant.since, entrant.drift = persons.birth[child] - year, life.drift
    entrant.family, entrant.mother = family, life.row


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
def _record(hazards: Hazards, desk: Desk, e: int, place: int) -> None:
    """Write an event to the log, with its destination."""
    event, clock, life = hazards.events[e], desk.clocks[e], desk.life[0]
    record = desk.log.records[place]
    record.time, record.row, record.cell, record.event = clock.time, life.row, clock.cell, e
    record.age = int(event.at_age if event.at_age >= 0 else life.age + clock.time)
    record.destination, record.exit = 0, event.exit != 0
    if event.changes >= 0:
        at = np.int64(event.shares_at + clock.entry * event.destinations)
        record.destination = _pick(hazards.shares, at, derive(clock.key, _DESTINATION))
    for variable in range(len(desk.log.states)):
        desk.log.states[variable, np.uint64(place)] = desk.persons.states[variable, life.row]


@bare
def _live_one(
    hazards: Hazards, setting: Setting, desk: Desk, row: int, mask: Any, size: int, logged: int
) -> tuple[int, int]:
    """One person's year. Returns the new numbers of persons and of records."""
    codes, clocks, life = hazards.codes, desk.clocks, desk.life[0]
    family, key = _begin(hazards, setting, desk, row, logged), desk.persons.key[life.row]
    while mask:
        # A bit stands for every 64th event.
        for e in range(np.int64(trailing_zeros(mask)), len(clocks), 64):
            _wake(hazards, setting, desk, key, e, -1 if row < desk.residents else len(clocks))
        mask &= mask - np.uint64(1)
    e = _earliest(setting, desk)
    while e >= 0 and life.spell < MOST_EVENTS_A_YEAR:
        event, clock = hazards.events[e], clocks[e]
        _record(hazards, desk, e, logged)
        logged += 1
        if event.child_at >= 0:
            _bear(hazards, desk, e, size, family, setting.year)
            size += 1
        if event.exit:
            break
        _new_spell(hazards, desk, e, logged - 1, setting.year)
        clock.key, clock.spell, clock.ceiling = derive(clock.key, _NEXT_DRAW), life.spell, 0.0
        for at in range(event.wakes_at + 1, event.wakes_at + 1 + codes[event.wakes_at]):
            _wake(hazards, setting, desk, key, np.uint32(codes[at]), e)
        e = _earliest(setting, desk)
    if life.marginal and setting.watch:
        desk.marginal[family] = True
    return size, logged


@bare_kernel
def live(
    hazards: Hazards, setting: Setting, desk: Desk, sieve: Sieve, start: int, logged: int
) -> tuple[int, int, int]:
    """Run the year in place from row `start`, adding newborns to the persons.

    Each block is screened and then lived while it is still in the processor's cache. Returns the
    row reached, and the numbers of persons and of records. It stops short where the desk has too
    little room, and at row `ENDLESS` where somebody's events do not end.
    """
    size = desk.persons.size
    most_persons = len(desk.persons.key) - MOST_EVENTS_A_YEAR
    most_records = len(desk.log.records) - MOST_EVENTS_A_YEAR
    while start < size:
        block = min(BLOCK, size - start)
        found = screen_block(hazards, setting, desk.persons, start, block, sieve)
        for i in range(found):
            # Screening does not read the duration clocks, so they alone are still far away.
            soon = start + sieve.places[min(i + 4, found - 1)]
            for clock in range(len(desk.persons.entered)):
                prefetch(desk.persons.entered[clock], soon)
            place = sieve.places[i]
            row, mask = start + place, sieve.masks[place]
            if size > most_persons or logged > most_records:
                return row, size, logged
            size, logged = _live_one(hazards, setting, desk, row, mask, size, logged)
            if desk.life[0].spell == MOST_EVENTS_A_YEAR:
                return ENDLESS, size, logged
        start += block
    return start, size, logged
