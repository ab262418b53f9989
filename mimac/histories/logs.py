"""Turn persons and their logged events into episodes, on every changing variable at once."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Integers, Mask
from mimac.core.jit import inline, kernel
from mimac.core.ticks import MISSING, Ticks
from mimac.histories import verdicts as v
from mimac.histories.chains import is_sound
from mimac.histories.rows import PERSON, UNREADABLE
from mimac.histories.verdicts import Verdicts, judge

Codes = NDArray[np.int16]


class Log(NamedTuple):
    """A bucket's rows, sorted by person and date, with tables that code them by variable."""

    rows: NDArray[Any]
    state: Codes
    """Shape (variable, destination of the pool, then none)."""
    is_exit: Mask
    stated: Codes
    """Shape (variable, row): the state at the start, or before an event, where the row gives it."""
    entered: Integers
    """Shape (variable, row), for persons' rows."""
    has_persons: bool
    replays: bool
    """Whether the state given is that before all events, even those before the start."""
    drop_self_moves: bool


class Unfolded(NamedTuple):
    """Episodes, split wherever any variable changes. The last three are (variable, episode)."""

    size: Integers
    owner: Integers
    """The row that holds the person's attributes."""
    event: Integers
    """The row of the event that ends the episode, or -1."""
    start: Integers
    stop: Integers
    origin: Codes
    destination: Codes
    entered: Integers


def unfold(log: Log, verdicts: Verdicts) -> Unfolded:
    """Judge the rows, and make the episodes."""
    variables, most = len(log.state), 2 * len(log.rows)
    arrays: list[Any] = [np.empty(most, np.int64) for _ in range(4)]
    arrays += [np.empty((variables, most), kind) for kind in (np.int16, np.int16, np.int64)]
    size = np.zeros(1, np.int64)
    _unfold(log, verdicts, Unfolded(size, *arrays))
    return Unfolded(size, *[array[..., : size[0]] for array in arrays])


@kernel
def date_ages(rows: NDArray[Any]) -> None:
    """Date the events given as ages (`stop` 0) or as durations (1), from the person's own row."""
    first = 0
    while first < len(rows):
        last = _end_of_person(rows, first)
        for owner in range(first, last):
            if rows[owner].tag & PERSON:
                for row in rows[first:last]:
                    if not row.tag & (PERSON | UNREADABLE) and row.stop != MISSING:
                        row.start += rows[owner].start if row.stop else rows[owner].birth
                        # Two rounded times may add up to a tick past the end that they equal.
                        row.start -= row.stop * (row.start == rows[owner].stop + 1)
                        row.stop = MISSING
        first = last


@inline
def _end_of_person(rows: NDArray[Any], first: int) -> int:
    last = first + 1
    while last < len(rows) and rows[last].person == rows[first].person:
        last += 1
    return last


@kernel
def _owner(log: Log, verdicts: Verdicts, first: int, last: int) -> int:
    """The person's own row, or their first event's in a lone log; -1 if there is no sound one."""
    rows, owner, unreadable = log.rows, -1, False
    for i in range(first, last):
        if rows[i].tag & UNREADABLE:
            judge(verdicts, i, v.UNREAD, v.FAULTY)
            unreadable = True
        elif not log.has_persons and owner >= 0:
            if rows[i].birth != rows[owner].birth:
                judge(verdicts, i, v.TWO_BIRTHS, v.FAULTY)
        elif rows[i].tag & PERSON or not log.has_persons:
            if owner < 0:
                owner = i
            elif rows[i].birth != rows[owner].birth:
                judge(verdicts, i, v.TWO_BIRTHS, v.FAULTY)
            else:
                same = rows[i].start == rows[owner].start and rows[i].stop == rows[owner].stop
                judge(verdicts, i, v.DUPLICATE, v.REMOVED if same else v.FAULTY)
    if owner < 0 and not unreadable:
        for i in range(first, last):
            judge(verdicts, i, v.NO_PERSON, v.FAULTY)
    return (
        owner if owner >= 0 and is_sound(rows, owner, MISSING, verdicts) and not unreadable else -1
    )


@kernel
def _repeats(log: Log, first: int, i: int) -> bool:
    """Whether the event just before, of the same variable, is the same in every way."""
    row = log.rows[i]
    for j in range(i - 1, first - 1, -1):
        other = log.rows[j]
        if other.start != row.start:
            return False
        if not other.tag & PERSON and other.origin == row.origin:
            return other.destination == row.destination
    return False


@kernel
def _emit(out: Unfolded, owner: int, start: int, stop: int, state: Codes, entered: Ticks) -> int:
    place = out.size[0]
    out.size[0] += 1
    out.owner[place], out.event[place], out.start[place], out.stop[place] = owner, -1, start, stop
    for variable in range(len(state)):
        out.origin[variable, place], out.destination[variable, place] = state[variable], -1
        out.entered[variable, place], entered[variable] = entered[variable], MISSING
    return place


@kernel
def _admit(log: Log, verdicts: Verdicts, first: int, i: int, birth: int, current: int) -> bool:
    """Whether an event's row is sound and says something new. `current` is -1 if unknown."""
    row = log.rows[i]
    leaves = log.is_exit[row.destination]
    if row.start < birth:
        if not judge(verdicts, i, v.BEFORE_BIRTH, v.REPAIRED):
            return False
        row.start = birth
    if row.destination < 0 or (row.origin < 0 and not leaves):
        judge(verdicts, i, v.NO_STATE, v.FAULTY)
    elif _repeats(log, first, i):
        judge(verdicts, i, v.DUPLICATE, v.REMOVED)
    elif leaves:
        return True
    elif log.state[row.origin, row.destination] < 0:
        judge(verdicts, i, v.UNKNOWN_CATEGORY, v.FAULTY)
    else:
        stated = log.stated[row.origin, i]
        if stated != -1 and current >= 0 and stated != current:
            judge(verdicts, i, v.BROKEN_CHAIN, v.REPAIRED)
        return True
    return False


@inline
def _open(log: Log, verdicts: Verdicts, owner: int, state: Codes, entered: Ticks) -> None:
    """Take each variable's state at the start from the person's own row."""
    for variable in range(len(state)):
        state[variable] = log.stated[variable, owner] if log.has_persons else -1
        entered[variable] = log.entered[variable, owner]
        if state[variable] < -1:
            judge(verdicts, owner, v.UNKNOWN_CATEGORY, v.FAULTY)


@inline
def _recall(log: Log, owner: int, i: int, state: Codes, entered: Ticks) -> None:
    """Take in a move made before the start. A state given for the start stands, and is dated."""
    variable = log.rows[i].origin
    new = log.state[variable, log.rows[i].destination]
    if log.replays or not (log.has_persons and log.stated[variable, owner] >= 0):
        state[variable] = new
    entered[variable] = log.rows[i].start if state[variable] == new else MISSING


@inline
def _stays(log: Log, i: int, state: Codes) -> bool:
    row = log.rows[i]
    return log.state[row.origin, row.destination] == state[row.origin]


@inline
def _has_moved(out: Unfolded, place: int, changed: range) -> bool:
    """Whether an episode ends in a move of one of these variables already."""
    moved = False
    for variable in changed:
        moved |= out.destination[variable, place] >= 0
    return moved


@inline
def _move(log: Log, i: int, changed: range, state: Codes, out: Unfolded, place: int) -> bool:
    """End an episode with an event. Says whether any state that it leaves is known."""
    out.event[place], known = i, False
    for variable in changed:
        known |= state[variable] >= 0
        state[variable] = log.state[variable, log.rows[i].destination]
        out.destination[variable, place] = state[variable]
    return known


@kernel
def _unfold(log: Log, verdicts: Verdicts, out: Unfolded) -> None:
    variables = len(log.state)
    state, entered = np.empty(variables, np.int16), np.empty(variables, np.int64)
    last = 0
    while last < len(log.rows):
        first, last = last, _end_of_person(log.rows, last)
        owner = _owner(log, verdicts, first, last)
        if owner >= 0:
            _open(log, verdicts, owner, state, entered)
            _follow(log, verdicts, out, range(first, last), owner, state, entered)


@inline
def _follow(
    log: Log,
    verdicts: Verdicts,
    out: Unfolded,
    own: range,
    owner: int,
    state: Codes,
    entered: Ticks,
) -> None:
    """Make one person's episodes from their `own` rows."""
    birth, start, until = log.rows[owner].birth, log.rows[owner].start, log.rows[owner].stop
    now, stop, place, ended = start, until, -1, False
    for i in own:
        row = log.rows[i]
        if row.tag & PERSON or verdicts.fate[i] == v.FAULTY:
            continue
        if not log.has_persons and row.destination < 0:
            stop = row.start if stop == MISSING else min(stop, row.start)
            continue
        censored = stop != until and row.start > stop and not ended
        if censored and (until == MISSING or row.start <= until):
            # An event after a censoring row opens a new stretch of observation.
            _emit(out, owner, now, stop, state, entered)
            now, place, stop = row.start, -1, until
            state[:] = -1
        current = state[row.origin] if row.origin >= 0 and row.start >= start else -1
        if not _admit(log, verdicts, own.start, i, birth, current):
            continue
        leaves = log.is_exit[row.destination]
        changed = range(len(state)) if leaves else range(row.origin + 0, row.origin + 1)
        if ended:
            judge(verdicts, i, v.AFTER_EXIT, v.REMOVED)
        elif row.start < start:
            verdicts.fate[i], ended = v.OUTSIDE, leaves
            if not leaves:
                _recall(log, owner, i, state, entered)
        elif stop != MISSING and row.start > stop:
            verdicts.fate[i] = v.OUTSIDE
        elif log.drop_self_moves and not leaves and _stays(log, i, state):
            verdicts.fate[i] = v.SELF_MOVE
        else:
            if place < 0 or row.start > now or _has_moved(out, place, changed):
                place, now = _emit(out, owner, now, row.start, state, entered), row.start
            if not _move(log, i, changed, state, out, place):
                verdicts.fate[i] = v.NO_ORIGIN
            ended = leaves
    if ended:
        return
    if stop == MISSING:
        judge(verdicts, owner, v.NO_END, v.FAULTY)
    elif stop > now or place < 0 or verdicts.fate[out.event[place]] == v.NO_ORIGIN:
        _emit(out, owner, now, stop, state, entered)
