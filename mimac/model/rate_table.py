"""Read an event's rates from a table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats, Mask
from mimac.core.errors import InputError, warn
from mimac.model.event_scope import EventScope
from mimac.model.extent import CLOCKS, Extent, covering_bands
from mimac.model.model import Rates
from mimac.model.rate_arithmetic import AXES, with_clock
from mimac.model.unknown_columns import refuse_other_columns
from mimac.reading.block import Block
from mimac.reading.long_table import (
    ClockBands,
    fill_forward,
    rates_from_probabilities,
    read_clock,
    refuse_sums_above_one,
    require_rows,
    rows_by_cell,
    value_column,
)
from mimac.reading.table import Table, open_table
from mimac.study.assumptions import RateTable


@dataclass(frozen=True)
class _ArrangedRows:
    """A table's rows, arranged as (*variables, period, age, duration, destination)."""

    block: Block
    scope: EventScope
    variables: tuple[str, ...]
    clocks: tuple[ClockBands, ...]
    rows: NDArray[np.intp]

    def refuse(self, cells: Mask, problem: str, mend: str) -> None:
        """Raise for the first row that fills one of these cells."""
        rows = self.rows[np.broadcast_to(cells, self.rows.shape)]
        bad = np.isin(np.arange(len(self.block)), rows)
        self.block.flag(bad, kind="rate", problem=problem, mend=mend)

    def describe(self, cell: tuple[Any, ...]) -> str:
        """A cell in words."""
        space, changes = self.scope.space, self.scope.changes
        words = space.describe(self.variables, cell)
        if changes:
            words.append(f"to {space.variables[changes][cell[-1]]}")
        for clock, band in zip(self.clocks, cell[-4:], strict=False):
            if self.block.has(clock.column):
                words.append(f"{clock.column} {clock.edges[band]:g}")
        return ", ".join(words)


def read_rates(source: RateTable, scope: EventScope, extent: Extent, key: str) -> Rates:
    """A table's rates per year, checked for gaps among those at risk and zero elsewhere."""
    table = open_table(source, key=key)
    if scope.at_age is not None and source.probabilities:
        problem = "An event at a fixed age has probabilities already"
        raise InputError(problem, mend="Drop this key", key=f"{key}.probabilities")
    probabilities = bool(source.probabilities) or scope.at_age is not None
    column = value_column(table, key, probabilities=probabilities)
    layout = _arrange(table, column, scope, key)
    figures = layout.block.numbers(column, optional=True) / source.per
    mend = "Correct it; 0 stands for no risk"
    layout.block.flag(figures < 0, kind="negative", problem=f"The {column} is negative", mend=mend)
    values = np.where(layout.rows >= 0, figures[layout.rows], np.nan)
    _refuse_impossible(layout, values)
    needed = _needed(layout, extent)
    _refuse_gaps(layout, needed)
    values = _fill_missing(layout, np.where(needed, values, 0.0), source)
    if scope.at_age is not None:
        refuse_sums_above_one(values, layout.refuse)
    if source.probabilities:
        widths = layout.clocks[1].uppers - layout.clocks[1].edges
        values = rates_from_probabilities(
            values, widths, source.probabilities, layout.refuse, table.name
        )
    return _covering(layout, values, source, extent)


def _arrange(table: Table, column: str, scope: EventScope, key: str) -> _ArrangedRows:
    space, changes = scope.space, scope.changes
    columns = {name: name for name in space.variables if table.has(name)}
    known = [column, *space.variables, *(CLOCKS if scope.at_age is None else CLOCKS[::2])]
    if changes and table.has("from"):
        columns[changes] = "from"
        known[known.index(changes)] = "from"
    if changes and scope.to is None:
        known.append("to")
    elif table.has("to"):
        mend = "Drop the event's `to`, or the column" if changes else "Give the event `changes`"
        problem = "The event has no use for the column `to`"
        raise InputError(problem, mend=mend, file=table.name, key=key)
    table.require([column, *(["to"] if "to" in known else [])])
    refuse_other_columns(table, known, otherwise="A rate depends on every column of its table")
    block = table.read()
    require_rows(block)
    names = space.ordered(columns)
    index = [block.categories(columns[name], space.variables[name])[0] for name in names]
    # A clock without a column has one open band.
    open_band = np.zeros(1), np.inf, np.zeros(len(block), dtype=np.intp)
    clocks = tuple(
        read_clock(block, name) if table.has(name) else ClockBands(name, *open_band)
        for name in CLOCKS
    )
    to = np.full(len(block), scope.to or 0)
    if changes and scope.to is None:
        to = block.categories("to", space.variables[changes])[0]
    shape = (*space.shape(names), *(len(clock.edges) for clock in clocks), scope.destinations)
    rows = rows_by_cell(block, [*index, *(clock.band for clock in clocks), to], shape)
    return _ArrangedRows(block, scope, names, clocks, rows)


def _refuse_impossible(layout: _ArrangedRows, values: Floats) -> None:
    scope, names = layout.scope, layout.variables
    forbidden = scope.at_risk(names)[..., None] & ~scope.open_moves(names)
    problem = "This row gives a rate to a move into an impossible combination"
    mend = "Remove the row, or change `impossible`"
    layout.refuse(np.expand_dims(forbidden, (-4, -3, -2)) & (values > 0), problem, mend)


def _needed(layout: _ArrangedRows, extent: Extent) -> Mask:
    """The cells that apply to somebody. A from-to pair that never appears is impossible."""
    scope, names = layout.scope, layout.variables
    others = [axis for axis, name in enumerate(names) if name != scope.changes]
    appears = (layout.rows >= 0).any(axis=(*others, -4, -3, -2), keepdims=True)
    periods = layout.clocks[0].edges
    used = (np.r_[periods[1:], np.inf] > extent.start) & (np.r_[-np.inf, periods[1:]] < extent.stop)
    moves = np.expand_dims(scope.open_moves(names), (-4, -3, -2))
    return np.broadcast_to(moves & appears & used[:, None, None, None], layout.rows.shape)


def _refuse_gaps(layout: _ArrangedRows, needed: Mask) -> None:
    gaps = np.flatnonzero(needed & (layout.rows < 0))
    if not len(gaps):
        return
    cell = np.unravel_index(gaps[0], layout.rows.shape)
    # The row to name is the one beside which the missing row belongs.
    along_clocks = layout.rows[(*cell[:-4], ..., cell[-1])].ravel()
    place = np.ravel_multi_index(cell[-4:-1], layout.rows.shape[-4:-1])
    present = np.flatnonzero(along_clocks >= 0)
    near = len(layout.block) - 1
    if len(present):
        near = along_clocks[present[np.argmin(np.abs(present - place))]]
    more = f", nor for {len(gaps) - 1:,} more cells" if len(gaps) > 1 else ""
    raise layout.block.error(
        int(near),
        f"There is a gap: no rate is given for {layout.describe(cell)}{more}",
        mend="Add a row for each, with 0 where there is no risk, or narrow the event's `when`",
    )


def _fill_missing(layout: _ArrangedRows, values: Floats, source: RateTable) -> Floats:
    missing = np.isnan(values)
    if source.borrow and missing.any():
        values = fill_forward(values, axis=-3)
        first = layout.describe(tuple(np.argwhere(missing)[0]))
        warn(
            f"{layout.block.file}: {missing.sum():,} missing rates borrow that of the age "
            f"before. The first is {first}."
        )
    mend = "Fill it in, or say `borrow = true` beside its `file` to use the age before"
    layout.refuse(np.isnan(values), "There is a gap: the rate is missing", mend)
    return values


def _covering(layout: _ArrangedRows, values: Floats, source: RateTable, extent: Extent) -> Rates:
    periods, ages, durations = (clock.edges for clock in layout.clocks)
    rates = Rates(layout.variables, periods, ages, durations, values)
    rules = (source.outside_periods, source.outside, None)
    for (name, axis), clock, rule in zip(AXES.items(), layout.clocks, rules, strict=True):
        column = clock.column
        if rule and not layout.block.has(column):
            problem = f"There is a rule for other {name}, but the table has no column `{column}`"
            raise InputError(problem, mend="Drop the rule", file=layout.block.file)
        edges, bands = covering_bands(clock, extent, rule, layout.block)
        padded = np.insert(rates.values, len(clock.edges), 0.0, axis=axis)
        rates = with_clock(rates, name, edges, np.take(padded, bands, axis=axis))
    return rates
