"""Check that each person's episodes follow one another, and repair them on request."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

from mimac.core.arrays import Mask
from mimac.core.jit import bare_kernel, inline, kernel
from mimac.core.ticks import MISSING, Ticks
from mimac.histories import verdicts as v
from mimac.histories.rows import UNREADABLE
from mimac.histories.ties import state_after
from mimac.histories.verdicts import Verdicts, judge

REENTRY = ("never", "after_censoring", "anywhere")


@inline
def is_sound(rows: NDArray[Any], i: int, birth: int, verdicts: Verdicts) -> bool:
    """Check what needs no other row, but for the person's first date of birth."""
    row = rows[i]
    if row.tag & UNREADABLE:
        judge(verdicts, i, v.UNREAD, v.FAULTY)
    elif birth != MISSING and row.birth != birth:
        judge(verdicts, i, v.TWO_BIRTHS, v.FAULTY)
    elif row.stop != MISSING and row.stop < row.start:
        judge(verdicts, i, v.STOP_BEFORE_START, v.FAULTY)
    elif row.start < row.birth:
        hopeless = row.stop != MISSING and row.stop < row.birth
        if judge(verdicts, i, v.BEFORE_BIRTH, v.FAULTY if hopeless else v.REPAIRED):
            row.start = row.birth
    return verdicts.fate[i] != v.FAULTY


@inline
def _meet(
    rows: NDArray[Any], i: int, before: int, birth: int, verdicts: Verdicts
) -> tuple[bool, int, int]:
    """Whether a row is sound, then its person's last accepted row (or -1) and date of birth."""
    if i == 0 or rows[i].person != rows[i - 1].person:
        before, birth = -1, MISSING
    sound = is_sound(rows, i, birth, verdicts)
    return sound, before, rows[i].birth if sound else birth


@bare_kernel
def check_episodes(rows: NDArray[Any], is_exit: Mask, reentry: int, verdicts: Verdicts) -> int:
    """Judge sorted episodes, in place. Returns the number of ordinary re-entries."""
    before, birth, reentries, blind, as_read = -1, MISSING, 0, False, (0, 0)
    for i in range(len(rows)):
        row = rows[i]
        own = (row.start, row.origin + 0)
        sound, before, birth = _meet(rows, i, before, birth, verdicts)
        # What follows a row that cannot be placed would only seem to be at fault.
        blind = not sound or (blind and row.person == rows[i - 1].person)
        if not sound:
            continue
        if is_exit[row.origin]:
            judge(verdicts, i, v.AFTER_EXIT, v.REMOVED)
            continue
        if before >= 0:
            last = rows[before]
            moved, state = last.destination >= 0, state_after(last)
            same = own == as_read and row.stop == last.stop and row.destination == last.destination
            # Several self-moves on one date, such as the births of twins, are no duplicates.
            if same and (row.stop > row.start or row.origin != state):
                judge(verdicts, i, v.DUPLICATE, v.REMOVED)
                continue
            if moved and is_exit[state]:
                judge(verdicts, i, v.AFTER_EXIT, v.REMOVED)
                continue
            if row.start < last.stop:
                inside = row.stop <= last.stop
                if not judge(verdicts, i, v.OVERLAP, v.FAULTY if inside else v.REPAIRED):
                    blind = True
                    if not inside:
                        before, as_read = i, own
                    continue
                row.start = last.stop
            if row.start > last.stop and not blind:
                if reentry > moved:
                    reentries += 1
                elif judge(verdicts, i, v.GAP, v.REPAIRED):
                    row.start = last.stop
            if row.start == last.stop and row.origin != state and not blind:
                if moved and judge(verdicts, i, v.BROKEN_CHAIN, v.REPAIRED):
                    row.origin = state
                elif not moved and judge(verdicts, i, v.UNRECORDED_MOVE, v.REPAIRED):
                    last.destination = row.origin
        before, as_read = i, own
    return reentries


@kernel
def check_spells(rows: NDArray[Any], ends: Ticks, is_exit: Mask, verdicts: Verdicts) -> None:
    """Judge sorted spells, in place. One that overlaps a spell of its own state begins after it."""
    before, birth = -1, MISSING
    for i in range(len(rows)):
        row = rows[i]
        sound, before, birth = _meet(rows, i, before, birth, verdicts)
        if not sound:
            continue
        if ends[i] != MISSING and row.stop > ends[i]:
            judge(verdicts, i, v.AFTER_END, v.FAULTY)
            continue
        if before >= 0:
            last = rows[before]
            if is_exit[last.origin]:
                judge(verdicts, i, v.AFTER_EXIT, v.REMOVED)
                continue
            if row.start < last.stop:
                mended = v.FAULTY if row.stop < last.stop else v.REPAIRED
                if row.origin != last.origin and not judge(verdicts, i, v.OVERLAP, mended):
                    continue
                row.start, row.stop = last.stop, max(row.stop, last.stop)
        before = i


@kernel
def check_waves(rows: NDArray[Any], is_exit: Mask, verdicts: Verdicts) -> None:
    """Judge sorted waves. One at which the state is not known is left out."""
    before, birth = -1, MISSING
    for i in range(len(rows)):
        row = rows[i]
        sound, before, birth = _meet(rows, i, before, birth, verdicts)
        if not sound:
            continue
        if row.origin < 0:
            verdicts.fate[i] = v.OUTSIDE
        elif before >= 0 and row.start == rows[before].start and row.origin == rows[before].origin:
            judge(verdicts, i, v.DUPLICATE, v.REMOVED)
        elif before >= 0 and is_exit[rows[before].origin]:
            judge(verdicts, i, v.AFTER_EXIT, v.REMOVED)
        elif before >= 0 and row.start == rows[before].start and not is_exit[row.origin]:
            judge(verdicts, i, v.OVERLAP, v.FAULTY)
        else:
            before = i
