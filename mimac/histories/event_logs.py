"""Turn persons and their logged events into episodes, on every changing variable at once."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Integers, Mask
from mimac.core.jit import inline, kernel
from mimac.core.ticks import MISSING, Ticks
from mimac.histories import row_status as rs
from mimac.histories.bucket_episodes import BucketEpisodes
from mimac.histories.raw_rows import PERSON, UNREADABLE
from mimac.histories.row_checks import is_valid
from mimac.histories.row_status import RowStatus, record_fault

Codes = NDArray[np.int16]


class EventLogRows(NamedTuple):
    """A bucket's rows, sorted by person and date, with tables that code them by variable."""

    rows: NDArray[Any]
    state: Codes
    """Shape (variable, destination): each variable's code for a destination. The last is -1."""
    is_exit: Mask
    given_state: Codes
    """Shape (variable, row): the state at the start, or before an event, where the row gives it."""
    entered: Integers
    """Shape (variable, row): when the state was entered, in the rows of persons."""
    has_persons: bool
    given_is_initial: bool
    """Whether the given state comes before all events, even those before the start."""
    drop_self_moves: bool


class _Output(NamedTuple):
    """The arrays of `BucketEpisodes` for a kernel to fill. `size[0]` counts those filled."""

    size: Integers
    person_row: Integers
    start: Integers
    stop: Integers
    origin: Codes
    destination: Codes
    entered: Integers
    event: Integers


def make_episodes(log: EventLogRows, status: RowStatus) -> BucketEpisodes:
    """Check the rows, and make episodes that are split wherever any variable changes."""
    variables, capacity = len(log.state), 2 * len(log.rows)
    arrays: list[Any] = [np.empty(capacity, np.int64) for _ in range(3)]
    arrays += [np.empty((variables, capacity), kind) for kind in (np.int16, np.int16, np.int64)]
    arrays.append(np.empty(capacity, np.int64))
    size = np.zeros(1, np.int64)
    _fill_episodes(log, status, _Output(size, *arrays))
    return BucketEpisodes(*[array[..., : size[0]] for array in arrays])


@kernel
def date_ages(rows: NDArray[Any]) -> None:
    """Turn events' ages (`stop` 0) and durations (`stop` 1) into dates, by the person's row."""
    first = 0
    while first < len(rows):
        last = _end_of_person(rows, first)
        for person_row in range(first, last):
            if rows[person_row].tag & PERSON:
                for row in rows[first:last]:
                    if not row.tag & (PERSON | UNREADABLE) and row.stop != MISSING:
                        row.start += rows[person_row].start if row.stop else rows[person_row].birth
                        # Two rounded times may add up to a tick past the end that they equal.
                        row.start -= row.stop * (row.start == rows[person_row].stop + 1)
                        row.stop = MISSING
        first = last


@inline
def _end_of_person(rows: NDArray[Any], first: int) -> int:
    last = first + 1
    while last < len(rows) and rows[last].person == rows[first].person:
        last += 1
    return last


@kernel
def _person_row(log: EventLogRows, status: RowStatus, first: int, last: int) -> int:
    """The person's row, or their first event's in a standalone log; -1 if none is valid."""
    rows, person_row, unreadable = log.rows, -1, False
    for i in range(first, last):
        if rows[i].tag & UNREADABLE:
            record_fault(status, i, rs.UNPARSED, rs.FAULTY)
            unreadable = True
        elif not log.has_persons and person_row >= 0:
            if rows[i].birth != rows[person_row].birth:
                record_fault(status, i, rs.TWO_BIRTHS, rs.FAULTY)
        elif rows[i].tag & PERSON or not log.has_persons:
            if person_row < 0:
                person_row = i
            elif rows[i].birth != rows[person_row].birth:
                record_fault(status, i, rs.TWO_BIRTHS, rs.FAULTY)
            else:
                earlier = rows[person_row]
                same = rows[i].start == earlier.start and rows[i].stop == earlier.stop
                record_fault(status, i, rs.DUPLICATE, rs.REMOVED if same else rs.FAULTY)
    if person_row < 0 and not unreadable:
        for i in range(first, last):
            record_fault(status, i, rs.NO_PERSON, rs.FAULTY)
    valid = person_row >= 0 and is_valid(rows, person_row, MISSING, status)
    return person_row if valid and not unreadable else -1


@kernel
def _is_duplicate(log: EventLogRows, first: int, i: int) -> bool:
    """Whether the previous event of the same variable has the same date and destination."""
    row = log.rows[i]
    for j in range(i - 1, first - 1, -1):
        other = log.rows[j]
        if other.start != row.start:
            return False
        if not other.tag & PERSON and other.origin == row.origin:
            return other.destination == row.destination
    return False


@kernel
def _emit(
    out: _Output, person_row: int, start: int, stop: int, state: Codes, entered: Ticks
) -> int:
    """Append a censored episode, and return its index."""
    place = out.size[0]
    out.size[0] += 1
    out.person_row[place], out.event[place] = person_row, -1
    out.start[place], out.stop[place] = start, stop
    for variable in range(len(state)):
        out.origin[variable, place], out.destination[variable, place] = state[variable], -1
        out.entered[variable, place], entered[variable] = entered[variable], MISSING
    return place


@kernel
def _check_event(
    log: EventLogRows, status: RowStatus, first: int, i: int, birth: int, current: int
) -> bool:
    """Whether an event's row is valid and no duplicate. `current` is the state, or -1."""
    row = log.rows[i]
    leaves = log.is_exit[row.destination]
    if row.start < birth:
        if not record_fault(status, i, rs.BEFORE_BIRTH, rs.REPAIRED):
            return False
        row.start = birth
    if row.destination < 0 or (row.origin < 0 and not leaves):
        record_fault(status, i, rs.NO_STATE, rs.FAULTY)
    elif _is_duplicate(log, first, i):
        record_fault(status, i, rs.DUPLICATE, rs.REMOVED)
    elif leaves:
        return True
    elif log.state[row.origin, row.destination] < 0:
        record_fault(status, i, rs.UNKNOWN_CATEGORY, rs.FAULTY)
    else:
        given_state = log.given_state[row.origin, i]
        if given_state != -1 and current >= 0 and given_state != current:
            record_fault(status, i, rs.BROKEN_CHAIN, rs.REPAIRED)
        return True
    return False


@inline
def _set_first_states(
    log: EventLogRows, status: RowStatus, person_row: int, state: Codes, entered: Ticks
) -> None:
    """Set each variable's state at the start from the person's row."""
    for variable in range(len(state)):
        state[variable] = log.given_state[variable, person_row] if log.has_persons else -1
        entered[variable] = log.entered[variable, person_row]
        if state[variable] < -1:
            record_fault(status, person_row, rs.UNKNOWN_CATEGORY, rs.FAULTY)


@inline
def _apply_earlier_move(
    log: EventLogRows, person_row: int, i: int, state: Codes, entered: Ticks
) -> None:
    """Apply a move from before the start. It dates a state given for the start, but keeps it."""
    variable = log.rows[i].origin
    new = log.state[variable, log.rows[i].destination]
    if log.given_is_initial or not (log.has_persons and log.given_state[variable, person_row] >= 0):
        state[variable] = new
    entered[variable] = log.rows[i].start if state[variable] == new else MISSING


@inline
def _is_self_move(log: EventLogRows, i: int, state: Codes) -> bool:
    row = log.rows[i]
    return log.state[row.origin, row.destination] == state[row.origin]


@inline
def _has_moved(out: _Output, place: int, changed: range) -> bool:
    """Whether an episode ends in a move of one of these variables already."""
    moved = False
    for variable in changed:
        moved |= out.destination[variable, place] >= 0
    return moved


@inline
def _record_move(
    log: EventLogRows, i: int, changed: range, state: Codes, out: _Output, place: int
) -> bool:
    """End an episode with an event. Returns whether any state that it leaves is known."""
    out.event[place], known = i, False
    for variable in changed:
        known |= state[variable] >= 0
        state[variable] = log.state[variable, log.rows[i].destination]
        out.destination[variable, place] = state[variable]
    return known


@kernel
def _fill_episodes(log: EventLogRows, status: RowStatus, out: _Output) -> None:
    variables = len(log.state)
    state, entered = np.empty(variables, np.int16), np.empty(variables, np.int64)
    last = 0
    while last < len(log.rows):
        first, last = last, _end_of_person(log.rows, last)
        person_row = _person_row(log, status, first, last)
        if person_row >= 0:
            _set_first_states(log, status, person_row, state, entered)
            _person_episodes(log, status, out, range(first, last), person_row, state, entered)


@inline
def _person_episodes(
    log: EventLogRows,
    status: RowStatus,
    out: _Output,
    person_rows: range,
    person_row: int,
    state: Codes,
    entered: Ticks,
) -> None:
    """Make the episodes of the person whose rows are `person_rows`."""
    person = log.rows[person_row]
    birth, start, until = person.birth, person.start, person.stop
    now, stop, place, ended = start, until, -1, False
    for i in person_rows:
        row = log.rows[i]
        if row.tag & PERSON or status.outcome[i] == rs.FAULTY:
            continue
        if not log.has_persons and row.destination < 0:
            stop = row.start if stop == MISSING else min(stop, row.start)
            continue
        censored = stop != until and row.start > stop and not ended
        if censored and (until == MISSING or row.start <= until):
            # An event after a censoring row opens a new stretch of observation.
            _emit(out, person_row, now, stop, state, entered)
            now, place, stop = row.start, -1, until
            state[:] = -1
        current = state[row.origin] if row.origin >= 0 and row.start >= start else -1
        if not _check_event(log, status, person_rows.start, i, birth, current):
            continue
        leaves = log.is_exit[row.destination]
        changed = range(len(state)) if leaves else range(row.origin + 0, row.origin + 1)
        if ended:
            record_fault(status, i, rs.AFTER_EXIT, rs.REMOVED)
        elif row.start < start:
            status.outcome[i], ended = rs.OUTSIDE, leaves
            if not leaves:
                _apply_earlier_move(log, person_row, i, state, entered)
        elif stop != MISSING and row.start > stop:
            status.outcome[i] = rs.OUTSIDE
        elif log.drop_self_moves and not leaves and _is_self_move(log, i, state):
            status.outcome[i] = rs.SELF_MOVE
        else:
            if place < 0 or row.start > now or _has_moved(out, place, changed):
                place, now = _emit(out, person_row, now, row.start, state, entered), row.start
            if not _record_move(log, i, changed, state, out, place):
                status.outcome[i] = rs.NO_ORIGIN
            ended = leaves
    if ended:
        return
    if stop == MISSING:
        record_fault(status, person_row, rs.NO_END, rs.FAULTY)
    elif stop > now or place < 0 or status.outcome[out.event[place]] == rs.NO_ORIGIN:
        _emit(out, person_row, now, stop, state, entered)
