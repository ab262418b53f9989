"""Check that each person's episodes, spells or waves fit together, and repair them on request."""

from typing import Any

from numpy.typing import NDArray

from mimac.core.arrays import Mask
from mimac.core.jit import inline, kernel, no_alloc_kernel
from mimac.core.ticks import MISSING, Ticks
from mimac.histories import row_status as rs
from mimac.histories.raw_rows import UNREADABLE
from mimac.histories.row_status import RowStatus, record_fault
from mimac.histories.ties import state_after

REENTRY = ("never", "after_censoring", "anywhere")


@inline
def is_valid(rows: NDArray[Any], i: int, birth: int, status: RowStatus) -> bool:
    """Run the checks that need only the row and the person's date of birth. True if it passes."""
    row = rows[i]
    if row.tag & UNREADABLE:
        record_fault(status, i, rs.UNPARSED, rs.FAULTY)
    elif birth != MISSING and row.birth != birth:
        record_fault(status, i, rs.TWO_BIRTHS, rs.FAULTY)
    elif row.stop != MISSING and row.stop < row.start:
        record_fault(status, i, rs.STOP_BEFORE_START, rs.FAULTY)
    elif row.start < row.birth:
        unrepairable = row.stop != MISSING and row.stop < row.birth
        if record_fault(status, i, rs.BEFORE_BIRTH, rs.FAULTY if unrepairable else rs.REPAIRED):
            row.start = row.birth
    return status.outcome[i] != rs.FAULTY


@inline
def _check_next(
    rows: NDArray[Any], i: int, before: int, birth: int, status: RowStatus
) -> tuple[bool, int, int]:
    """Check the next row, and reset `before` and `birth` if it begins a new person.

    Returns whether it is valid, the person's last accepted row (or -1), and their date of birth.
    """
    if i == 0 or rows[i].person != rows[i - 1].person:
        before, birth = -1, MISSING
    valid = is_valid(rows, i, birth, status)
    return valid, before, rows[i].birth if valid else birth


@no_alloc_kernel
def check_episodes(rows: NDArray[Any], is_exit: Mask, reentry: int, status: RowStatus) -> int:
    """Check and repair sorted episodes in place. Returns the number of allowed re-entries."""
    before, birth, reentries, skip_links, last_original = -1, MISSING, 0, False, (0, 0)
    for i in range(len(rows)):
        row = rows[i]
        # A repair changes the row, so duplicates are found by the values that were read.
        original = (row.start, row.origin + 0)
        valid, before, birth = _check_next(rows, i, before, birth, status)
        # After a faulty row, the person's gaps and changes of state would be spurious faults.
        skip_links = not valid or (skip_links and row.person == rows[i - 1].person)
        if not valid:
            continue
        if is_exit[row.origin]:
            record_fault(status, i, rs.AFTER_EXIT, rs.REMOVED)
            continue
        if before >= 0:
            last = rows[before]
            moved, state = last.destination >= 0, state_after(last)
            same = original == last_original and row.stop == last.stop
            same = same and row.destination == last.destination
            # Several self-moves on one date, such as the births of twins, are no duplicates.
            if same and (row.stop > row.start or row.origin != state):
                record_fault(status, i, rs.DUPLICATE, rs.REMOVED)
                continue
            if moved and is_exit[state]:
                record_fault(status, i, rs.AFTER_EXIT, rs.REMOVED)
                continue
            if row.start < last.stop:
                inside = row.stop <= last.stop
                if not record_fault(status, i, rs.OVERLAP, rs.FAULTY if inside else rs.REPAIRED):
                    skip_links = True
                    if not inside:
                        before, last_original = i, original
                    continue
                row.start = last.stop
            if row.start > last.stop and not skip_links:
                if reentry > moved:
                    reentries += 1
                elif record_fault(status, i, rs.GAP, rs.REPAIRED):
                    row.start = last.stop
            if row.start == last.stop and row.origin != state and not skip_links:
                if moved and record_fault(status, i, rs.BROKEN_CHAIN, rs.REPAIRED):
                    row.origin = state
                elif not moved and record_fault(status, i, rs.UNRECORDED_MOVE, rs.REPAIRED):
                    last.destination = row.origin
        before, last_original = i, original
    return reentries


@kernel
def check_spells(rows: NDArray[Any], ends: Ticks, is_exit: Mask, status: RowStatus) -> None:
    """Check sorted spells in place. One that overlaps a spell of the same state starts after it."""
    before, birth = -1, MISSING
    for i in range(len(rows)):
        row = rows[i]
        valid, before, birth = _check_next(rows, i, before, birth, status)
        if not valid:
            continue
        if ends[i] != MISSING and row.stop > ends[i]:
            record_fault(status, i, rs.AFTER_END, rs.FAULTY)
            continue
        if before >= 0:
            last = rows[before]
            if is_exit[last.origin]:
                record_fault(status, i, rs.AFTER_EXIT, rs.REMOVED)
                continue
            if row.start < last.stop:
                outcome = rs.FAULTY if row.stop < last.stop else rs.REPAIRED
                if row.origin != last.origin and not record_fault(status, i, rs.OVERLAP, outcome):
                    continue
                row.start, row.stop = last.stop, max(row.stop, last.stop)
        before = i


@kernel
def check_waves(rows: NDArray[Any], is_exit: Mask, status: RowStatus) -> None:
    """Check sorted waves. A wave with an unknown state is left out."""
    before, birth = -1, MISSING
    for i in range(len(rows)):
        row = rows[i]
        valid, before, birth = _check_next(rows, i, before, birth, status)
        if not valid:
            continue
        if row.origin < 0:
            status.outcome[i] = rs.OUTSIDE
        elif before >= 0 and row.start == rows[before].start and row.origin == rows[before].origin:
            record_fault(status, i, rs.DUPLICATE, rs.REMOVED)
        elif before >= 0 and is_exit[rows[before].origin]:
            record_fault(status, i, rs.AFTER_EXIT, rs.REMOVED)
        elif before >= 0 and row.start == rows[before].start and not is_exit[row.origin]:
            record_fault(status, i, rs.OVERLAP, rs.FAULTY)
        else:
            before = i
