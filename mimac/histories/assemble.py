"""From a bucket's raw rows to checked episodes, by layout."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.ticks import MISSING, Ticks
from mimac.histories import chains, logs
from mimac.histories import verdicts as v
from mimac.histories.episodes import CENSORED
from mimac.histories.layouts import END, ENTERED, Layout
from mimac.histories.rows import PERSON, UNREADABLE, Rows
from mimac.histories.shuffle import by_person
from mimac.histories.verdicts import Verdicts, no_verdicts
from mimac.histories.vocabulary import Vocabulary
from mimac.reading.labels import Matcher, fold

Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Made:
    """Episodes in order. The last three arrays have the shape (variable, episode)."""

    owner: Integers
    """The sorted row that holds the person and the attributes."""
    start: Ticks
    stop: Ticks
    origin: NDArray[np.int16]
    destination: NDArray[np.int16]
    entered: Ticks | None = None

    def take(self, chosen: NDArray[Any]) -> Made:
        """Some of the episodes."""
        return Made(*(None if of is None else of[..., chosen] for of in vars(self).values()))  # type: ignore[arg-type]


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
        self.has_event = self._events()
        made = getattr(self, "_log" if layout.is_log else f"_{self.section.layout}")()
        self.made: Made = self._without_faulty(made)
        if self.section.begin_in is not None:
            self.made = self._begun(self.made)
        if self.section.begin_in is not None or self.section.layout != "episodes":
            self._note_unobserved()

    def extra(self, name: str, rows: Any = slice(None)) -> Integers:
        """One of the extras, for some of the sorted rows."""
        return self._extras[:, self.layout.extras.index(name)][self.order[rows]]

    def _code(self, state: str | None) -> int:
        return -1 if state is None else int(self.vocabulary.codes(self._variable, [state])[0])

    def _is_exit(self, labels: tuple[str, ...]) -> Mask:
        exits = Matcher(self.section.exits)
        return np.array([*(exits.find(label) is not None for label in labels), False])

    def _events(self) -> Mask:
        """Which rows hold an event as read."""
        moves = self.rows["destination"] >= 0
        return moves & (self.rows["tag"] & PERSON == 0) if self.layout.is_log else moves

    def _kept(self) -> Integers:
        return np.flatnonzero(self.verdicts.fate < v.REMOVED)

    def _from_rows(self, owner: Any) -> Made:
        rows, name = self.rows[owner], ENTERED
        entered = self.extra(name, owner)[None] if name in self.layout.extras else None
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
        rows, order, is_exit = self.rows, self.order, self._is_exit(self.vocabulary.pool)
        moved = np.empty(len(rows), bool)
        # Ties may change places during the check, so events go by the rows' original order.
        moved[order] = self.has_event
        reentry = chains.REENTRY.index(self.section.reentry)
        self.reentries = chains.check_episodes(rows, order, is_exit, reentry, self.verdicts)
        self.has_event = moved[order]
        if self.section.self_moves == "drop":
            same = (rows["origin"] == rows["destination"]) & (self.verdicts.fate < v.REMOVED)
            rows["destination"][same], self.verdicts.fate[same] = CENSORED, v.SELF_MOVE
        return self._from_rows(self._kept() if self.verdicts.fate.any() else slice(None))

    def _panel(self) -> Made:
        chains.check_waves(self.rows, self._is_exit(self.vocabulary.pool), self.verdicts)
        kept = self._kept()
        person = self.rows["person"][kept]
        paired = person[:-1] == person[1:]
        later = self.rows[kept[1:][paired]]
        made = self._from_rows(kept[:-1][paired])
        return replace(made, stop=later["start"], destination=later["origin"][None], entered=None)

    def _spells(self) -> Made:
        is_exit = self._is_exit(self.vocabulary.pool)
        chains.check_spells(self.rows, self.extra(END), is_exit, self.verdicts)
        kept, gap = self._kept(), self._code(self.section.gap_state)
        spells, person = self._from_rows(kept), self.rows["person"][kept]
        last = np.append(person[:-1] != person[1:], True)[: len(kept)]
        resumes = np.where(last, self.extra(END, kept), np.roll(spells.start, -1))
        gaps = np.flatnonzero((resumes > spells.stop) & (gap >= 0) & ~is_exit[spells.origin[0]])
        # A gap is a copy of the spell before it, and so keeps that spell's attributes.
        source = np.sort(np.concatenate([np.arange(len(kept)), gaps]))
        is_gap = np.append(False, source[1:] == source[:-1])[: len(source)]
        start = np.where(is_gap, spells.stop[source], spells.start[source])
        stop = np.where(is_gap, resumes[source], spells.stop[source])
        state, person = (
            np.where(is_gap, gap, spells.origin[0, source]).astype(np.int16),
            person[source],
        )
        joined = np.append((person[:-1] == person[1:]) & (stop[:-1] == start[1:]), False)[
            : len(state)
        ]
        following = np.roll(state, -1)
        destination = np.where(joined & (following != state), following, CENSORED).astype(np.int16)
        given = (
            np.full(len(state), MISSING) if spells.entered is None else spells.entered[0, source]
        )
        entered = np.where(np.roll(joined, 1), MISSING, np.where(given == MISSING, start, given))
        made = Made(kept[source], start, stop, state[None], destination[None], entered[None])
        return made.take(~is_exit[state])

    def _date_ages(self) -> None:
        relative = (self.rows["tag"] & (PERSON | UNREADABLE) == 0) & (self.rows["stop"] != MISSING)
        if self.section.persons is not None and relative.any():
            logs.date_ages(self.rows)
            self.rows, again = by_person(self.rows)
            self.order = self.order[again]

    def _log(self) -> Made:
        vocabulary, section = self.vocabulary, self.section
        log = logs.Log(
            self.rows,
            np.stack([vocabulary.codes(name, vocabulary.pool) for name in vocabulary.states]),
            self._is_exit(vocabulary.pool),
            np.stack([self._stated(name) for name in vocabulary.states]),
            np.stack([self._entered(name) for name in vocabulary.states]),
            section.persons is not None or section.layout != "events",
            section.layout == "wide" or section.initial is not None,
            section.self_moves == "drop",
        )
        out = logs.unfold(log, self.verdicts)
        self._ending = out.event
        return Made(out.owner, out.start, out.stop, out.origin, out.destination, out.entered)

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

    def _without_faulty(self, made: Made) -> Made:
        fate, person = self.verdicts.fate, self.rows["person"]
        faulty = fate == v.FAULTY
        if not faulty.any():
            return made
        dropped = np.isin(person, np.unique(person[faulty]))
        fate[dropped & ~faulty] = v.SAME_PERSON
        return self._only(made, ~dropped[made.owner])

    def _only(self, made: Made, chosen: Mask) -> Made:
        if self.layout.is_log:
            self._ending = self._ending[chosen]
        return made.take(chosen)

    def _begun(self, made: Made) -> Made:
        """Each person's episodes from the first in `begin_in`."""
        person, index = self.rows["person"][made.owner], np.arange(len(made.owner))
        inside = made.origin[0] == self._code(self.section.begin_in)
        latest = np.maximum.accumulate(np.where(inside, index, -1))
        begun = (latest >= 0) & (person[latest] == person)
        opens = begun & ~np.append(False, begun[:-1] & (person[1:] == person[:-1]))[: len(begun)]
        moved_in = opens & (np.roll(made.destination[0], 1) == made.origin[0]) & (index > 0)
        moved_in &= (np.roll(person, 1) == person) & (np.roll(made.stop, 1) == made.start)
        entered = np.full((1, len(index)), MISSING) if made.entered is None else made.entered.copy()
        entered[0, moved_in] = made.start[moved_in]
        early = (
            self._ending[~begun]
            if self.layout.is_log
            else np.setdiff1d(made.owner[~begun], made.owner[begun])
        )
        self.verdicts.fate[early[early >= 0]] = v.OUTSIDE
        return self._only(replace(made, entered=entered), begun)

    def _note_unobserved(self) -> None:
        """Set aside the rows of persons who are left without an episode."""
        person, fate = self.rows["person"], self.verdicts.fate
        number = np.cumsum(np.append(False, person[1:] != person[:-1]))[: len(person)]
        observed = np.zeros(len(person), bool)
        observed[number[self.made.owner[(self.made.origin >= 0).any(axis=0)]]] = True
        fate[~observed[number] & (fate < v.REMOVED)] = v.OUTSIDE
        self.made = self.made.take(observed[number[self.made.owner]])
