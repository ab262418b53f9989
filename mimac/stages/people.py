"""Read the base population and the immigrants in pieces, and keep them off the client."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mimac.core import files
from mimac.core.errors import InputError, warn
from mimac.model.adjust import Multiplier
from mimac.model.blueprint import Blueprint
from mimac.model.model import Departures
from mimac.model.net_migration import departures_of
from mimac.model.people import People
from mimac.model.people_table import (
    ROW_STRIDE,
    PeopleColumns,
    Rows,
    people_columns,
    read_rows,
    to_people,
    yearly_spans,
)
from mimac.reading.faults import Faults
from mimac.reading.long_table import require_rows
from mimac.reading.table import open_table
from mimac.stages.stage import Context
from mimac.study.assumptions import Immigration, NetMigration, Population

if TYPE_CHECKING:
    from mimac.reading.table import Piece, Table

NET_ROWS = 1 << 60
"""Net migration's rows are numbered from here, apart from the other immigrants'."""
ROWS_PER_SECOND = 1_000_000


@dataclass(frozen=True)
class PeopleFile:
    """Some of those who enter the projection, kept in the stage's folder."""

    url: str
    immigrants: bool
    rows: int
    count: float
    """Real persons."""
    first_row: int = 0
    variables: tuple[str, ...] = ()
    multipliers: tuple[Multiplier, ...] = ()

    def load(self) -> People:
        """The rows, with any multipliers of the scenario applied."""
        people: People = files.load(self.url)
        for multiplier in self.multipliers:
            people = multiplier.on_people(people, self.variables)
        return replace(people, row=people.row + self.first_row)


@dataclass(frozen=True)
class Entrants:
    """One table of people, read and checked."""

    files: list[PeopleFile]
    rows: int
    """Rows of the table."""
    outside: int
    """Those that lie wholly outside the projection's years."""
    youngest: float
    oldest: float
    """The greatest age that any of them can have at the projection's end."""
    departures: Departures | None = None

    @property
    def count(self) -> float:
        """Real persons who enter."""
        return sum(file.count for file in self.files)


def read_entrants(
    context: Context, source: Population, blueprint: Blueprint, key: str, *, folder: str
) -> Entrants:
    """Check a table of people, and keep its pieces under `folder`."""
    scratch = f"{folder}/spool"
    try:
        table = open_table(source, key=key, scratch=scratch)
        events = [outline.event for outline in blueprint.outlines.values()]
        clocks = blueprint.space.ordered(event.duration_of for event in events if event.duration_of)
        columns = people_columns(table, source, blueprint.space, blueprint.years, list(clocks), key)
        if isinstance(source, Immigration) and columns.yearly:
            return _read_yearly(table, source, columns, blueprint, key, f"{folder}/0")
        if isinstance(source, NetMigration):
            mend = "Give it the columns `age`, `count` and optionally `period`"
            raise InputError(
                "Net migration is counted in groups, not persons or dates",
                mend=mend,
                file=table.name,
            )
        if isinstance(source, Immigration) and source.outside_periods:
            problem = "The rule is for a table of groups by period, and this has births or dates"
            raise InputError(problem, mend="Drop this key", key=f"{key}.outside_periods")
        return _read_pieces(context, table, columns, folder)
    finally:
        files.remove(scratch)


def _read_pieces(context: Context, table: Table, columns: PeopleColumns, folder: str) -> Entrants:
    work = [(piece, f"{folder}/{number}") for number, piece in enumerate(table.pieces())]
    context.runner.spread(table.rows / ROWS_PER_SECOND)
    parts, faults = [], Faults()
    for part in context.runner.map(_read_piece, work, columns, label="Reading people"):
        if isinstance(part, Faults):
            for fault in part.found:
                faults.add(fault)
        else:
            parts.append(part)
    if faults.found:
        raise faults.error()
    joined = _joined(parts, ROW_STRIDE if columns.immigrants else 1)
    if joined.outside:
        warn(
            f"{table.name}: {joined.outside:,} of {joined.rows:,} rows arrive outside the projection's years, and are left out."
        )
    return joined


def _read_piece(work: tuple[Piece, str], columns: PeopleColumns) -> Entrants | Faults:
    piece, url = work
    faults = Faults()
    rows = read_rows(piece.read(columns.names), columns, faults)
    return faults if faults.found else _keep(rows, columns, url)


def _read_yearly(
    table: Table,
    source: Immigration,
    columns: PeopleColumns,
    blueprint: Blueprint,
    key: str,
    url: str,
) -> Entrants:
    """A table of groups is read whole, since each period ends where the next begins."""
    net = isinstance(source, NetMigration)
    table.require(["count"] if net else [])
    block, faults = table.read(columns.names), Faults()
    require_rows(block)
    rows = read_rows(block, columns, faults, signed=net)
    if faults.found:
        raise faults.error()
    if "period" in columns.present:
        rows.arrival_from, rows.arrival_to = yearly_spans(
            block, columns.reach, source.outside_periods
        )
    entrants = _keep(rows, columns, url)
    if not net:
        return entrants
    return replace(
        entrants,
        files=[replace(file, first_row=NET_ROWS) for file in entrants.files],
        departures=departures_of(block, rows, columns, blueprint.carried, key),
    )


def _keep(rows: Rows, columns: PeopleColumns, url: str) -> Entrants:
    people, reach = to_people(rows, columns), columns.reach
    before = (rows.arrival_to <= reach.start) & (rows.arrival_from < reach.start)
    outside = int(np.count_nonzero(before | (rows.arrival_from >= reach.stop)))
    if not len(people):
        return Entrants([], len(rows.count), outside, np.inf, 0.0)
    files.save(url, people)
    file = PeopleFile(
        url,
        columns.immigrants,
        len(people),
        float(people.count.sum()),
        variables=tuple(columns.space.variables),
    )
    youngest = np.fmin(people.arrival_from - people.birth, people.age_from).min()
    born = np.fmin(people.birth, people.arrival_from - people.age_to).min()
    return Entrants(
        [file],
        len(rows.count),
        outside,
        round(float(youngest), 9),
        round(reach.stop - float(born), 9),
    )


def _joined(parts: Sequence[Entrants], stride: int) -> Entrants:
    kept, rows = [], 0
    for part in parts:
        kept += [replace(file, first_row=rows * stride) for file in part.files]
        rows += part.rows
    youngest = min((part.youngest for part in parts), default=np.inf)
    oldest = max((part.oldest for part in parts), default=0.0)
    return Entrants(kept, rows, sum(part.outside for part in parts), youngest, oldest)


def multiplied(
    context: Context, people: Sequence[PeopleFile], multipliers: Sequence[Multiplier]
) -> list[PeopleFile]:
    """The same files, with a scenario's multipliers and their new totals."""
    if not multipliers:
        return list(people)
    scaled = [replace(file, multipliers=tuple(multipliers)) for file in people]
    return list(context.runner.map(_recounted, scaled, label="Scaling immigrants"))


def _recounted(file: PeopleFile) -> PeopleFile:
    return replace(file, count=float(file.load().count.sum()))
