"""Open the tables of `[histories]`, and find the columns that their layout needs."""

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
from mimac.reading.labels import LabelMatcher, fold
from mimac.reading.table import Piece, Table, open_table
from mimac.reading.values.dates import TICKS_PER_UNIT
from mimac.study.histories import LOGS, Histories
from mimac.study.source import TimedSource

WEIGHT, END, ENTERED = "#weight", "#end", "#entered:"
"""Names of the extra columns that are not attributes. A variable's name follows `ENTERED`."""

TIMES = ("birth", "start", "stop", "date", "end")
RELATIVE = ("age", "duration")
"""The forms of times that are not calendar dates."""

# For each kind of table: the columns that it needs, and those that it may have.
_COLUMNS = {
    "episodes": (("id", "stop", "to"), ("birth", "start", "from")),
    "spells": (("id", "start", "stop"), ("birth", "state", "end")),
    "panel": (("id", "date", "state"), ("birth",)),
    "log": (("id", "date", "to"), ("variable",)),
    "standalone_log": (("id", "date", "to"), ("birth", "variable", "stop")),
    "persons": (("id",), ("birth", "start", "stop")),
    "wide": (("id",), ("birth", "start", "stop")),
    "biograph": (("id", "start", "stop", "path"), ("birth",)),
}
_WIDTHS = {"cmc": ticks.MONTH, "yyyymm": ticks.MONTH, "calendar_year": ticks.YEAR}
_YEAR_RANGE = (1000, 3000)
_FORMAT_KEYS = ("dates", "date_place", "time_unit", "decimal", "missing", "encoding")


@dataclass(frozen=True)
class TableSpec:
    """What one input table is, and which of its columns are read."""

    kind: str
    standard: tuple[str, ...]
    """Those of the layout's standard columns that the table has."""
    date_forms: Mapping[str, str]
    """How each column of dates is written."""
    move_dates: tuple[str, ...] = ()
    """The columns with the dates of a person's moves, where there is one row per person."""
    extras: Mapping[str, str] = field(default_factory=dict)
    """The name of each extra column that it supplies, with the table's name for it."""
    statuses: tuple[str, ...] = ()
    """The columns that say whether the moves of `move_dates` happened."""

    @property
    def columns(self) -> list[str]:
        """All the columns to read."""
        return [*self.standard, *self.move_dates, *self.statuses, *self.extras.values()]


@dataclass(frozen=True)
class Layout:
    """Everything that a worker needs in order to read a piece."""

    section: Histories
    declared: Mapping[str, Sequence[str]]
    """The categories under `[variables]`, by folded name."""
    extras: tuple[str, ...]
    """The columns that a raw row has besides those of `ROW`: attributes, a weight and so on."""
    until: int
    """`observed_until` in ticks."""
    tie_width: int
    """The length of the month or year over which ties are spread, or 0."""
    has_births: bool
    """Without dates of birth, everybody is born at time 0."""

    @property
    def is_log(self) -> bool:
        """Whether rows are persons and their events, rather than intervals of time."""
        return self.section.layout in LOGS


@lru_cache(maxsize=256)
def exit_mask(exits: tuple[str, ...], labels: tuple[str, ...]) -> Mask:
    """Whether each label is an exit, and last a false for the code -1."""
    matcher = LabelMatcher(exits)
    return np.array([*(matcher.find(label) is not None for label in labels), False])


def open_histories(
    section: Histories, variables: Mapping[str, Sequence[str]], scratch: str | None = None
) -> tuple[Layout, list[tuple[TableSpec, Table]]]:
    """Open the tables and check their headers."""
    tables = {}
    if section.persons is not None:
        folder = scratch and f"{scratch}/persons"
        tables["persons"] = open_table(_persons(section), key="histories.persons", scratch=folder)
    kind: str = section.layout
    if kind == "events":
        kind = "log" if tables else "standalone_log"
    tables[kind] = _main_table(section, scratch and f"{scratch}/file")
    # Without dates of birth, bare numbers can only be ages.
    has_births = next(iter(tables.values())).has("birth")
    default = None if has_births else "age"
    specs = [(_table_spec(kind, table, section, default), table) for kind, table in tables.items()]
    extras = tuple(dict.fromkeys(name for spec, _ in specs for name in spec.extras))
    # The section is sent to workers with every task, so any frame is taken out of it.
    persons = section.persons and TimedSource(file=".")
    without_frames = section.model_copy(update={"file": "", "persons": persons})
    declared = {fold(name): labels for name, labels in variables.items()}
    until, width = _until(section, specs[0][0]), _tie_width(section, specs[-1][0])
    return Layout(without_frames, declared, extras, until, width, has_births), specs


def _until(section: Histories, spec: TableSpec) -> int:
    until, key = section.observed_until, "histories.observed_until"
    if until is None:
        return ticks.MISSING
    dated = spec.date_forms.get("birth", "age") not in RELATIVE
    if isinstance(until, date) and dated:
        return int(ticks.from_calendar(until.year, until.month, until.day))
    if isinstance(until, date):
        raise InputError("The data hold no dates", mend="Give an age or a duration", key=key)
    if not dated:
        age_column = next((name for name, form in spec.date_forms.items() if form == "age"), "stop")
        return round(until * TICKS_PER_UNIT[time_unit_of(section, age_column)])
    if not _YEAR_RANGE[0] <= until <= _YEAR_RANGE[1]:
        mend = "Write a date such as 2020-12-31, whatever form the file uses"
        raise InputError(f"{until:g} is not a year", mend=mend, key=key)
    return int(ticks.from_years(until))


def _tie_width(section: Histories, spec: TableSpec) -> int:
    if not section.spread_ties:
        return 0
    moves = spec.move_dates or [name for name in ("date", "stop") if name in spec.standard][:1]
    widths = {_WIDTHS.get(spec.date_forms[name], 0) for name in moves}
    place = section.date_place or ("middle" if widths == {ticks.YEAR} else "start")
    if len(widths) != 1 or 0 in widths or place != "middle":
        raise InputError(
            "Ties can be spread only around the middle of a month or a year",
            mend='Set `date_place = "middle"`, with `dates` cmc, yyyymm or calendar_year',
            key="histories.spread_ties",
        )
    return widths.pop()


def pieces_of(specs: Sequence[tuple[TableSpec, Table]]) -> list[tuple[TableSpec, Piece]]:
    """Every piece of every table, in order."""
    table = specs[0][1]
    if not table.rows:
        raise InputError("There are no rows", mend="Check the file", file=table.name, key=table.key)
    return [(spec, piece) for spec, table in specs for piece in table.pieces()]


def _persons(section: Histories) -> TimedSource:
    """The persons file, which takes the log's format options unless it sets its own."""
    assert section.persons is not None
    unset = [key for key in _FORMAT_KEYS if key not in section.persons.model_fields_set]
    shared = {key: value for key, value in section if key in unset and not isinstance(value, dict)}
    return section.persons.model_copy(update=shared)


def _main_table(section: Histories, scratch: str | None) -> Table:
    table = open_table(section, key="histories", scratch=scratch)
    if section.layout != "biograph":
        return table
    names = {"birth": "born", "stop": "end"}
    usual = {
        standard: name
        for standard, name in names.items()
        if table.has(name) and not table.has(standard)
    }
    renamed = section.model_copy(update={"columns": usual | section.columns})
    return open_table(renamed, key="histories", scratch=scratch)


def path_columns(table: Table) -> tuple[str, ...]:
    """The columns that date the moves of Biograph's paths, in order."""
    numbered = [name for name in table.columns if re.fullmatch(r"(tr|ev)\d+", fold(name))]
    return tuple(sorted(numbered, key=lambda name: int(name[2:])))


def _table_spec(kind: str, table: Table, section: Histories, default: str | None) -> TableSpec:
    needed, optional = _COLUMNS[kind]
    statuses = tuple(section.event_statuses.values())
    table.require([*needed, *section.event_dates.values(), *statuses])
    if kind == "standalone_log" and (section.initial is not None or table.has("start")):
        raise InputError(
            "A log with no persons file starts each life at its first row, so it cannot have "
            "`start` or `initial`",
            mend="Give the start and the first state in a `persons` file",
            key="histories.persons",
        )
    move_dates = path_columns(table) if kind == "biograph" else tuple(section.event_dates.values())
    standard = (*needed, *filter(table.has, optional))
    dated = [*(name for name in TIMES if name in standard), *move_dates]
    date_forms = {name: table.date_form(name, default=default) for name in dated}
    if kind != "log" and any(form not in RELATIVE for form in date_forms.values()):
        table.require(["birth", *(["start"] if kind == "episodes" else [])])
    state = {"episodes": "from", "wide": "from", "spells": "state"}.get(kind)
    if state and section.initial is None:
        table.require([state])
    elif state and table.has(state):
        problem = f"The file has a column {state!r}"
        raise InputError(problem, mend="Remove the key", key="histories.initial")
    extras = _extras(
        kind, table, section, {fold(name) for name in (*standard, *move_dates, *statuses)}
    )
    for name, column in extras.items():
        if name.startswith(ENTERED) and fold(column).startswith("entered"):
            date_forms[column] = table.date_form(column, default=default)
    return TableSpec(kind, standard, date_forms, move_dates, extras, statuses)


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
    if kind in ("persons", "wide", "standalone_log") and table.has("from"):
        extras["from"], taken = "from", taken | {"from"}
    return extras | {name: name for name in chosen if fold(name) not in taken}
