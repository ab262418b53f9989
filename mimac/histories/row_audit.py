"""An audit of the input: how many rows and events were used, repaired or set aside, and why."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mimac.core.arrays import Integers
from mimac.core.errors import InputError, warn
from mimac.core.sentences import Count, Sentence
from mimac.histories import row_status as rs
from mimac.histories.bucket import Bucket
from mimac.histories.end_codes import refuse_end_codes
from mimac.histories.raw_rows import FLAG_BITS, SAME_FILE_ROW, PieceSummary
from mimac.reading.row_faults import ROWS_SHOWN, Fault, Faults
from mimac.study.histories import FaultyRows, Histories

_ACTIONS = {rs.REMOVED: "removed", rs.FAULTY: "dropped", rs.SAME_PERSON: "dropped"}
_NO_POSITIONS = np.empty(0, np.int64)


def trim_faults(faults: Sequence[Fault], section: FaultyRows) -> list[Fault]:
    """The faults without the details that a worker need not send back.

    If faults stop the run, only their counts and first rows are needed.
    """
    trimmed = []
    for fault in faults:
        rows = fault.rows[:ROWS_SHOWN] if section.on_fault == "stop" else fault.rows
        more = fault.more + len(fault.rows) - len(rows)
        trimmed.append(replace(fault, rows=rows, positions=_NO_POSITIONS, more=more))
    return trimmed


@dataclass
class RowAudit:
    """Counts by outcome, and the faulty rows by the action taken. Audits of buckets add up."""

    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    listed: dict[str, list[Fault]] = field(default_factory=dict)
    future_years: Counter[int] = field(default_factory=Counter)

    def add(self, other: RowAudit) -> None:
        """Add another bucket's audit to this one."""
        self.counts.update(other.counts)
        for action, faults in other.listed.items():
            self.listed.setdefault(action, []).extend(faults)

    def merge_faults(self, section: Histories) -> None:
        """Merge the faults of the same kind in the same file."""
        for action, faults in self.listed.items():
            groups: dict[tuple[str, ...], list[Fault]] = {}
            for fault in faults:
                groups.setdefault((fault.file, fault.kind, fault.mend), []).append(fault)
            joined = [
                replace(
                    group[0],
                    rows=np.sort(np.concatenate([fault.rows for fault in group])),
                    positions=_NO_POSITIONS,
                    more=sum(fault.more for fault in group),
                )
                for group in groups.values()
            ]
            self.listed[action] = trim_faults(joined, section) if action == "dropped" else joined

    @classmethod
    def from_pieces(cls, summaries: Sequence[PieceSummary]) -> RowAudit:
        """The audit of parsing."""
        listed = {
            "dropped": [fault for piece in summaries for fault in piece.faults],
            "repaired": [fault for piece in summaries for fault in piece.repaired],
        }
        counts = Counter({("rows", "read"): sum(piece.rows for piece in summaries)})
        return cls(counts, listed, sum((piece.future_years for piece in summaries), Counter()))

    @classmethod
    def from_bucket(
        cls, bucket: Bucket, summaries: Sequence[PieceSummary], ends: Integers
    ) -> RowAudit:
        """The audit of a bucket. `ends` is where each piece's rows end among its unsorted rows."""
        audit, outcome = cls(), bucket.status.outcome
        is_input_row = bucket.rows["tag"] & SAME_FILE_ROW == 0
        for what, chosen in (("rows", is_input_row), ("events", bucket.has_event)):
            if outcome.any():
                counts = np.bincount(outcome[chosen], minlength=len(rs.OUTCOMES)).tolist()
            else:
                counts = [np.count_nonzero(chosen)]
            for name, count in zip(rs.OUTCOMES, counts, strict=False):
                audit.counts[what, name] = int(count)
        audit._count_episodes(bucket)
        audit.counts["total", "reentries"] = bucket.reentries
        if outcome.any():
            audit._list_faults(bucket, summaries, ends)
        return audit

    def _count_episodes(self, bucket: Bucket) -> None:
        episodes, section = bucket.episodes, bucket.section
        if bucket.layout.is_log:
            self.counts["total", "episodes"] = int((episodes.origin >= 0).any(axis=0).sum())
            unknown = (episodes.origin < 0) & (episodes.stop > episodes.start)
            for variable, mask in zip(bucket.codebook.states, unknown, strict=True):
                persons = bucket.rows["person"][episodes.person_row[mask]]
                self.counts["unknown", variable] = len(np.unique(persons))
            return
        self.counts["total", "episodes"] = len(episodes.person_row)
        if section.layout != "episodes" or "infer_moves" in section.repairs:
            moves = episodes.destination >= 0
            if section.layout == "panel":
                moves &= episodes.destination != episodes.origin
            read = sum(self.counts["events", name] for name in rs.OUTCOMES[: rs.SELF_MOVE])
            self.counts["events", "inferred"] = int(moves.sum()) - read

    def _list_faults(
        self, bucket: Bucket, summaries: Sequence[PieceSummary], ends: Integers
    ) -> None:
        kinds, outcomes, _ = bucket.status
        listed = kinds > rs.UNPARSED
        if bucket.section.on_fault == "drop":
            listed |= outcomes == rs.SAME_PERSON
        positions = np.flatnonzero(listed)
        piece = np.searchsorted(ends, bucket.order[positions], side="right")
        files, file_of = np.unique([summary.file for summary in summaries], return_inverse=True)
        rows = np.array([summary.first_row for summary in summaries])[piece]
        rows += bucket.rows["tag"][positions] >> FLAG_BITS
        codes = np.where(outcomes[positions] == rs.SAME_PERSON, rs.NO_FAULT, kinds[positions])
        shape = (len(files), len(rs.KINDS), len(rs.OUTCOMES))
        groups = np.ravel_multi_index((file_of[piece], codes, outcomes[positions]), shape)
        for group in np.unique(groups):
            index, code, outcome = map(int, np.unravel_index(group, shape))
            if outcome == rs.SAME_PERSON and bucket.section.on_fault == "stop":
                continue
            kind = rs.KINDS[code]
            repair = f', or add "{kind.repair}" to `repairs`' if kind.repair else ""
            if bucket.status.repairs[code]:
                repair = ", since the repair cannot fix it"
            file, numbers = str(files[index]), np.unique(rows[groups == group])
            fault = Fault(
                kind.name or "same_person", kind.problem, kind.mend + repair, file, numbers, numbers
            )
            faults = trim_faults([fault], bucket.section) if outcome == rs.FAULTY else [fault]
            self.listed.setdefault(_ACTIONS.get(outcome, "repaired"), []).extend(faults)

    def raise_or_warn(self, section: Histories) -> None:
        """Raise an error for the faults, or warn of what was done about them."""
        refuse_end_codes(self.future_years, self.counts["rows", "read"], section)
        dropped = self.listed.get("dropped", [])
        if dropped and (section.on_fault == "stop" or not self.counts["total", "episodes"]):
            faults = [fault for fault in dropped if fault.problem]
            error = Faults(sorted(faults, key=lambda fault: (fault.file, fault.rows[0]))).error()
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
                text = ", ".join(f"{kind} ({count:,})" for kind, count in sorted(kinds.items()))
                warn(f"Rows of the histories were {action}: {text}.")
        for variable, persons in self._unknown_states().items():
            rest = (
                " persons is unknown until their first event, so that time and event are left "
                "out. Give it at the start in each person's row."
            )
            warn(Sentence(f"The {variable} of ", Count(persons), rest))

    def _unknown_states(self) -> dict[str, int]:
        """For each variable, how many persons are observed for a time in an unknown state."""
        counts = sorted(self.counts.items())
        return {name or "state": n for (what, name), n in counts if what == "unknown" and n}

    def table(self) -> pd.DataFrame:
        """Every row that was dropped, removed or repaired."""
        frames = [
            pd.DataFrame({"file": f.file, "row": f.rows, "fault": f.kind, "action": action})
            for action, faults in self.listed.items()
            for f in faults
        ]
        empty = pd.DataFrame({"file": [""], "row": [0], "fault": [""], "action": [""]})[:0]
        table = pd.concat([empty, *frames]).drop_duplicates()
        return table.sort_values(list(table.columns), ignore_index=True)

    def facts(self) -> dict[str, Any]:
        """The counts for the manifest. For rows and for events, `read` = `used` + `set_aside`.

        Moves that no row records, such as those between spells, are counted apart as `inferred`.
        """
        facts: dict[str, Any] = {}
        for what, used in (("rows", rs.REMOVED), ("events", rs.SELF_MOVE)):
            counts = {name: self.counts[what, name] for name in rs.OUTCOMES}
            total = sum(counts.values())
            read = self.counts[what, "read"] if what == "rows" else total
            if read != total:
                raise RuntimeError(f"{read:,} rows were read, but {total:,} were counted")
            facts[what] = {
                "read": read,
                "used": sum(counts[name] for name in rs.OUTCOMES[:used]),
                "set_aside": {name: counts[name] for name in rs.OUTCOMES[used:] if counts[name]},
            }
        if inferred := self.counts["events", "inferred"]:
            facts["events"]["inferred"] = inferred
        if unknown := self._unknown_states():
            facts["persons_with_unknown_state"] = unknown
        totals = ("persons", "episodes", "reentries")
        return facts | {name: self.counts["total", name] for name in totals}
