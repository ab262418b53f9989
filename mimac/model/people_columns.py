"""What the header of a table of people says about its rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from mimac.core.errors import InputError, warn
from mimac.model.extent import Extent
from mimac.model.specification import ModelSpec
from mimac.model.state_space import StateSpace
from mimac.model.unknown_columns import refuse_other_columns
from mimac.reading.table import Table
from mimac.study.assumptions import Immigration, NetMigration, PeopleSource, Population

Clocks = Callable[[], tuple[str, ...]]
"""Finds the variables whose duration an event may read."""


@dataclass(frozen=True)
class PeopleColumns:
    """What a table of people has, and how to read it."""

    space: StateSpace
    extent: Extent
    immigrants: bool
    net: bool
    """Whether counts may be negative."""
    fixed: Mapping[str, int]
    present: tuple[str, ...]
    """Those of id, birth, age, count, date, period and year that are used."""
    durations: Mapping[str, str]
    """For each variable whose elapsed duration is given, its column."""
    yearly: bool
    """Whether the rows are groups whose count arrives in each year of a period."""
    outside_periods: str | None
    drops: bool
    """Whether faulty rows are dropped."""
    last_day: bool
    """Whether a day that does not exist becomes its month's last."""

    @property
    def names(self) -> list[str]:
        """The columns to read."""
        variables = [name for name in self.space.variables if name not in self.fixed]
        return [*self.present, *variables, *self.durations.values()]


def people_columns(
    table: Table, source: PeopleSource, spec: ModelSpec, clocks: Clocks, key: str
) -> PeopleColumns:
    """Check a table's header against its section."""
    space = spec.space
    fixed = {name: space.code(name, new, f"{key}.set.{name}") for name, new in source.fixed.items()}
    for name in filter(table.has, fixed):
        problem = f"{name} is set for everybody, but the file has a column for it"
        raise InputError(problem, mend="Take it out of `set`", key=f"{key}.set.{name}")
    table.require([name for name in space.variables if name not in fixed] + source.add_over)
    migrants = source if isinstance(source, Immigration | NetMigration) else None
    repairable = source if isinstance(source, Population) else None
    columns = PeopleColumns(
        space,
        spec.years,
        migrants is not None,
        isinstance(source, NetMigration),
        fixed,
        _present(table, source),
        _durations(table, space, clocks),
        _is_yearly(table, source),
        migrants.outside_periods if migrants else None,
        repairable is not None and repairable.on_fault == "drop",
        repairable is not None and "last_day" in repairable.repairs,
    )
    _refuse_unused_keys(columns, key)
    if _holds_groups(table) or columns.net:
        mend = f"If its rows are to be added together, list it in `{key}.add_over`"
        refuse_other_columns(table, [*columns.names, "count", *source.add_over], otherwise=mend)
    elif table.has("weight") and "count" not in columns.present:
        mend = 'To use its weights, say `columns = { count = "weight" }`.'
        warn(f"{table.name}: each row counts as one person. {mend}")
    return columns


def _refuse_unused_keys(columns: PeopleColumns, key: str) -> None:
    by_period = columns.yearly and "period" in columns.present
    dated = {"birth", "date"} & set(columns.present)
    problems = {}
    if columns.outside_periods and not by_period:
        problems["outside_periods"] = "is not of groups by period"
    if columns.drops and columns.yearly:
        problems["on_fault"] = "is of yearly counts, which need every row"
    if columns.last_day and not dated:
        problems["repairs"] = "has no dates"
    for name, problem in problems.items():
        raise InputError(f"The table {problem}", mend="Drop this key", key=f"{key}.{name}")


def _holds_groups(table: Table) -> bool:
    return not (table.has("birth") or table.has("id"))


def _is_yearly(table: Table, source: PeopleSource) -> bool:
    if isinstance(source, NetMigration):
        return True
    persons = table.has("birth") or (table.has("id") and not table.has("count"))
    return isinstance(source, Immigration) and not (persons or table.has("date"))


def _present(table: Table, source: PeopleSource) -> tuple[str, ...]:
    if isinstance(source, NetMigration):
        table.require(["age", "count"])
        return tuple(filter(table.has, ("age", "count", "period")))
    present = [_one_of(table, "birth", "age"), *filter(table.has, ["count"])]
    if isinstance(source, Immigration):
        present.append(_one_of(table, "date", "period"))
    elif _holds_groups(table) and table.has("year") and "year" not in source.add_over:
        present.append("year")
    elif table.has("id"):
        present.append("id")
    return tuple(present)


def _one_of(table: Table, first: str, second: str) -> str:
    if not (table.has(first) or table.has(second)):
        problem = f"There is no column `{first}` or `{second}`"
        mend = f'Add one, or give the file\'s name for it: `columns = {{ {second} = "..." }}`'
        raise InputError(problem, mend=mend, file=table.name, key=table.key)
    return first if table.has(first) else second


def _durations(table: Table, space: StateSpace, find_clocks: Clocks) -> dict[str, str]:
    named = {name: f"duration_{name}" for name in space.variables}
    durations = {name: column for name, column in named.items() if table.has(column)}
    if table.has("duration") and (clocks := find_clocks()):
        if len(clocks) > 1 or clocks[0] in durations:
            problem = f"The column `duration` is ambiguous; the clocks are {', '.join(clocks)}"
            mend = f"Name it after its variable, as in `duration_{clocks[0]}`"
            raise InputError(problem, mend=mend, file=table.name, key=table.key)
        durations[clocks[0]] = "duration"
    return durations
