"""What can be wrong with a row once its person's rows are together, and what becomes of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Mask
from mimac.core.jit import inline


class Kind(NamedTuple):
    """A fault, in words that quote no id or date."""

    name: str
    problem: str
    mend: str
    repair: str | None = None


KINDS = (
    Kind("", "", ""),
    Kind("unreadable", "", ""),
    Kind("two_births", "The person has another date of birth in another row", "Correct one"),
    Kind("stop_before_start", "The stop lies before the start", "Correct the dates"),
    Kind(
        "before_birth", "The row begins before the person's birth", "Correct it", "start_at_birth"
    ),
    Kind("duplicate", "The row repeats another", "Take it out", "drop_duplicates"),
    Kind("after_exit", "The row follows the person's exit", "Correct the dates", "end_at_exit"),
    Kind("overlap", "The row overlaps another of the same person", "Correct it", "trim_overlaps"),
    Kind("gap", "There is a gap before this episode", "Allow it with `reentry`", "fill_gaps"),
    Kind(
        "unrecorded_move",
        "The state differs from that of the censored episode just before",
        "Give that episode its `to`",
        "infer_moves",
    ),
    Kind(
        "broken_chain", "The state does not follow from the last move", "Correct it", "carry_state"
    ),
    Kind("no_person", "The person has no row in the persons file", "Add one"),
    Kind("unknown_category", "The state is not one of its variable's", "Add it, or use `recode`"),
    Kind(
        "no_state", "The row lacks its state or its variable", "Fill it in, or list it in `exits`"
    ),
    Kind("no_end", "The person's observation has no end", "Give `stop`, or set `observed_until`"),
    Kind("after_end", "The spell outlasts the person's observation", "Correct `stop` or `end`"),
    Kind("conflict", "The row repeats another, with other values in some column", "Keep one"),
)
(
    SOUND,
    UNREAD,
    TWO_BIRTHS,
    STOP_BEFORE_START,
    BEFORE_BIRTH,
    DUPLICATE,
    AFTER_EXIT,
    OVERLAP,
    GAP,
    UNRECORDED_MOVE,
    BROKEN_CHAIN,
    NO_PERSON,
    UNKNOWN_CATEGORY,
    NO_STATE,
    NO_END,
    AFTER_END,
    CONFLICT,
) = range(len(KINDS))

# Rows with the first four fates are used, but the events of the third and fourth are not.
FATES = (
    "used",
    "repaired",
    "self_move",
    "unknown_origin",
    "removed_by_repair",
    "outside_observation",
    "faulty",
    "same_person",
)
USED, REPAIRED, SELF_MOVE, NO_ORIGIN, REMOVED, OUTSIDE, FAULTY, SAME_PERSON = range(len(FATES))


class Verdicts(NamedTuple):
    """Each row's kind of fault and its fate, and for each kind whether it is to be repaired."""

    kind: NDArray[np.uint8]
    fate: NDArray[np.uint8]
    repairs: Mask


def no_verdicts(rows: int, repairs: list[str]) -> Verdicts:
    """Every row sound and used."""
    chosen = np.array([kind.repair in repairs for kind in KINDS])
    return Verdicts(np.zeros(rows, np.uint8), np.zeros(rows, np.uint8), chosen)


@inline
def judge(verdicts: Verdicts, row: int, kind: int, mended: int) -> bool:
    """Record a fault. If it is to be repaired the row's fate is `mended`, and this is true."""
    repaired = verdicts.repairs[kind] and mended != FAULTY
    if verdicts.fate[row] != FAULTY:
        verdicts.kind[row], verdicts.fate[row] = kind, mended if repaired else FAULTY
    return repaired
