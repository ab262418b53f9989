"""Read the base population and the immigrants in pieces, into files that workers load."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mimac.core import files
from mimac.core.errors import InputError, warn
from mimac.histories.row_audit import trim_faults
from mimac.model.migration import ROW_STRIDE, departures_of, to_people, yearly_spans
from mimac.model.model import IMMIGRATION, NET_MIGRATION, Departures
from mimac.model.multipliers import Multiplier
from mimac.model.people import People
from mimac.model.people_columns import PeopleColumns, people_columns
from mimac.model.people_rows import PeopleRows, read_rows
from mimac.model.specification import ModelSpec, ScenarioSpec
from mimac.model.state_space import and_list
from mimac.reading.block import Block
from mimac.reading.long_table import require_rows
from mimac.reading.row_faults import Fault, Faults
from mimac.reading.table import Piece, Table, open_table
from mimac.stages.protocol import Context
from mimac.stages.shared.rate_sources import rate_source
from mimac.study.assumptions import PeopleSource
from mimac.study.histories import FaultyRows

TABLES = ("population", IMMIGRATION, NET_MIGRATION)
NET_ROWS = 1 << 60
"""Net migration's rows are numbered from here, apart from the other immigrants'."""
ROWS_PER_SECOND = 2_000_000
IDS_COMPARED = 10_000_000
"""A longer table has only a sample of its ids compared, in which each id has all its rows."""


@dataclass(frozen=True)
class PeopleFile:
    """Some of those who enter the projection, kept in the stage's folder."""

    url: str
    immigrants: bool
    rows: int
    count: float
    """Real persons."""
    variables: tuple[str, ...] = ()
    first_row: int = 0
    multipliers: tuple[Multiplier, ...] = ()

    def load(self) -> People:
        """The rows, with any multipliers of the scenario applied."""
        varying, constant = files.load(self.url)
        repeated = {name: np.full(self.rows, value) for name, value in constant.items()}
        people = People(**(varying | repeated))
        for multiplier in self.multipliers:
            people = multiplier.on_people(people, self.variables)
        return replace(people, row=people.row + self.first_row)


@dataclass(frozen=True)
class PeopleTable:
    """A table of people, or a piece of one, read and checked."""

    files: list[PeopleFile] = field(default_factory=list)
    rows: int = 0
    outside: int = 0
    """Rows that are for years outside the projection."""
    youngest: float = np.inf
    oldest: float = 0.0
    """The greatest age that any of them can have at the projection's end."""
    single_ages: frozenset[float] = frozenset()
    """The ages of the groups that are one year wide."""
    departures: Departures | None = None
    dropped: int = 0
    faulty: dict[str, list[Fault]] = field(default_factory=dict)
    """The rows that were `dropped`, and those that were `repaired`."""
    ids: tuple[NDArray[np.uint64], ...] = ()
    """The hashed ids that are compared."""

    @property
    def account(self) -> dict[str, float]:
        """How many rows were used and left out, for the manifest."""
        return {
            "rows_read": self.rows,
            "rows_used": self.rows - self.outside - self.dropped,
            "rows_dropped": self.dropped,
            "rows_for_other_years": self.outside,
            "persons": sum(file.count for file in self.files),
        }


def read_people(context: Context, spec: ModelSpec) -> dict[str, PeopleTable]:
    """Every table of people in the study, by its key.

    Unless the context is thorough, only the header is read of a table that may be long.
    """
    study = context.study
    if study.population is None:
        mend = "Add [population], with its `file`"
        raise InputError("The projection has no base population", mend=mend, key="population")
    owners = {"": study} | {f"scenarios.{name}.": each for name, each in study.scenarios.items()}
    sources = {at + name: getattr(owner, name) for at, owner in owners.items() for name in TABLES}
    tables = {
        key: _read_table(context, source, spec, key, f"{context.folder}/people-{number}")
        for number, (key, source) in enumerate(sources.items())
        if source is not None
    }
    if context.reads_all_rows and not any(table.files for table in tables.values()):
        mend = "Add rows with a count above 0"
        raise InputError("There is nobody to project", mend=mend, key="population.file")
    return tables


def scenario_people(
    context: Context, scenario_spec: ScenarioSpec, tables: Mapping[str, PeopleTable]
) -> tuple[list[PeopleFile], Departures | None]:
    """Those who enter in one scenario, and those who leave by its net migration."""
    people: list[PeopleFile] = []
    departures = None
    for name in TABLES:
        table = tables.get(f"{scenario_spec.key}.{name}") or tables.get(name) or PeopleTable()
        multipliers = () if name == "population" else tuple(scenario_spec.multipliers_of(name))
        scaled = [replace(file, multipliers=multipliers) for file in table.files]
        people += context.runner.map(_recounted, scaled) if multipliers and scaled else scaled
        if departures := table.departures:
            for multiplier in multipliers:
                departures = multiplier.on_departures(departures)
    return people, departures


def _recounted(file: PeopleFile) -> PeopleFile:
    return replace(file, count=float(file.load().count.sum()))


def _read_table(
    context: Context, source: PeopleSource, spec: ModelSpec, key: str, folder: str
) -> PeopleTable:
    try:
        table = open_table(source, key=key, scratch=f"{folder}/spool")
        columns = people_columns(table, source, spec, partial(_clocks, context, spec), key)
        if columns.yearly:
            found = _read_yearly(table, columns, spec, f"{folder}/0")
        elif context.reads_all_rows:
            found = _read_pieces(context, table, columns, folder)
        else:
            return PeopleTable()
    finally:
        files.remove(f"{folder}/spool")
    _check_table(found, table, columns)
    _warn_of_repeated_ids(found.ids, table)
    return replace(found, ids=())


def _clocks(context: Context, spec: ModelSpec) -> tuple[str, ...]:
    return spec.space.ordered(
        event_spec.event.duration_of
        for event_spec in spec.event_specs.values()
        for scenario_spec in spec.scenario_specs.values()
        if event_spec.event.duration_of
        and rate_source(context, *scenario_spec.source(event_spec)).may_have_durations()
    )


def _warn_of_repeated_ids(pieces: Sequence[NDArray[np.uint64]], table: Table) -> None:
    ids = np.sort(np.concatenate([np.zeros(0, np.uint64), *pieces]))
    if repeats := np.count_nonzero(ids[1:] == ids[:-1]):
        warn(
            f"{table.name}: the `id` of an earlier row is repeated in "
            f"{'at least ' * (table.rows > IDS_COMPARED)}{repeats:,} of {table.rows:,} rows. "
            "Every row counts, so take out any person who is listed twice."
        )


def _check_table(found: PeopleTable, table: Table, columns: PeopleColumns) -> None:
    if found.outside and not columns.immigrants:
        if found.outside == found.rows:
            mend = "Start the projection in a year that the table has"
            problem = f"No row is for {columns.extent.start}"
            raise InputError(problem, mend=mend, file=table.name, key=table.key)
    elif found.outside and (not columns.yearly or found.outside == found.rows):
        warn(
            f"{table.name}: {found.outside:,} of {found.rows:,} rows arrive outside the "
            "projection's years, and are left out."
        )
    for action, faults in found.faulty.items():
        kinds = sorted({fault.kind.replace("_", " ") for fault in faults})
        rows = len({(fault.file, row) for fault in faults for row in fault.rows.tolist()})
        if rows:
            warn(
                f"{table.name}: {rows:,} of {found.rows:,} rows were {action}, "
                f"for {and_list(kinds)}."
            )
    ages = found.single_ages - {1}
    if len(ages) >= 10 and not any(age % 5 for age in ages):
        warn(
            f"{table.name}: the ages are all multiples of 5, and each is taken as a single year. "
            "Write groups as 5-9."
        )


def _read_pieces(
    context: Context, table: Table, columns: PeopleColumns, folder: str
) -> PeopleTable:
    if not table.rows:
        require_rows(table.read())
    work = [(piece, f"{folder}/{number}") for number, piece in enumerate(table.pieces())]
    context.runner.expect_work(table.rows / ROWS_PER_SECOND)
    parts, faults = [], Faults()
    sampled = min(IDS_COMPARED / table.rows, 1.0)
    for part in context.runner.map(_read_piece, work, columns, sampled, label="Reading people"):
        if isinstance(part, Faults):
            faults.found += part.found
        else:
            parts.append(part)
    if faults:
        error = faults.error()
        advice = 'To go on without these rows, set `on_fault = "drop"` beside `file`'
        mend = f"{error.mend.rstrip('.')}.\n{advice}"
        raise InputError(error.problem, mend=mend, file=error.file, row=error.row)
    return _joined(parts, ROW_STRIDE if columns.immigrants else 1)


def _read_piece(
    work: tuple[Piece, str], columns: PeopleColumns, sampled: float
) -> PeopleTable | Faults:
    piece, url = work
    faults, repaired = Faults(), Faults()
    block = piece.read(columns.names)
    rows = read_rows(block, columns, faults, repaired)
    if faults and not columns.drops:
        return Faults(trim_faults(faults.found, FaultyRows(on_fault="stop")))
    faulty = {"dropped": faults.found, "repaired": repaired.found}
    dropped = int(faults.mask(piece.rows).sum())
    ids = (_sampled_ids(block, rows, sampled),) if "id" in columns.present else ()
    return replace(_store_people(rows, columns, url), dropped=dropped, faulty=faulty, ids=ids)


def _sampled_ids(block: Block, rows: PeopleRows, share: float) -> NDArray[np.uint64]:
    """Ids have no other use, so a row without one is not faulty."""
    unusable = Faults()
    ids = block.ids("id", faults=unusable)
    return ids[~unusable.mask(len(block)) & (rows.count > 0) & (ids <= share * 2.0**64)]


def _read_yearly(table: Table, columns: PeopleColumns, spec: ModelSpec, url: str) -> PeopleTable:
    """A table of groups is read whole, since each period ends where the next begins."""
    block, faults = table.read(columns.names), Faults()
    require_rows(block)
    rows = read_rows(block, columns, faults, Faults())
    if faults:
        raise faults.error()
    if "period" in columns.present:
        first, last = yearly_spans(block, columns.extent, columns.outside_periods)
        rows = replace(rows, arrival_from=first, arrival_to=last)
    found = _store_people(rows, columns, url)
    if not columns.net:
        return found
    return replace(
        found,
        files=[replace(file, first_row=NET_ROWS) for file in found.files],
        departures=departures_of(block, rows, columns, spec.macro_space, str(table.key)),
    )


def _store_people(rows: PeopleRows, columns: PeopleColumns, url: str) -> PeopleTable:
    people, extent = to_people(rows, columns), columns.extent
    single = frozenset(np.unique(rows.age_from[rows.age_to == rows.age_from + 1]).tolist())
    outside = int(np.count_nonzero(rows.outside(extent)))
    found = PeopleTable(rows=len(rows.count), outside=outside, single_ages=single)
    if not len(people):
        return found
    _save(people, url)
    count, variables = float(people.count.sum()), tuple(columns.space.variables)
    youngest = np.fmin(people.arrival_from - people.birth, people.age_from).min()
    first_born = np.fmin(people.birth, people.arrival_from - people.age_to).min()
    return replace(
        found,
        files=[PeopleFile(url, columns.immigrants, len(people), count, variables)],
        youngest=round(float(youngest), 9),
        oldest=round(extent.stop - float(first_born), 9),
    )


def _save(people: People, url: str) -> None:
    """In a file of persons most columns hold one value, which is kept once."""
    varying, constant = dict(vars(people)), {}
    for name in ("count", "birth", "age_from", "age_to", "arrival_from", "arrival_to"):
        bits = varying[name].view(np.int64)
        if (bits == bits[0]).all():
            constant[name] = varying.pop(name)[0]
    files.save(url, (varying, constant))


def _joined(parts: Sequence[PeopleTable], stride: int) -> PeopleTable:
    """Rows are numbered through the whole table, so their draws do not depend on the pieces."""
    whole = PeopleTable()
    for part in parts:
        whole = PeopleTable(
            whole.files + [replace(file, first_row=whole.rows * stride) for file in part.files],
            whole.rows + part.rows,
            whole.outside + part.outside,
            min(whole.youngest, part.youngest),
            max(whole.oldest, part.oldest),
            whole.single_ages | part.single_ages,
            dropped=whole.dropped + part.dropped,
            faulty={key: whole.faulty.get(key, []) + found for key, found in part.faulty.items()},
            ids=whole.ids + part.ids,
        )
    return whole
