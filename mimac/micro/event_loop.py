"""The event loop: it simulates one year for each person, and for the children born in it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.draws import derive, mix, uniform
from mimac.core.intrinsics import prefetch, trailing_zeros
from mimac.core.jit import no_alloc_helper, no_alloc_kernel, unsigned
from mimac.micro.compiled_model import Hazards
from mimac.micro.frailty import draw_frailty
from mimac.micro.persons import LINEAGE
from mimac.micro.prefilter import BLOCK_SIZE, FilterBuffers, filter_block
from mimac.micro.waiting_times import flat_index, row_upper_bound, schedule, schedule_at_age
from mimac.micro.workspace import MAX_EVENTS_PER_YEAR, Workspace, YearInputs

TOO_MANY_EVENTS = -1
_DESTINATION, _CHILD, _NEXT_DRAW = np.uint64(0), np.uint64(1), np.uint64(2)


@no_alloc_helper
def _pick(shares: NDArray[np.float64], at: Any, key: Any) -> int:
    """An outcome, from cumulative shares that end at exactly 1."""
    draw, outcome = uniform(key), 0
    while shares[at + outcome] < draw:
        outcome += 1
    return outcome


@no_alloc_helper
def _begin_person(inputs: YearInputs, work: Workspace, row: int, logged: int) -> int:
    """Reset the workspace for a person, and return the first row of their family."""
    person = work.current[0]
    person.row, person.first_record = row, logged
    person.pending, person.spell, person.marginal = 0, 0, 0
    person.age = inputs.year - work.persons.birth[person.row]
    person.cohort = min(max(int(person.age), 0), inputs.hazards.first_band.shape[1] - 1)
    if row < work.residents:
        work.start[0], person.start_margin = 0.0, 0.0
        return row
    entrant = work.entrants[row - work.residents]
    work.start[0], person.start_margin = entrant.since, entrant.start_margin
    return entrant.family


@no_alloc_helper
def _reschedule(inputs: YearInputs, work: Workspace, key: Any, e: Any, latest: int) -> None:
    """Compute an event's time again, after the event `latest`.

    A resident's year begins before every event. An arrival follows the events due at its instant.
    """
    timer, person = work.timers[e], work.current[0]
    if timer.person != person.row + 1:
        timer.key, timer.spell = mix(key ^ inputs.streams[e]), 0
        timer.person, timer.pending, timer.upper_bound = person.row + 1, False, 0.0
    # The prefilter ruled the event out for the spells before it was first scheduled, so their
    # bounds are below the draw and cannot matter to this test.
    timer.upper_bound = max(timer.upper_bound, row_upper_bound(inputs, work, e))
    timer.time = np.inf
    if uniform(timer.key) < timer.upper_bound:
        if inputs.hazards.events[e].at_age >= 0:
            schedule_at_age(inputs, work, e, latest)
        else:
            schedule(inputs, work, e)
        if not timer.pending:
            work.pending[person.pending], timer.pending = e, True
            person.pending += 1


@no_alloc_helper
def _change(hazards: Hazards, work: Workspace, variable: int, new: int, date: float) -> None:
    persons, row, clock = work.persons, work.current[0].row, hazards.clock_of[variable]
    if clock >= 0 and persons.states[variable, row] != new:
        work.entered[work.current[0].spell - 1, clock] = persons.entered[clock, row]
        persons.entered[clock, row] = date
    persons.states[variable, row] = new


@no_alloc_helper
def _new_spell(hazards: Hazards, work: Workspace, e: int, logged: int, year: int) -> None:
    """Apply the event that was logged at `logged`."""
    event, codes, person = hazards.events[e], hazards.codes, work.current[0]
    time = work.timers[e].time
    for clock in range(len(work.persons.entered)):
        work.entered[person.spell, clock] = np.nan
    person.spell += 1
    work.start[person.spell] = time
    if event.changes >= 0:
        _change(hazards, work, event.changes, work.log.records[logged].destination, year + time)
    for at in range(event.sets_at + 1, event.sets_at + 1 + 2 * codes[event.sets_at], 2):
        category = codes[codes[at + 1] + work.log.states[codes[at], logged]]
        _change(hazards, work, codes[at], category, year + time)


@no_alloc_helper
def _add_child(
    hazards: Hazards, work: Workspace, e: int, child: int, family: int, year: int
) -> None:
    codes, at = hazards.codes, hazards.events[e].child_at
    persons, person = work.persons, work.current[0]
    key = (derive(work.timers[e].key, _CHILD) & ~LINEAGE) | (persons.key[person.row] & LINEAGE)
    persons.key[child], persons.birth[child] = key, year + work.timers[e].time
    given = flat_index(hazards, codes[at], work, person.spell)
    outcome = _pick(hazards.shares, codes[at + 1] + given * codes[at + 2], derive(key, _CHILD))
    variables = len(persons.states)
    for variable in range(variables):
        category = codes[at + 3 + outcome * variables + variable]
        inherited = persons.states[variable, person.row]
        persons.states[variable, child] = inherited if category < 0 else category
    for clock in range(len(persons.entered)):
        persons.entered[clock, child] = persons.birth[child]
    draw_frailty(hazards.frailty_factor, key, persons.frailty, child)
    entrant = work.entrants[child - work.residents]
    entrant.since, entrant.start_margin = persons.birth[child] - year, person.start_margin
    entrant.family, entrant.mother = family, person.row


@no_alloc_helper
def _earliest(inputs: YearInputs, work: Workspace) -> int:
    """The next event within the year, or -1."""
    timers, person, first, time = work.timers, work.current[0], -1, 1.0
    for place in range(person.pending):
        e = work.pending[place]
        if timers[e].time < time or (timers[e].time == time and e < first):
            first, time = e, timers[e].time
    if inputs.has_widths and first >= 0:
        margin = timers[first].time_margin
        person.start_margin = max(person.start_margin, margin)
        for place in range(person.pending):
            e = work.pending[place]
            if e != first and timers[e].time - timers[e].time_margin < time + margin:
                person.marginal = 1
    return first


@no_alloc_helper
def _record(hazards: Hazards, work: Workspace, e: int, place: int) -> None:
    """Write an event to the log, with its destination."""
    event, timer, person = hazards.events[e], work.timers[e], work.current[0]
    record = work.log.records[place]
    record.time, record.row, record.cell, record.event = timer.time, person.row, timer.cell, e
    record.age = int(event.at_age if event.at_age >= 0 else person.age + timer.time)
    record.destination, record.exit = 0, event.exit != 0
    if event.changes >= 0:
        at = np.int64(event.shares_at + timer.entry * event.destinations)
        record.destination = _pick(hazards.shares, at, derive(timer.key, _DESTINATION))
    for variable in range(len(work.log.states)):
        work.log.states[variable, unsigned(place)] = work.persons.states[variable, person.row]


@no_alloc_helper
def _simulate_person(
    inputs: YearInputs, work: Workspace, row: int, mask: Any, size: int, logged: int
) -> tuple[int, int]:
    """One person's year. Returns the new numbers of persons and of records."""
    hazards = inputs.hazards
    codes, timers, person = hazards.codes, work.timers, work.current[0]
    family, key = _begin_person(inputs, work, row, logged), work.persons.key[person.row]
    while mask:
        # Events 64 apart share a bit.
        for e in range(trailing_zeros(mask), len(timers), 64):
            _reschedule(inputs, work, key, e, -1 if row < work.residents else len(timers))
        mask &= mask - np.uint64(1)
    e = _earliest(inputs, work)
    while e >= 0 and person.spell < MAX_EVENTS_PER_YEAR:
        event, timer = hazards.events[e], timers[e]
        _record(hazards, work, e, logged)
        logged += 1
        if event.child_at >= 0:
            _add_child(hazards, work, e, size, family, inputs.year)
            size += 1
        if event.exit:
            break
        _new_spell(hazards, work, e, logged - 1, inputs.year)
        timer.key, timer.spell, timer.upper_bound = derive(timer.key, _NEXT_DRAW), person.spell, 0.0
        first = event.dependents_at + 1
        for at in range(first, first + codes[event.dependents_at]):
            _reschedule(inputs, work, key, np.uint32(codes[at]), e)
        e = _earliest(inputs, work)
    if person.marginal and inputs.has_widths:
        work.marginal[family] = True
    return size, logged


@no_alloc_kernel
def run_event_loop(
    inputs: YearInputs, work: Workspace, buffers: FilterBuffers, start: int, logged: int
) -> tuple[int, int, int]:
    """Run the year in place from row `start`, adding newborns to the persons.

    Each block is filtered and then simulated while it is still in the processor's cache. Returns
    the row reached, and the numbers of persons and of records. It stops early if the workspace is
    too full, and gives the row `TOO_MANY_EVENTS` if somebody has `MAX_EVENTS_PER_YEAR` events.
    """
    size = work.persons.size
    max_persons = len(work.persons.key) - MAX_EVENTS_PER_YEAR
    max_records = len(work.log.records) - MAX_EVENTS_PER_YEAR
    while start < size:
        block = min(BLOCK_SIZE, size - start)
        count = filter_block(inputs, work.persons, start, block, buffers)
        for i in range(count):
            # The prefilter does not read the duration clocks, so they are not yet in the cache.
            soon = start + buffers.places[min(i + 4, count - 1)]
            for clock in range(len(work.persons.entered)):
                prefetch(work.persons.entered[clock], soon)
            place = buffers.places[i]
            row, mask = start + place, buffers.masks[place]
            if size > max_persons or logged > max_records:
                return row, size, logged
            size, logged = _simulate_person(inputs, work, row, mask, size, logged)
            if work.current[0].spell == MAX_EVENTS_PER_YEAR:
                return TOO_MANY_EVENTS, size, logged
        start += block
    return start, size, logged
