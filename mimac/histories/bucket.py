"""From a bucket's raw rows to checked episodes, by layout."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Integers
from mimac.core.ticks import MISSING, Ticks
from mimac.histories import event_logs, row_checks, ties
from mimac.histories import row_status as rs
from mimac.histories.adjacent_rows import run_starts
from mimac.histories.bucket_episodes import BucketEpisodes, has_next_row, join_spells
from mimac.histories.codebook import Codebook
from mimac.histories.episodes import CENSORED
from mimac.histories.layouts import END, ENTERED, Layout, exit_mask
from mimac.histories.raw_rows import PERSON, UNREADABLE, RawRows
from mimac.histories.row_sort import gather, sort_by_person
from mimac.histories.row_status import initial_status
from mimac.reading.labels import fold


class Bucket:
    """All the rows of some persons, sorted and checked, and the episodes of those with no fault."""

    def __init__(self, raw: RawRows, layout: Layout, codebook: Codebook) -> None:
        self.layout, self.section, self.codebook = layout, layout.section, codebook
        self.rows, self.order = sort_by_person(raw.records)
        self._extras = raw.extras
        self._is_exit = exit_mask(codebook.exits, codebook.destinations)
        self.status = initial_status(len(self.rows), self.section.repairs)
        self.reentries, self._variable = 0, next(iter(codebook.states))
        if layout.is_log:
            self._date_ages()
            ties.exits_last(self.rows, self.order, self._is_exit)
        elif self.section.layout == "episodes":
            ties.chain_ties(self.rows, self.order)
        self.has_event = self.rows["destination"] >= 0
        if layout.is_log:
            self.has_event &= self.rows["tag"] & PERSON == 0
        episodes = self._build()
        self._find_conflicts()
        self.episodes: BucketEpisodes = self._without_faulty(episodes)
        if self.section.begin_in is not None:
            self.episodes = self._from_begin_in(self.episodes)
        if self.section.begin_in is not None or self.section.layout != "episodes":
            self._set_aside_unobserved()
        if layout.tie_width:
            self.episodes = self._spread_ties(self.episodes)

    def extras(self, rows: Integers) -> dict[str, Integers]:
        """Every extra column, for some of the sorted rows."""
        sources = gather(self.order, rows)
        columns = zip(self.layout.extras, self._extras.T, strict=True)
        return {name: gather(words, sources) for name, words in columns}

    def extra(self, name: str, rows: Any = slice(None)) -> Integers:
        """One extra column, for some of the sorted rows."""
        return self._extras[:, self.layout.extras.index(name)][self.order[rows]]

    def _state_code(self, state: str | None) -> int:
        return -1 if state is None else int(self.codebook.codes(self._variable, [state])[0])

    def _build(self) -> BucketEpisodes:
        if self.layout.is_log:
            return self._from_log()
        if self.section.layout == "episodes":
            return self._from_episodes()
        return self._from_panel() if self.section.layout == "panel" else self._from_spells()

    def _kept(self) -> Integers:
        return np.flatnonzero(self.status.outcome < rs.REMOVED)

    def _from_rows(self, person_row: Any) -> BucketEpisodes:
        rows = self.rows[person_row]
        entered = self.extra(ENTERED, person_row)[None] if ENTERED in self.layout.extras else None
        index = np.arange(len(self.rows))[person_row]
        origin, destination = rows["origin"][None], rows["destination"][None]
        return BucketEpisodes(index, rows["start"], rows["stop"], origin, destination, entered)

    def _from_episodes(self) -> BucketEpisodes:
        rows, reentry = self.rows, row_checks.REENTRY.index(self.section.reentry)
        self.reentries = row_checks.check_episodes(rows, self._is_exit, reentry, self.status)
        if self.section.self_moves == "drop":
            same = (rows["origin"] == rows["destination"]) & (self.status.outcome < rs.REMOVED)
            rows["destination"][same], self.status.outcome[same] = CENSORED, rs.SELF_MOVE
        return self._from_rows(self._kept() if self.status.outcome.any() else slice(None))

    def _from_panel(self) -> BucketEpisodes:
        row_checks.check_waves(self.rows, self._is_exit, self.status)
        kept = self._kept()
        paired = has_next_row(self.rows["person"][kept])[:-1]
        later = self.rows[kept[1:][paired]]
        waves = self._from_rows(kept[:-1][paired])
        return replace(waves, stop=later["start"], destination=later["origin"][None], entered=None)

    def _from_spells(self) -> BucketEpisodes:
        row_checks.check_spells(self.rows, self.extra(END), self._is_exit, self.status)
        kept, gap = self._kept(), self._state_code(self.section.gap_state)
        person, ends = self.rows["person"][kept], self.extra(END, kept)
        return join_spells(self._from_rows(kept), person, ends, gap, self._is_exit)

    def _date_ages(self) -> None:
        relative = (self.rows["tag"] & (PERSON | UNREADABLE) == 0) & (self.rows["stop"] != MISSING)
        if self.section.persons is not None and relative.any():
            event_logs.date_ages(self.rows)
            self.rows, new_order = sort_by_person(self.rows)
            self.order = self.order[new_order]

    def _from_log(self) -> BucketEpisodes:
        codebook, section, labels = self.codebook, self.section, self.codebook.destinations
        log = event_logs.EventLogRows(
            rows=self.rows,
            state=np.stack([codebook.codes(name, labels) for name in codebook.states]),
            is_exit=self._is_exit,
            given_state=np.stack([self._given_state(name) for name in codebook.states]),
            entered=np.stack([self._entered(name) for name in codebook.states]),
            has_persons=section.persons is not None or section.layout != "events",
            given_is_initial=section.layout == "wide" or section.initial is not None,
            drop_self_moves=section.self_moves == "drop",
        )
        for states, given_state in zip(codebook.states.values(), log.given_state, strict=True):
            exited = exit_mask(codebook.exits, states)[np.maximum(given_state, -1)]
            exited &= self.rows["tag"] & PERSON != 0
            self.status.kind[exited], self.status.outcome[exited] = rs.AFTER_EXIT, rs.FAULTY
        return event_logs.make_episodes(log, self.status)

    def _given_state(self, variable: str) -> NDArray[np.int16]:
        codebook, is_person = self.codebook, self.rows["tag"] & PERSON != 0
        if self.section.layout == "biograph":
            first = codebook.codes(variable, codebook.destinations)[self.rows["destination"]]
            return np.where(is_person, first, np.int16(-1))
        given = np.where(is_person, self._state_code(self.section.initial), -1).astype(np.int16)
        for name, attribute in codebook.attributes.items():
            if fold(name) in ("from", fold(variable)) and attribute.labels is not None:
                codes = codebook.codes(variable, attribute.labels)[self.extra(name)]
                rows = is_person if name != "from" else ~is_person | (len(codebook.states) == 1)
                given = np.where(rows & (codes != -1), codes, given)
        return given

    def _entered(self, variable: str) -> Ticks:
        unnamed = [ENTERED] if len(self.codebook.states) == 1 else []
        for name in (ENTERED + fold(variable), *unnamed):
            if name in self.layout.extras:
                return self.extra(name)
        return np.full(len(self.rows), MISSING)

    def _find_conflicts(self) -> None:
        """Mark repeated rows that differ in an attribute: keeping one would depend on row order."""
        kind, outcome, _ = self.status
        if not (self.layout.extras and (kind == rs.DUPLICATE).any()):
            return
        rows = np.flatnonzero((self.rows["tag"] & PERSON != 0) | (not self.layout.is_log))
        repeats = np.flatnonzero(kind[rows] == rs.DUPLICATE)
        repeated, earlier = (self._extras[self.order[rows[at]]] for at in (repeats, repeats - 1))
        differing = rows[repeats[(repeated != earlier).any(axis=1)]]
        kind[differing], outcome[differing] = rs.CONFLICT, rs.FAULTY

    def _spread_ties(self, episodes: BucketEpisodes) -> BucketEpisodes:
        # A standalone log's first row is an entry into observation, and is not a tied event.
        has_time = (episodes.origin >= 0).any(axis=0) | (episodes.stop > episodes.start)
        rows = self.rows[episodes.person_row[has_time]]
        times = episodes.start[has_time], episodes.stop[has_time]
        ties.spread(rows["person"].copy(), rows["birth"].copy(), *times, self.layout.tie_width)
        start, stop = episodes.start.copy(), episodes.stop.copy()
        start[has_time], stop[has_time] = times
        opens = ~has_time & has_next_row(self.rows["person"][episodes.person_row])
        opens &= episodes.stop == np.roll(episodes.start, -1)
        start[opens] = stop[opens] = np.roll(start, -1)[opens]
        entered = episodes.entered
        if entered is not None:
            entered = np.where(entered == episodes.start, start, np.minimum(entered, start))
        return replace(episodes, start=start, stop=stop, entered=entered)

    def _without_faulty(self, episodes: BucketEpisodes) -> BucketEpisodes:
        outcome, person = self.status.outcome, self.rows["person"]
        faulty = outcome == rs.FAULTY
        if not faulty.any():
            return episodes
        dropped = np.isin(person, np.unique(person[faulty]))
        outcome[dropped & ~faulty] = rs.SAME_PERSON
        return episodes.take(~dropped[episodes.person_row])

    def _from_begin_in(self, episodes: BucketEpisodes) -> BucketEpisodes:
        """Keep each person's episodes from the first one in the state `begin_in`."""
        person = self.rows["person"][episodes.person_row]
        index = np.arange(len(person))
        inside = episodes.origin[0] == self._state_code(self.section.begin_in)
        latest = np.maximum.accumulate(np.where(inside, index, -1))
        begun = (latest >= 0) & (person[latest] == person)
        opens = begun & run_starts(person, begun)
        moved_in = opens & (np.roll(episodes.destination[0], 1) == episodes.origin[0]) & (index > 0)
        moved_in &= (np.roll(person, 1) == person) & (np.roll(episodes.stop, 1) == episodes.start)
        given = MISSING if episodes.entered is None else episodes.entered
        entered = np.where(moved_in, episodes.start[None], given)
        if episodes.event is None:
            early = np.setdiff1d(episodes.person_row[~begun], episodes.person_row[begun])
        else:
            early = episodes.event[~begun]
        self.status.outcome[early[early >= 0]] = rs.OUTSIDE
        return replace(episodes, entered=entered).take(begun)

    def _set_aside_unobserved(self) -> None:
        """Set aside the rows of persons who are left without an episode."""
        person, outcome = self.rows["person"], self.status.outcome
        number = np.cumsum(run_starts(person)) - 1
        observed = np.zeros(len(person), bool)
        observed[number[self.episodes.person_row[(self.episodes.origin >= 0).any(axis=0)]]] = True
        outcome[~observed[number] & (outcome < rs.REMOVED)] = rs.OUTSIDE
        self.episodes = self.episodes.take(observed[number[self.episodes.person_row]])
