"""Which columns each layout has, and what the keys make of them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np

from mimac.core import ticks
from mimac.core.arrays import Mask
from mimac.core.errors import InputError, warn
from mimac.reading.column import time_unit_of
from mimac.reading.labels import Matcher, fold
from mimac.reading.table import Piece, Table, open_table
from mimac.reading.values.dates import UNITS
from mimac.study.histories import LOGS, Histories
from mimac.study.source import TimedSource

WEIGHT, END, ENTERED = "#weight", "#end", "#entered:"
"""Names of the extras that are not attributes. `ENTERED` is followed by a variable's name."""

TIMES = ("birth", "start", "stop", "date", "end")

# For each kind of table: the columns that it needs, and those that it may have.
_COLUMNS = {
    "episodes": (("id", "stop", "to"), ("birth", "start", "from")),
    "spells": (("id", "start", "stop"), ("birth", "state", "end")),
    "panel": (("id", "date", "state"), ("birth",)),
    "log": (("id", "date", "to"), ("variable",)),
    "lone log": (("id", "date", "to"), ("birth", "variable", "stop")),
    "persons": (("id",), ("birth", "start", "stop")),
    "wide": (("id",), ("birth", "start", "stop")),
    "biograph": (("id", "start", "stop", "path"), ("birth",)),
}
_WIDTHS = {"cmc": ticks.MONTH, "yyyymm": ticks.MONTH, "calendar_year": ticks.YEAR}
_YEARS = (1000, 3000)
_SPELLING = ("dates", "date_place", "time_unit", "decimal", "missing", "encoding")


@dataclass(frozen=True)
class Shape:
    """One table's part in the histories."""

    kind: str
    own: tuple[str, ...]
    """The layout's columns that it has."""
    forms: Mapping[str, str]
    """How each column of dates is written."""
    steps: tuple[str, ...] = ()
    """The columns that date a person's moves, where there is one row a person."""
    extras: Mapping[str, str] = field(default_factory=dict)
    """Each extra that it supplies, with its column."""
    statuses: tuple[str, ...] = ()
    """The columns that say whether the moves of `steps` happened."""

    @property
    def columns(self) -> list[str]:
        """All that must be read."""
        return [*self.own, *self.steps, *self.statuses, *self.extras.values()]


@dataclass(frozen=True)
class Layout:
    """Everything that a worker needs in order to read a piece."""

    section: Histories
    declared: Mapping[str, Sequence[str]]
    """The categories under `[variables]`, by folded name."""
    extras: tuple[str, ...]
    until: int
    """`observed_until` in ticks."""
    tie_width: int
    """The length of the month or year over which ties are spread, or 0."""
    has_births: bool
    """Without dates of birth, everybody is born at time 0."""

    @property
    def is_log(self) -> bool:
        """Whether rows are persons and events, not stretches of time."""
        return self.section.layout in LOGS


@lru_cache(maxsize=256)
def exit_mask(exits: tuple[str, ...], labels: tuple[str, ...]) -> Mask:
    """Which labels are exits, and then false for the code -1."""
    matcher = Matcher(exits)
    return np.array([*(matcher.find(label) is not None for label in labels), False])


def open_histories(
    section: Histories, variables: Mapping[str, Sequence[str]], scratch: str | None = None
) -> tuple[Layout, list[tuple[Shape, Table]]]:
    """Open the tables and check their headers."""
    tables = {}
    if section.persons is not None:
        spool = scratch and f"{scratch}/persons"
        tables["persons"] = open_table(_persons(section), key="histories.persons", scratch=spool)
    kind: str = section.layout
    if kind == "events":
        kind = "log" if tables else "lone log"
    tables[kind] = _main_table(section, scratch and f"{scratch}/file")
    # Without dates of birth, bare numbers can only be ages.
    has_births = next(iter(tables.values())).has("birth")
    default = None if has_births else "age"
    shapes = [(_shape(kind, table, section, default), table) for kind, table in tables.items()]
    extras = tuple(dict.fromkeys(name for shape, _ in shapes for name in shape.extras))
    # The section travels to workers with every task, so a frame must not ride along.
    persons = section.persons and TimedSource(file=".")
    light = section.model_copy(update={"file": "", "persons": persons})
    declared = {fold(name): of for name, of in variables.items()}
    until, width = _until(section, shapes[0][0]), _tie_width(section, shapes[-1][0])
    return Layout(light, declared, extras, until, width, has_births), shapes


def _until(section: Histories, shape: Shape) -> int:
    until, key = section.observed_until, "histories.observed_until"
    if until is None:
        return ticks.MISSING
    dated = shape.forms.get("birth", "age") not in ("age", "duration")
    if isinstance(until, date) and dated:
        return int(ticks.from_calendar(until.year, until.month, until.day))
    if isinstance(until, date):
        raise InputError("The data hold no dates", mend="Give an age or a duration", key=key)
    if not dated:
        aged = next((name for name, form in shape.forms.items() if form == "age"), "stop")
        return round(until * UNITS[time_unit_of(section, aged)])
    if not _YEARS[0] <= until <= _YEARS[1]:
        mend = "Write a date such as 2020-12-31, whatever form the file uses"
        raise InputError(f"{until:g} is not a year", mend=mend, key=key)
    return int(ticks.from_years(until))


def _tie_width(section: Histories, shape: Shape) -> int:
    if not section.spread_ties:
        return 0
    moves = shape.steps or [name for name in ("date", "stop") if name in shape.own][:1]
    widths = {_WIDTHS.get(shape.forms[name], 0) for name in moves}
    place = section.date_place or ("middle" if widths == {ticks.YEAR} else "start")
    if len(widths) != 1 or 0 in widths or place != "middle":
        raise InputError(
            "Ties can be spread only around the middle of a month or a year",
            mend='Set `date_place = "middle"`, with `dates` cmc, yyyymm or calendar_year',
            key="histories.spread_ties",
        )
    return widths.pop()


def pieces_of(shapes: Sequence[tuple[Shape, Table]]) -> list[tuple[Shape, Piece]]:
    """Every piece of every table, in order."""
    table = shapes[0][1]
    if not table.rows:
        raise InputError("There are no rows", mend="Check the file", file=table.name, key=table.key)
    return [(shape, piece) for shape, table in shapes for piece in table.pieces()]


def _persons(section: Histories) -> TimedSource:
    """The persons file is spelled like the log, unless it says otherwise."""
    assert section.persons is not None
    shared = {key: getattr(section, key) for key in _SPELLING}
    shared = {key: value for key, value in shared.items() if not isinstance(value, dict)}
    unset = {
        key: value for key, value in shared.items() if key not in section.persons.model_fields_set
    }
    return section.persons.model_copy(update=unset)


def _main_table(section: Histories, scratch: str | None) -> Table:
    table = open_table(section, key="histories", scratch=scratch)
    if section.layout != "biograph":
        return table
    theirs = {"birth": "born", "stop": "end"}
    usual = {ours: name for ours, name in theirs.items() if table.has(name) and not table.has(ours)}
    renamed = section.model_copy(update={"columns": usual | section.columns})
    return open_table(renamed, key="histories", scratch=scratch)


def path_columns(table: Table) -> tuple[str, ...]:
    """The columns that date the moves of Biograph's paths, in order."""
    numbered = [name for name in table.columns if re.fullmatch(r"(tr|ev)\d+", fold(name))]
    return tuple(sorted(numbered, key=lambda name: int(name[2:])))


def _shape(kind: str, table: Table, section: Histories, default: str | None) -> Shape:
    needed, optional = _COLUMNS[kind]
    statuses = tuple(section.event_statuses.values())
    table.require([*needed, *section.event_dates.values(), *statuses])
    if kind == "lone log" and (section.initial is not None or table.has("start")):
        raise InputError(
            "A log by itself begins each life at its first row, and has no `start` or `initial`",
            mend="Give the start and the first state in a `persons` file",
            key="histories.persons",
        )
    steps = path_columns(table) if kind == "biograph" else tuple(section.event_dates.values())
    own = (*needed, *filter(table.has, optional))
    dated = [*(name for name in TIMES if name in own), *steps]
    forms = {name: table.date_form(name, default=default) for name in dated}
    if kind != "log" and any(form not in ("age", "duration") for form in forms.values()):
        table.require(["birth", *(["start"] if kind == "episodes" else [])])
    state = {"episodes": "from", "wide": "from", "spells": "state"}.get(kind)
    if state and section.initial is None:
        table.require([state])
    elif state and table.has(state):
        mend = "Remove the key"
        raise InputError(f"The file has a column {state!r}", mend=mend, key="histories.initial")
    extras = _extras(kind, table, section, {fold(name) for name in (*own, *steps, *statuses)})
    for name, column in extras.items():
        if name.startswith(ENTERED) and fold(column).startswith("entered"):
            forms[column] = table.date_form(column, default=default)
    return Shape(kind, own, forms, steps, extras, statuses)


def _extras(kind: str, table: Table, section: Histories, used: set[str]) -> dict[str, str]:
    if kind == "log":
        return {"from": "from"} if table.has("from") else {}
    extras: dict[str, Any] = {}
    weight = section.weight or ("weight" if "weight" in section.columns else None)
    if weight:
        table.require([weight])
        extras[WEIGHT] = weight
    elif table.has("weight"):
        warn(
            'The column "weight" is only an attribute. For survey weights, set `weight = "weight"`.'
        )
    if kind == "spells":
        extras[END] = "id"
    for name in table.columns:
        clock = re.fullmatch(r"(?:entered|elapsed)(?:_(.+))?", fold(name))
        named = clock and (not clock[1] or (kind == "persons" and table.has(clock[1])))
        if clock and named and fold(name) not in used:
            extras[ENTERED + (clock[1] or "")] = name
    taken = used | {fold(name) for name in extras.values()}
    chosen = list(table.columns if section.attributes is None else section.attributes)
    table.require(chosen)
    if kind in ("persons", "wide", "lone log") and table.has("from"):
        extras["from"], taken = "from", taken | {"from"}
    return extras | {name: name for name in chosen if fold(name) not in taken}
