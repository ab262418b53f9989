"""Several events on one date: their order, and their places within a coarse date."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.jit import inline, kernel
from mimac.core.ticks import Ticks
from mimac.histories.raw_rows import PERSON

Order = NDArray[np.int32]
_MAX_TIES = 1_000
"""Longer runs of ties keep the file's order, since chaining them takes quadratic time."""


@inline
def state_after(row: Any) -> int:
    """The state in which an episode leaves its person."""
    return row.destination if row.destination >= 0 else row.origin


@kernel
def chain_ties(rows: NDArray[Any], order: Order) -> None:
    """Reorder each run of zero-length episodes so that every one starts where the last ended."""
    first = 0
    while first < len(rows):
        row, last = rows[first], first + 1
        if row.start == row.stop:
            while last < len(rows) and rows[last].person == row.person:
                if rows[last].stop != row.stop:
                    break
                last += 1
        if 1 < last - first <= _MAX_TIES:
            chain = _chain_order(rows, first, last, _first_state(rows, first, last))
            copies, sources = rows[first:last].copy(), order[first:last].copy()
            for place, tied in enumerate(chain):
                rows[first + place], order[first + place] = copies[tied], sources[tied]
        first = last


@inline
def _first_state(rows: NDArray[Any], first: int, last: int) -> int:
    """The state in which a run of ties begins.

    In order of preference: the end of the episode before, the state that is left more often than it
    is entered, or the origin of the next episode.
    """
    person, time, state = rows[first].person, rows[first].stop, rows[first].origin
    if last < len(rows) and rows[last].person == person and rows[last].start == time:
        state = rows[last].origin
    for i in range(first, last):
        surplus = 0
        for j in range(first, last):
            surplus += (rows[j].origin == rows[i].origin) - (state_after(rows[j]) == rows[i].origin)
        if surplus > 0:
            state = rows[i].origin
    if first > 0 and rows[first - 1].person == person and rows[first - 1].stop == time:
        state = state_after(rows[first - 1])
    return state


@inline
def _chain_order(rows: NDArray[Any], first: int, last: int, state: int) -> NDArray[np.int64]:
    """Chain the moves by Hierholzer's algorithm. Where several orders fit, use the file's."""
    size = last - first
    used, path, chain = np.zeros(size, np.bool_), np.empty(size, np.int64), np.empty(size, np.int64)
    depth, filled = 0, 0
    while True:
        at, tied = state_after(rows[first + path[depth - 1]]) if depth else state, 0
        while tied < size and (used[tied] or rows[first + tied].origin != at):
            tied += 1
        if tied < size:
            used[tied], path[depth], depth = True, tied, depth + 1
        elif depth:
            depth, filled = depth - 1, filled + 1
            chain[size - filled] = path[depth]
        else:
            break
    for place in range(filled):
        chain[place] = chain[size - filled + place]
    for tied in range(size):
        if not used[tied]:
            chain[filled], filled = tied, filled + 1
    return chain


@kernel
def exits_last(rows: NDArray[Any], order: Order, is_exit: NDArray[np.bool_]) -> None:
    """In a log, put an exit after the other events of the same date."""
    copies = rows[:1].copy()
    for i in range(len(rows) - 1):
        row, following = rows[i], rows[i + 1]
        tied = row.person == following.person and row.start == following.start
        leaves = is_exit[row.destination] and not row.tag & PERSON
        if tied and leaves and (following.tag & PERSON or not is_exit[following.destination]):
            copies[0] = row
            rows[i] = following
            rows[i + 1] = copies[0]
            order[i], order[i + 1] = order[i + 1], order[i]


@kernel
def spread(person: NDArray[np.uint64], birth: Ticks, start: Ticks, stop: Ticks, width: int) -> None:
    """Move k ties from the middle of an interval to 1/(k+1), ..., k/(k+1) of it, in place.

    These are the means of k ordered uniform times. Entry and censoring count as ties too, but an
    entry at birth stays there, and no time moves past a neighbour that is known more exactly.
    """
    first = 0
    while first < len(start):
        time, last = start[first], first
        while last < len(start) and person[last] == person[first] and stop[last] == time:
            last += 1
        if last > first:
            lower, upper = max(time - width // 2, birth[first]), time + width // 2
            follows = first > 0 and person[first - 1] == person[first]
            continues = last < len(start) and person[last] == person[first]
            ends_here = follows and stop[first - 1] == time
            starts_here = continues and start[last] == time
            if follows:
                lower = max(lower, start[first - 1] if ends_here else stop[first - 1])
            if continues:
                upper = min(upper, stop[last] if starts_here else start[last])
            lead = 0 if time == birth[first] else 1
            step = (upper - lower) // (last - first + 1 + lead)
            for i in range(first, last):
                start[i] = lower + (i - first + lead) * step
                stop[i] = start[i] + step
            if ends_here:
                stop[first - 1] = start[first]
            if starts_here:
                start[last] = stop[last - 1]
        first = max(last, first + 1)
