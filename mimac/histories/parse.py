"""Parse one piece of a file into raw rows."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core import limits, ticks
from mimac.core.arrays import Integers, Mask
from mimac.core.ticks import MISSING, Ticks
from mimac.histories.attributes import read_attribute
from mimac.histories.end_codes import future_years
from mimac.histories.layouts import END, ENTERED, RELATIVE, WEIGHT, Layout, TableSpec, exit_mask
from mimac.histories.raw_rows import FLAG_BITS, PERSON, SAME_FILE_ROW, UNREADABLE, PieceSummary
from mimac.reading.column import entry_for, time_unit_of
from mimac.reading.labels import LabelMatcher, fold, quoted_list
from mimac.reading.row_faults import Faults
from mimac.reading.table import Piece
from mimac.reading.values.dates import TICKS_PER_UNIT

Columns = dict[str, Any]
_MAX_AGE = 200
_STATUSES = ("0", "1", "false", "true", "no", "yes")


def parse(spec: TableSpec, piece: Piece, layout: Layout) -> tuple[Columns, Integers, PieceSummary]:
    """The fields of `ROW` as arrays, the extra columns, and a summary of the piece."""
    parser = _Parser(spec, piece, layout)
    columns = getattr(parser, spec.kind)()
    extras = parser.extras(columns["start"][: len(parser.block)])
    rows = (parser.block.rows - parser.summary.first_row).astype(np.uint32) << np.uint32(FLAG_BITS)
    without_id = Faults()
    person = parser.block.ids("id", faults=without_id)
    for fault in without_id.found:
        # A row without an id must not be taken for another person's.
        random = np.random.default_rng(0)
        person[fault.positions] = random.integers(0, 2**64, len(fault.rows), np.uint64)
        parser.faults.add(fault)
    if parser.faults:
        rows |= parser.faults.mask(len(rows)).astype(np.uint32) * np.uint32(UNREADABLE)
    source = columns.pop("source", slice(None))
    columns["tag"] = rows[source] | np.uint32(columns.pop("flags", 0))
    parser.summary.faults = parser.faults.found
    return columns | {"person": person[source]}, extras[source], parser.summary


class _Parser:
    """Reads a piece. Each kind of table has a method of that name, which returns its columns."""

    def __init__(self, spec: TableSpec, piece: Piece, layout: Layout) -> None:
        self.spec, self.layout, self.section = spec, layout, layout.section
        self.block, self.faults = piece.read(spec.columns), Faults()
        self.summary = PieceSummary(self.block.file, piece.file_slice.slice.first_row, piece.rows)
        self.zeros = np.zeros(len(self.block), np.int32)
        self.none = np.full(len(self.block), -1, np.int32)
        self.birth = np.zeros(len(self.block), np.int64)
        if "birth" in spec.standard:
            self.birth = self.dates("birth")
        self.start = self.end = self.birth

    def dates(self, name: str, optional: bool = False) -> Ticks:
        """A column of times as written, with impossible days repaired if the study asks."""
        default, faults = self.spec.date_forms[name], Faults()
        default_form = default if default in RELATIVE else None
        times = self.block.dates(name, optional, default=default_form, faults=faults)
        repaired = [fault for fault in faults.found if fault.kind == "impossible_date"]
        if repaired and "last_day" in self.section.repairs:
            faults = Faults()
            times = self.block.dates(name, optional, default=default_form, clip=True, faults=faults)
            self.summary.repaired += repaired
        self.faults.found += faults.found
        if default_form is None:
            self.summary.future_years += future_years(times)
        return times

    def times(self, name: str, optional: bool = False) -> Ticks:
        """A column on the calendar: an age counts from birth, and a duration from the start."""
        times, date_forms = self.dates(name, optional), self.spec.date_forms
        if date_forms[name] not in RELATIVE:
            return times
        from_start = date_forms[name] == "duration" and date_forms.get("start") != "duration"
        origin = self.start if from_start else self.birth
        unknown, times = (times == MISSING) | (origin == MISSING), origin + times
        # A log's events are dated later, and must match their person's end exactly.
        if from_start and self.spec.kind != "persons" and self._counts_days("start", name):
            times = self.birth + ticks.on_whole_days(times - self.birth)
        return np.where(unknown, MISSING, times)

    def _counts_days(self, *names: str) -> bool:
        units = (time_unit_of(self.section, name) for name in names)
        relative = all(self.spec.date_forms.get(name) in RELATIVE for name in names)
        return relative and all(unit in ("days", "weeks") for unit in units)

    def ends(self, name: str, *, optional: bool, needed: Any = False, blank: bool = False) -> Ticks:
        """A column of end times. A blank means `observed_until`, unless `blank` keeps it blank.

        In the rows `needed` the time is that of an event, so it may not be blank.
        """
        until = MISSING if blank else self.layout.until
        if name not in self.spec.standard:
            return np.full(len(self.block), until)
        times = self.times(name, optional or until != MISSING)
        self._flag_long_lives(name, times)
        if self.section.inclusive_ends:
            clip = "last_day" in self.section.repairs
            widths = self.block.date_widths(name, clip=clip, default="age")
            problem = f"Column {name!r} holds exact times, which have no last day or month"
            exact = (widths == 0) & (times != MISSING)
            self.flag(exact, "unreadable_date", problem, "Remove `inclusive_ends`")
            times = times + widths
        if until == MISSING:
            return times
        self._flag_undated(needed, times, name)
        return np.where(times == MISSING, until, times)

    def _flag_undated(self, has_event: Mask, times: Ticks, name: str) -> None:
        undated = has_event & (times == MISSING) & ~self.faults.mask(len(times))
        self.flag(undated, "missing_value", "The event has no date", f"Fill in {name!r}")

    def _flag_long_lives(self, name: str, times: Ticks) -> None:
        if self.spec.date_forms.get("birth", "age") in RELATIVE:
            return
        if int(times.max()) - int(self.birth.min()) <= _MAX_AGE * ticks.YEAR:
            return
        too_old = (times > self.birth + _MAX_AGE * ticks.YEAR) & (self.birth != MISSING)
        problem = f"Column {name!r} is more than {_MAX_AGE} years after the birth"
        mend = "Correct it, or list a code for no end under `missing` and set `observed_until`"
        self.flag(too_old, "impossible_age", problem, mend)

    def flag(self, bad: Mask, kind: str, problem: str, mend: str) -> None:
        self.block.flag(bad, kind=kind, problem=problem, mend=mend, faults=self.faults)

    def states(
        self, name: str, optional: bool = False
    ) -> tuple[NDArray[np.int32], tuple[str, ...]]:
        if name not in self.spec.standard:
            return self.zeros, (self.section.initial or "",)
        declared = [label for labels in self.layout.declared.values() for label in labels]
        keep = [*self.section.exits, *(declared if "variable" in self.spec.standard else ())]
        allowed = self.section.states
        codes, labels = self.block.categories(
            name, allowed, optional, keep=keep, faults=self.faults
        )
        mend, key = f"Check that {name!r} is the column of states", "histories.columns"
        limits.require_within(len(labels), limits.STATES, "states", mend=mend, key=key)
        return codes, labels

    def read_start(self) -> Ticks:
        if "start" in self.spec.standard:
            self.start = self.times("start")
        return self.start

    def row(self, start: Ticks, stop: Ticks, origin: Any, destination: Any) -> Columns:
        ends = {"start": start, "stop": stop, "origin": origin, "destination": destination}
        return {"birth": self.birth, **ends}

    def episodes(self) -> Columns:
        origin, self.summary.origins = self.states("from")
        destination, self.summary.destinations = self.states("to", optional=True)
        start, stop = self.read_start(), self.ends("stop", optional=False, needed=destination >= 0)
        return self.row(start, stop, origin, destination)

    def spells(self) -> Columns:
        origin, self.summary.origins = self.states("state")
        start, self.end = self.read_start(), self.ends("end", optional=False)
        stop = self.ends("stop", optional=True, blank=True)
        is_exit = exit_mask(tuple(self.section.exits), self.summary.origins)
        stop = np.where(stop == MISSING, np.where(is_exit[origin], start, self.end), stop)
        mend = "Fill it in, or give the end of observation in `end` or `observed_until`"
        open_ended = (stop == MISSING) & ~self.faults.mask(len(stop))
        self.flag(open_ended, "missing_value", "Column 'stop' has no value", mend)
        return self.row(start, stop, origin, self.none)

    def panel(self) -> Columns:
        origin, self.summary.origins = self.states("state", optional=True)
        time = self.times("date")
        return self.row(time, time, origin, self.none)

    def log(self) -> Columns:
        variable = self.zeros
        self.summary.origins = ("",)
        if "variable" in self.spec.standard:
            variable, self.summary.origins = self.block.categories("variable", optional=True)
        destination, self.summary.destinations = self.states("to", optional=True)
        width = len(self.summary.destinations) + 1
        pairs = np.flatnonzero(np.bincount((variable + 1) * width + destination + 1))
        self.summary.pairs = [(int(pair // width) - 1, int(pair % width) - 1) for pair in pairs]
        form = self.spec.date_forms["date"]
        relative = self.spec.kind == "log" and form in RELATIVE
        # An age cannot be dated without the person's row. Until then, `stop` is 0 for an age and 1
        # for a duration.
        stop = np.full(len(variable), int(form == "duration") if relative else MISSING)
        return self.row(self.times("date"), stop, variable, destination)

    def standalone_log(self) -> Columns:
        return self.log() | {"stop": self.ends("stop", optional=True)}

    def persons(self) -> Columns:
        start, stop = self.read_start(), self.ends("stop", optional=True)
        return self.row(start, stop, self.none, self.none) | {"flags": PERSON}

    def wide(self) -> Columns:
        self.summary.destinations = tuple(self.section.event_dates)
        person = self.persons()
        dates = [self._move_dates(*pair) for pair in self.section.event_dates.items()]
        return self._with_moves(person, dates, [self.zeros + code for code in range(len(dates))])

    def _move_dates(self, state: str, column: str) -> Ticks:
        """When each person moved into a state, if they did."""
        times = self.times(column, optional=True)
        if state not in self.section.event_statuses:
            return times
        status = self.section.event_statuses[state]
        codes, _ = self.block.categories(status, _STATUSES, faults=self.faults)
        happened = (codes >= 0) & (codes % 2 == 1)
        self._flag_undated(happened, times, column)
        return np.where(happened, times, MISSING)

    def biograph(self) -> Columns:
        person, paths = self.persons(), self.block.text("path").astype(str)
        letters = np.char.ljust(paths, len(self.spec.move_dates) + 1).astype(str)
        table = letters.view("U1").reshape(len(paths), -1)
        alphabet, codes = np.unique(table, return_inverse=True)
        self.summary.destinations = tuple(str(letter) for letter in alphabet if letter.strip())
        recode = np.cumsum([bool(letter.strip()) for letter in alphabet]) - 1
        codes = np.where(np.char.strip(table) == "", -1, recode[codes.reshape(table.shape)])
        dates = [self.times(column, optional=True) for column in self.spec.move_dates]
        dated = np.column_stack([np.ones(len(paths), bool), *(times != MISSING for times in dates)])
        mismatched = (dated != (codes[:, : dated.shape[1]] >= 0)).any(axis=1)
        mismatched |= np.char.str_len(paths) > dated.shape[1]
        mend = "Give one letter for the first state, and one more for each date"
        self.flag(mismatched, "path", "The path does not match the dates of its moves", mend)
        backwards = np.zeros(len(paths), bool)
        for earlier, later in pairwise(dates):
            backwards |= (later != MISSING) & (later < earlier)
        self.flag(backwards, "path", "The dates of the path are out of order", "Correct them")
        person["destination"] = codes[:, 0]
        return self._with_moves(person, dates, list(codes[:, 1 : len(dates) + 1].T))

    def _with_moves(self, person: Columns, dates: Sequence[Ticks], moves: Sequence[Any]) -> Columns:
        """The persons' rows, followed by a log of their moves."""
        self.summary.origins = ("",)
        self.summary.pairs = [(0, code) for code in range(len(self.summary.destinations))]
        if self.section.states is not None:
            known = LabelMatcher(self.section.states)
            if unknown := [name for name in self.summary.destinations if known.find(name) is None]:
                problem, mend = f"{quoted_list(unknown)} is not a state", "Add it to `states`"
                self.flag(self.zeros == 0, "unknown_category", problem, mend)
        parts = [person | {"source": np.arange(len(self.block)), "flags": self.zeros + PERSON}]
        for times, destination in zip(dates, moves, strict=True):
            move = self.row(times, np.full(len(times), MISSING), self.zeros, destination)
            move |= {"source": parts[0]["source"], "flags": self.zeros + SAME_FILE_ROW}
            parts.append({name: values[times != MISSING] for name, values in move.items()})
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def extras(self, start: Ticks) -> Integers:
        words = np.full((len(self.block), len(self.layout.extras)), -1, np.int64)
        for place, name in enumerate(self.layout.extras):
            if name in self.spec.extras:
                words[:, place] = self._extra(name, self.spec.extras[name], start)
        return words

    def _extra(self, name: str, column: str, start: Ticks) -> Any:
        if name == END:
            return self.end
        if name == WEIGHT:
            weights = self.block.numbers(column, faults=self.faults)
            self.flag(weights < 0, "negative_weight", "The weight is negative", "Give zero or more")
            return weights.view(np.int64)
        if name.startswith(ENTERED):
            if column in self.spec.date_forms:
                entered = self.times(column, optional=True)
            else:
                entered = self._entered_from_elapsed(start, column)
            late = (entered != MISSING) & (entered > start) & (start != MISSING)
            problem = f"Column {column!r} puts the entry into the state after the start"
            self.flag(late, "entered_after_start", problem, "Correct it, or leave it blank")
            return entered
        allowed = self.layout.declared.get(fold(name))
        recoded = bool(entry_for(self.section, column, self.section.recode))
        words, attribute = read_attribute(self.block, column, allowed, self.faults, recoded=recoded)
        self.summary.attributes[name] = attribute
        return words

    def _entered_from_elapsed(self, start: Ticks, column: str) -> Ticks:
        """The start minus the time that had elapsed by then."""
        unit = time_unit_of(self.section, column)
        elapsed = self.block.numbers(column, True, faults=self.faults)
        entered = start - ticks.from_years(
            np.nan_to_num(elapsed) * (TICKS_PER_UNIT[unit] / ticks.YEAR)
        )
        known = ~np.isnan(elapsed) & (start != MISSING)
        if "birth" in self.spec.standard:
            # A duration that was rounded up may exceed the age by up to one unit.
            early = known & (entered < self.birth - TICKS_PER_UNIT[unit])
            problem = f"Column {column!r} is longer than the person has lived"
            self.flag(early, "impossible_duration", problem, f"Give it in {unit}")
        return np.where(known, entered, MISSING)
