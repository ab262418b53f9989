"""Where every row and event went."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mimac.core.arrays import Integers
from mimac.core.errors import InputError, warn
from mimac.histories import verdicts as v
from mimac.histories.assemble import Bucket
from mimac.histories.end_codes import refuse_end_codes
from mimac.histories.rows import FLAG_BITS, SHARED, Notes
from mimac.reading.faults import ROWS_SHOWN, Fault, Faults
from mimac.study.histories import FaultyRows, Histories

_ACTIONS = {v.REMOVED: "removed", v.FAULTY: "dropped", v.SAME_PERSON: "dropped"}


def shortened(faults: Sequence[Fault], section: FaultyRows) -> list[Fault]:
    """Where a fault stops the run, its count and first rows are all that need travel."""
    none = np.empty(0, np.int64)
    most = ROWS_SHOWN if section.on_fault == "stop" else None
    return [
        replace(
            fault,
            rows=fault.rows[:most],
            positions=none,
            more=fault.more + len(fault.rows[most or len(fault.rows) :]),
        )
        for fault in faults
    ]


@dataclass
class Accounts:
    """Counts by fate, and the rows at fault by the action taken. Buckets' accounts add up."""

    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    listed: dict[str, list[Fault]] = field(default_factory=dict)
    future_years: Counter[int] = field(default_factory=Counter)

    def add(self, other: Accounts) -> None:
        """Take in another bucket's."""
        self.counts.update(other.counts)
        for action, faults in other.listed.items():
            self.listed.setdefault(action, []).extend(faults)

    def condense(self, section: Histories) -> None:
        """Join the lists of each kind of fault in each file."""
        for action, faults in self.listed.items():
            groups: dict[tuple[str, ...], list[Fault]] = {}
            for fault in faults:
                groups.setdefault((fault.file, fault.kind, fault.mend), []).append(fault)
            joined = [
                replace(
                    group[0],
                    rows=np.sort(np.concatenate([fault.rows for fault in group])),
                    positions=np.empty(0, np.int64),
                    more=sum(fault.more for fault in group),
                )
                for group in groups.values()
            ]
            self.listed[action] = shortened(joined, section) if action == "dropped" else joined

    @classmethod
    def of_pieces(cls, notes: Sequence[Notes]) -> Accounts:
        """What was found while reading."""
        listed = {
            "dropped": [fault for piece in notes for fault in piece.faults],
            "repaired": [fault for piece in notes for fault in piece.repaired],
        }
        counts = Counter({("rows", "read"): sum(piece.rows for piece in notes)})
        return cls(counts, listed, sum((piece.future_years for piece in notes), Counter()))

    @classmethod
    def of_bucket(cls, bucket: Bucket, notes: Sequence[Notes], ends: Integers) -> Accounts:
        """`ends` says where each piece's rows end among the bucket's raw ones."""
        accounts, fate = cls(), bucket.verdicts.fate
        own = bucket.rows["tag"] & SHARED == 0
        for what, chosen in (("rows", own), ("events", bucket.has_event)):
            if fate.any():
                counts = np.bincount(fate[chosen], minlength=len(v.FATES)).tolist()
            else:
                counts = [np.count_nonzero(chosen)]
            accounts.counts.update(
                {(what, name): int(n) for name, n in zip(v.FATES, counts, strict=False)}
            )
        accounts._count_episodes(bucket)
        accounts.counts["total", "reentries"] = bucket.reentries
        if fate.any():
            accounts._list(bucket, notes, ends)
        return accounts

    def _count_episodes(self, bucket: Bucket) -> None:
        made, section = bucket.made, bucket.section
        if bucket.layout.is_log:
            self.counts["total", "episodes"] = int((made.origin >= 0).any(axis=0).sum())
            unknown = (made.origin < 0) & (made.stop > made.start)
            for variable, mask in zip(bucket.vocabulary.states, unknown, strict=True):
                persons = bucket.rows["person"][made.owner[mask]]
                self.counts["unknown", variable] = len(np.unique(persons))
            return
        self.counts["total", "episodes"] = len(made.owner)
        if section.layout != "episodes" or "infer_moves" in section.repairs:
            moves = made.destination >= 0
            if section.layout == "panel":
                moves &= made.destination != made.origin
            read = sum(self.counts["events", name] for name in v.FATES[: v.SELF_MOVE])
            self.counts["events", "inferred"] = int(moves.sum()) - read

    def _list(self, bucket: Bucket, notes: Sequence[Notes], ends: Integers) -> None:
        kinds, fates, _ = bucket.verdicts
        listed = kinds > v.UNREAD
        if bucket.section.on_fault == "drop":
            listed |= fates == v.SAME_PERSON
        noted = np.flatnonzero(listed)
        piece = np.searchsorted(ends, bucket.order[noted], side="right")
        files, file_of = np.unique([of.file for of in notes], return_inverse=True)
        rows = np.array([of.first_row for of in notes])[piece]
        rows += bucket.rows["tag"][noted] >> FLAG_BITS
        codes = np.where(fates[noted] == v.SAME_PERSON, v.SOUND, kinds[noted])
        shape = (len(files), len(v.KINDS), len(v.FATES))
        groups = np.ravel_multi_index((file_of[piece], codes, fates[noted]), shape)
        for group in np.unique(groups):
            index, code, fate = map(int, np.unravel_index(group, shape))
            if fate == v.SAME_PERSON and bucket.section.on_fault == "stop":
                continue
            kind = v.KINDS[code]
            repair = f', or add "{kind.repair}" to `repairs`' if kind.repair else ""
            if bucket.verdicts.repairs[code]:
                repair = ", since the repair cannot mend it"
            file, numbers = str(files[index]), np.unique(rows[groups == group])
            fault = Fault(
                kind.name or "same_person", kind.problem, kind.mend + repair, file, numbers, numbers
            )
            faults = shortened([fault], bucket.section) if fate == v.FAULTY else [fault]
            self.listed.setdefault(_ACTIONS.get(fate, "repaired"), []).extend(faults)

    def settle(self, section: Histories) -> None:
        """Stop at the faults, or say what was done about them."""
        refuse_end_codes(self.future_years, self.counts["rows", "read"], section)
        dropped = self.listed.get("dropped", [])
        if dropped and (section.on_fault == "stop" or not self.counts["total", "episodes"]):
            ordered = sorted(
                (of for of in dropped if of.problem), key=lambda of: (of.file, of.rows[0])
            )
            error = Faults(ordered).error()
            if section.on_fault == "stop":
                advice = 'To go on without these persons, set `on_fault = "drop"`'
                mend = f"{error.mend.rstrip('.')}.\n{advice}"
                raise InputError(error.problem, mend=mend, file=error.file, row=error.row)
            raise error
        if not self.counts["total", "episodes"]:
            mend = "Check the layout, the column with the state at the start, and any `begin_in`"
            raise InputError("The histories hold no episode", mend=mend, key="histories")
        for action, faults in self.listed.items():
            kinds: Counter[str] = Counter()
            for fault in faults:
                kinds[fault.kind.replace("_", " ")] += len(fault.rows)
            if kinds:
                found = ", ".join(f"{kind} ({count:,})" for kind, count in sorted(kinds.items()))
                warn(f"Rows of the histories were {action}: {found}.")
        for variable, persons in self._unknown().items():
            warn(
                f"The {variable} of {persons:,} persons is unknown until their first event, so "
                "that time and event are left out. Give it for the start, in their own rows."
            )

    def _unknown(self) -> dict[str, int]:
        """For each variable, the persons who are observed for a while without its state."""
        counts = sorted(self.counts.items())
        return {name or "state": n for (what, name), n in counts if what == "unknown" and n}

    def table(self) -> pd.DataFrame:
        """Every row that was dropped, removed or repaired."""
        frames = [
            pd.DataFrame({"file": of.file, "row": of.rows, "fault": of.kind, "action": action})
            for action, faults in self.listed.items()
            for of in faults
        ]
        none = pd.DataFrame({"file": [""], "row": [0], "fault": [""], "action": [""]})[:0]
        table = pd.concat([none, *frames]).drop_duplicates()
        return table.sort_values(list(table.columns), ignore_index=True)

    def facts(self) -> dict[str, Any]:
        """For rows and for events, `read` is `used` plus all that was `set_aside`.

        Moves that no row records, as between spells, are `inferred`, beside those read.
        """
        facts: dict[str, Any] = {}
        for what, used in (("rows", v.REMOVED), ("events", v.SELF_MOVE)):
            counts = {name: self.counts[what, name] for name in v.FATES}
            read = self.counts[what, "read"] if what == "rows" else sum(counts.values())
            if read != sum(counts.values()):
                raise RuntimeError(
                    f"{read:,} rows were read, but {sum(counts.values()):,} came out"
                )
            facts[what] = {
                "read": read,
                "used": sum(counts[name] for name in v.FATES[:used]),
                "set_aside": {name: counts[name] for name in v.FATES[used:] if counts[name]},
            }
        if inferred := self.counts["events", "inferred"]:
            facts["events"]["inferred"] = inferred
        if unknown := self._unknown():
            facts["persons_with_unknown_state"] = unknown
        return facts | {
            name: self.counts["total", name] for name in ("persons", "episodes", "reentries")
        }
