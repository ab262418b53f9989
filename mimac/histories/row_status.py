"""The faults that show when a person's rows are compared, and the outcome of each row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Mask
from mimac.core.jit import inline


class FaultKind(NamedTuple):
    """A kind of fault. Its messages quote no id or date."""

    name: str
    problem: str
    mend: str
    repair: str | None


KINDS: list[FaultKind] = []
"""Every kind of fault, indexed by its code."""


def _code(name: str, problem: str = "", mend: str = "", repair: str | None = None) -> int:
    """Add a kind to `KINDS`, and return its code: a plain integer that kernels can use."""
    KINDS.append(FaultKind(name, problem, mend, repair))
    return len(KINDS) - 1


NO_FAULT = _code("")
UNPARSED = _code("unreadable")
TWO_BIRTHS = _code(
    "two_births", "The person has another date of birth in another row", "Correct one"
)
STOP_BEFORE_START = _code("stop_before_start", "The stop is before the start", "Correct the dates")
BEFORE_BIRTH = _code(
    "before_birth", "The row begins before the person's birth", "Correct it", "start_at_birth"
)
DUPLICATE = _code("duplicate", "The row repeats another", "Remove it", "drop_duplicates")
AFTER_EXIT = _code(
    "after_exit", "The row follows the person's exit", "Correct the dates", "end_at_exit"
)
OVERLAP = _code(
    "overlap", "The row overlaps another of the same person", "Correct it", "trim_overlaps"
)
GAP = _code("gap", "There is a gap before this episode", "Allow it with `reentry`", "fill_gaps")
UNRECORDED_MOVE = _code(
    "unrecorded_move",
    "The state differs from that of the censored episode just before",
    "Give that episode its `to`",
    "infer_moves",
)
BROKEN_CHAIN = _code(
    "broken_chain", "The state does not follow from the last move", "Correct it", "carry_state"
)
NO_PERSON = _code("no_person", "The person has no row in the persons file", "Add one")
UNKNOWN_CATEGORY = _code(
    "unknown_category", "The state is not a category of its variable", "Add it, or use `recode`"
)
NO_STATE = _code(
    "no_state", "The row lacks its state or its variable", "Fill it in, or list it in `exits`"
)
NO_END = _code(
    "no_end", "The person's observation has no end", "Give `stop`, or set `observed_until`"
)
AFTER_END = _code("after_end", "The spell ends after observation does", "Correct `stop` or `end`")
CONFLICT = _code(
    "conflict", "The row repeats another, with other values in some column", "Keep one"
)

# The order matters. Rows with an outcome before REMOVED are used, and so are the events of rows
# with an outcome before SELF_MOVE.
OUTCOMES = (
    "used",
    "repaired",
    "self_move",
    "unknown_origin",
    "removed_by_repair",
    "outside_observation",
    "faulty",
    "same_person",
)
USED, REPAIRED, SELF_MOVE, NO_ORIGIN, REMOVED, OUTSIDE, FAULTY, SAME_PERSON = range(len(OUTCOMES))


class RowStatus(NamedTuple):
    """Each row's kind of fault and its outcome, and for each kind whether to repair it."""

    kind: NDArray[np.uint8]
    outcome: NDArray[np.uint8]
    repairs: Mask


def initial_status(rows: int, repairs: Sequence[str]) -> RowStatus:
    """The status before any check: every row is used and has no fault."""
    chosen = np.array([kind.repair in repairs for kind in KINDS])
    return RowStatus(np.zeros(rows, np.uint8), np.zeros(rows, np.uint8), chosen)


@inline
def record_fault(status: RowStatus, row: int, kind: int, if_repaired: int) -> bool:
    """Record a fault, and return whether to repair it. `if_repaired` is then the row's outcome."""
    repaired = status.repairs[kind] and if_repaired != FAULTY
    if status.outcome[row] != FAULTY:
        status.kind[row], status.outcome[row] = kind, if_repaired if repaired else FAULTY
    return repaired
