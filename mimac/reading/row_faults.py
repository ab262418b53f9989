"""Faulty rows, collected so that all kinds are reported in one pass."""

from dataclasses import dataclass, field

import numpy as np

from mimac.core.arrays import Integers, Mask
from mimac.core.errors import InputError

ROWS_SHOWN = 5


@dataclass(frozen=True)
class Fault:
    """The rows of one file that share a fault. Its text never quotes an id or a date."""

    kind: str
    """A short name such as `impossible_date`."""
    problem: str
    mend: str
    file: str
    rows: Integers
    """As an editor or a spreadsheet numbers them."""
    positions: Integers
    """The same rows, as indices into the block that held them."""
    more: int = 0
    """Further rows with this fault, which are counted but not listed."""


@dataclass
class Faults:
    """Pass one as `faults=` to have bad rows recorded instead of raised."""

    found: list[Fault] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.found)

    def add(self, fault: Fault) -> None:
        """Record a fault."""
        self.found.append(fault)

    def mask(self, length: int) -> Mask:
        """Which rows of the block have any fault."""
        faulty = np.zeros(length, dtype=np.bool_)
        for fault in self.found:
            faulty[fault.positions] = True
        return faulty

    def error(self) -> InputError:
        """Every kind of fault, with its count and first rows. There must be at least one."""
        groups: dict[tuple[str, str], list[Fault]] = {}
        for fault in self.found:
            groups.setdefault((fault.problem, fault.mend), []).append(fault)
        first, *others = (_describe(group) for group in groups.values())
        mend = first.mend
        for other in others:
            mend = f"{mend.rstrip('.')}.\n{other}"
        return InputError(first.problem, mend=mend, file=first.file, row=first.row)


def _describe(group: list[Fault]) -> InputError:
    first = group[0]
    count = sum(len(fault.rows) + fault.more for fault in group)
    rows = np.sort(np.concatenate([fault.rows for fault in group if fault.file == first.file]))
    problem = first.problem
    if count > 1:
        shown = ", ".join(map(str, rows[:ROWS_SHOWN]))
        problem += f" ({count:,} rows: {shown}{', ...' if count > len(rows[:ROWS_SHOWN]) else ''})"
    return InputError(problem, mend=first.mend, file=first.file, row=int(rows[0]))
