"""From a bucket's raw rows to checked episodes, by layout."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Integers, Mask
from mimac.core.ticks import MISSING, Ticks
from mimac.histories import chains, logs, ties
from mimac.histories import verdicts as v
from mimac.histories.episodes import CENSORED
from mimac.histories.layouts import END, ENTERED, Layout, exit_mask
from mimac.histories.made import Made, goes_on, join_spells
from mimac.histories.rows import PERSON, UNREADABLE, Rows
from mimac.histories.runs import run_starts
from mimac.histories.shuffle import by_person, taken
from mimac.histories.verdicts import Verdicts, no_verdicts
from mimac.histories.vocabulary import Vocabulary
from mimac.reading.labels import fold


class Bucket:
    """Whole persons' rows, sorted and judged, and the episodes of those who pass."""

    def __init__(self, raw: Rows, layout: Layout, vocabulary: Vocabulary) -> None:
        self.layout, self.section, self.vocabulary = layout, layout.section, vocabulary
        self.rows, self.order = by_person(raw.records)
        self._extras = raw.extras
        self.verdicts: Verdicts = no_verdicts(len(self.rows), list(self.section.repairs))
        self.reentries, self._variable = 0, next(iter(vocabulary.states))
        if layout.is_log:
            self._date_ages()
            ties.exits_last(self.rows, self.order, self._is_exit(vocabulary.pool))
        elif self.section.layout == "episodes":
            ties.chain_ties(self.rows, self.order)
        self.has_event = self._events()
        makers = {"episodes": self._episodes, "panel": self._panel, "spells": self._spells}
        made = self._log() if layout.is_log else makers[self.section.layout]()
        self._find_conflicts()
        self.made: Made = self._without_faulty(made)
        if self.section.begin_in is not None:
            self.made = self._begun(self.made)
        if self.section.begin_in is not None or self.section.layout != "episodes":
            self._note_unobserved()
        if layout.tie_width:
            self.made = self._spread(self.made)

    def extras(self, rows: Integers) -> dict[str, Integers]:
        """All the extras, for some of the sorted rows."""
        sources = taken(self.order, rows)
        columns = zip(self.layout.extras, self._extras.T, strict=True)
        return {name: taken(words, sources) for name, words in columns}

    def extra(self, name: str, rows: Any = slice(None)) -> Integers:
        """One of the extras, for some of the sorted rows."""
        return self._extras[:, self.layout.extras.index(name)][self.order[rows]]

    def _code(self, state: str | None) -> int:
        return -1 if state is None else int(self.vocabulary.codes(self._variable, [state])[0])

    def _is_exit(self, labels: tuple[str, ...]) -> Mask:
        return exit_mask(tuple(self.section.exits), labels)

    def _events(self) -> Mask:
        """Which rows hold an event as read."""
        moves = self.rows["destination"] >= 0
        return moves & (self.rows["tag"] & PERSON == 0) if self.layout.is_log else moves

    def _kept(self) -> Integers:
        return np.flatnonzero(self.verdicts.fate < v.REMOVED)

    def _from_rows(self, owner: Any) -> Made:
        rows = self.rows[owner]
        entered = self.extra(ENTERED, owner)[None] if ENTERED in self.layout.extras else None
        index = np.arange(len(self.rows))[owner]
        return Made(
            index,
            rows["start"],
            rows["stop"],
            rows["origin"][None],
            rows["destination"][None],
            entered,
        )

    def _episodes(self) -> Made:
        rows, is_exit = self.rows, self._is_exit(self.vocabulary.pool)
        reentry = chains.REENTRY.index(self.section.reentry)
        self.reentries = chains.check_episodes(rows, is_exit, reentry, self.verdicts)
        if self.section.self_moves == "drop":
            same = (rows["origin"] == rows["destination"]) & (self.verdicts.fate < v.REMOVED)
            rows["destination"][same], self.verdicts.fate[same] = CENSORED, v.SELF_MOVE
        return self._from_rows(self._kept() if self.verdicts.fate.any() else slice(None))

    def _panel(self) -> Made:
        chains.check_waves(self.rows, self._is_exit(self.vocabulary.pool), self.verdicts)
        kept = self._kept()
        paired = goes_on(self.rows["person"][kept])[:-1]
        later = self.rows[kept[1:][paired]]
        made = self._from_rows(kept[:-1][paired])
        return replace(made, stop=later["start"], destination=later["origin"][None], entered=None)

    def _spells(self) -> Made:
        is_exit = self._is_exit(self.vocabulary.pool)
        chains.check_spells(self.rows, self.extra(END), is_exit, self.verdicts)
        kept, gap = self._kept(), self._code(self.section.gap_state)
        person, ends = self.rows["person"][kept], self.extra(END, kept)
        return join_spells(self._from_rows(kept), person, ends, gap, is_exit)

    def _date_ages(self) -> None:
        relative = (self.rows["tag"] & (PERSON | UNREADABLE) == 0) & (self.rows["stop"] != MISSING)
        if self.section.persons is not None and relative.any():
            logs.date_ages(self.rows)
            self.rows, again = by_person(self.rows)
            self.order = self.order[again]

    def _log(self) -> Made:
        vocabulary, section = self.vocabulary, self.section
        log = logs.Log(
            rows=self.rows,
            state=np.stack([vocabulary.codes(name, vocabulary.pool) for name in vocabulary.states]),
            is_exit=self._is_exit(vocabulary.pool),
            stated=np.stack([self._stated(name) for name in vocabulary.states]),
            entered=np.stack([self._entered(name) for name in vocabulary.states]),
            has_persons=section.persons is not None or section.layout != "events",
            replays=section.layout == "wide" or section.initial is not None,
            drop_self_moves=section.self_moves == "drop",
        )
        for states, stated in zip(vocabulary.states.values(), log.stated, strict=True):
            gone = self._is_exit(states)[np.maximum(stated, -1)] & (self.rows["tag"] & PERSON != 0)
            self.verdicts.kind[gone], self.verdicts.fate[gone] = v.AFTER_EXIT, v.FAULTY
        out = logs.unfold(log, self.verdicts)
        times, moves = (out.start, out.stop), (out.origin, out.destination)
        return Made(out.owner, *times, *moves, out.entered, out.event)

    def _stated(self, variable: str) -> NDArray[np.int16]:
        vocabulary, is_person = self.vocabulary, self.rows["tag"] & PERSON != 0
        if self.section.layout == "biograph":
            first = vocabulary.codes(variable, vocabulary.pool)[self.rows["destination"]]
            return np.where(is_person, first, np.int16(-1))
        stated = np.where(is_person, self._code(self.section.initial), -1).astype(np.int16)
        for name, attribute in vocabulary.attributes.items():
            if fold(name) in ("from", fold(variable)) and attribute.labels is not None:
                codes = vocabulary.codes(variable, attribute.labels)[self.extra(name)]
                meant = is_person if name != "from" else ~is_person | (len(vocabulary.states) == 1)
                stated = np.where(meant & (codes != -1), codes, stated)
        return stated

    def _entered(self, variable: str) -> Ticks:
        lone = [ENTERED] if len(self.vocabulary.states) == 1 else []
        for name in (ENTERED + fold(variable), *lone):
            if name in self.layout.extras:
                return self.extra(name)
        return np.full(len(self.rows), MISSING)

    def _find_conflicts(self) -> None:
        """A repeat that differs in an attribute is no duplicate: the rows' order would choose."""
        kind, fate, _ = self.verdicts
        if not (self.layout.extras and (kind == v.DUPLICATE).any()):
            return
        rows = np.flatnonzero((self.rows["tag"] & PERSON != 0) | (not self.layout.is_log))
        repeats = np.flatnonzero(kind[rows] == v.DUPLICATE)
        own, earlier = (self._extras[self.order[rows[at]]] for at in (repeats, repeats - 1))
        unlike = rows[repeats[(own != earlier).any(axis=1)]]
        kind[unlike], fate[unlike] = v.CONFLICT, v.FAULTY

    def _spread(self, made: Made) -> Made:
        # The row that opens a lone log is an entry, and no event beside it.
        real = (made.origin >= 0).any(axis=0) | (made.stop > made.start)
        rows, times = self.rows[made.owner[real]], (made.start[real], made.stop[real])
        ties.spread(rows["person"].copy(), rows["birth"].copy(), *times, self.layout.tie_width)
        start, stop = made.start.copy(), made.stop.copy()
        start[real], stop[real] = times
        opens = ~real & goes_on(self.rows["person"][made.owner])
        opens &= made.stop == np.roll(made.start, -1)
        start[opens] = stop[opens] = np.roll(start, -1)[opens]
        entered = made.entered
        if entered is not None:
            entered = np.where(entered == made.start, start, np.minimum(entered, start))
        return replace(made, start=start, stop=stop, entered=entered)

    def _without_faulty(self, made: Made) -> Made:
        fate, person = self.verdicts.fate, self.rows["person"]
        faulty = fate == v.FAULTY
        if not faulty.any():
            return made
        dropped = np.isin(person, np.unique(person[faulty]))
        fate[dropped & ~faulty] = v.SAME_PERSON
        return made.take(~dropped[made.owner])

    def _begun(self, made: Made) -> Made:
        """Each person's episodes from the first in `begin_in`."""
        person, index = self.rows["person"][made.owner], np.arange(len(made.owner))
        inside = made.origin[0] == self._code(self.section.begin_in)
        latest = np.maximum.accumulate(np.where(inside, index, -1))
        begun = (latest >= 0) & (person[latest] == person)
        opens = begun & run_starts(person, begun)
        moved_in = opens & (np.roll(made.destination[0], 1) == made.origin[0]) & (index > 0)
        moved_in &= (np.roll(person, 1) == person) & (np.roll(made.stop, 1) == made.start)
        entered = np.full((1, len(index)), MISSING) if made.entered is None else made.entered.copy()
        entered[0, moved_in] = made.start[moved_in]
        if made.event is None:
            early = np.setdiff1d(made.owner[~begun], made.owner[begun])
        else:
            early = made.event[~begun]
        self.verdicts.fate[early[early >= 0]] = v.OUTSIDE
        return replace(made, entered=entered).take(begun)

    def _note_unobserved(self) -> None:
        """Set aside the rows of persons who are left without an episode."""
        person, fate = self.rows["person"], self.verdicts.fate
        number = np.cumsum(run_starts(person)) - 1
        observed = np.zeros(len(person), bool)
        observed[number[self.made.owner[(self.made.origin >= 0).any(axis=0)]]] = True
        fate[~observed[number] & (fate < v.REMOVED)] = v.OUTSIDE
        self.made = self.made.take(observed[number[self.made.owner]])
