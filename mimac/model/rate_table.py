"""Read an event's rates from a table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats, Mask
from mimac.core.errors import InputError, warn
from mimac.model.clocks import CLOCKS, Reach, cover, no_clock
from mimac.model.columns import refuse_other_columns
from mimac.model.effect import Effect
from mimac.model.model import Rates
from mimac.model.rates import AXES, with_clock
from mimac.reading.long_table import (
    Clock,
    from_age_before,
    place_rows,
    rates_from_probabilities,
    read_clock,
    refuse_excess,
    require_rows,
    value_column,
)
from mimac.reading.table import open_table
from mimac.study.assumptions import RateTable

if TYPE_CHECKING:
    from mimac.reading.block import Block
    from mimac.reading.table import Table


@dataclass(frozen=True)
class _Layout:
    """A table's rows, arranged as (*variables, period, age, duration, destination)."""

    block: Block
    effect: Effect
    variables: tuple[str, ...]
    clocks: tuple[Clock, ...]
    rows: NDArray[np.intp]

    def refuse(self, cells: Mask, problem: str, mend: str) -> None:
        """Raise for the first row that fills one of these cells."""
        bad = np.isin(
            np.arange(len(self.block)), self.rows[np.broadcast_to(cells, self.rows.shape)]
        )
        self.block.flag(bad, kind="rate", problem=problem, mend=mend)

    def describe(self, cell: tuple[Any, ...]) -> str:
        """A cell in words."""
        space, changes = self.effect.space, self.effect.changes
        words = space.describe(self.variables, cell)
        if changes:
            words.append(f"to {space.variables[changes][cell[-1]]}")
        for clock, band in zip(self.clocks, cell[-4:], strict=False):
            if self.block.has(clock.column):
                words.append(f"{clock.column} {clock.edges[band]:g}")
        return ", ".join(words)


def read_rates(source: RateTable, effect: Effect, reach: Reach, key: str) -> Rates:
    """A table's rates per year, checked for gaps among those at risk and zero elsewhere."""
    table = open_table(source, key=key)
    column = _value_column(table, source, effect, key)
    layout = _arrange(table, column, effect, key)
    figures = layout.block.numbers(column, optional=True) / source.per
    mend = "Correct it; 0 stands for no risk"
    layout.block.flag(figures < 0, kind="negative", problem=f"The {column} is negative", mend=mend)
    values = np.where(layout.rows >= 0, figures[layout.rows], np.nan)
    _refuse_impossible(layout, values)
    needed = _needed(layout, reach)
    _refuse_gaps(layout, needed)
    values = _fill_missing(layout, np.where(needed, values, 0.0), source)
    if effect.at_age is not None:
        refuse_excess(values, layout.refuse)
    if source.probabilities:
        widths = layout.clocks[1].uppers - layout.clocks[1].edges
        values = rates_from_probabilities(
            values, widths, source.probabilities, layout.refuse, table.name
        )
    return _covering(layout, values, source, reach)


def _value_column(table: Table, source: RateTable, effect: Effect, key: str) -> str:
    if effect.at_age is not None and source.probabilities:
        problem = "An event at a fixed age has probabilities already"
        raise InputError(problem, mend="Drop this key", key=f"{key}.probabilities")
    probabilities = bool(source.probabilities) or effect.at_age is not None
    return value_column(table, key, probabilities=probabilities)


def _arrange(table: Table, column: str, effect: Effect, key: str) -> _Layout:
    space, changes = effect.space, effect.changes
    columns = {name: name for name in space.variables if table.has(name)}
    known = [column, *space.variables, *(CLOCKS if effect.at_age is None else CLOCKS[::2])]
    if changes and table.has("from"):
        columns[changes] = "from"
        known[known.index(changes)] = "from"
    if changes and effect.to is None:
        known.append("to")
    elif table.has("to"):
        mend = "Drop the event's `to`, or the column" if changes else "Give the event `changes`"
        raise InputError(
            "The event has no use for the column `to`", mend=mend, file=table.name, key=key
        )
    table.require([column, *(["to"] if "to" in known else [])])
    refuse_other_columns(table, known, otherwise="A rate depends on every column of its table")
    block = table.read()
    require_rows(block)
    names = space.ordered(columns)
    index: list[NDArray[Any]] = [
        block.categories(columns[name], space.variables[name])[0] for name in names
    ]
    clocks = tuple(
        read_clock(block, name) if table.has(name) else no_clock(name, len(block))
        for name in CLOCKS
    )
    to = np.full(len(block), effect.to or 0)
    if changes and effect.to is None:
        to = block.categories("to", space.variables[changes])[0]
    shape = (*space.shape(names), *(len(clock.edges) for clock in clocks), effect.destinations)
    rows = place_rows(block, [*index, *(clock.band for clock in clocks), to], shape)
    return _Layout(block, effect, names, clocks, rows)


def _refuse_impossible(layout: _Layout, values: Floats) -> None:
    effect, names = layout.effect, layout.variables
    forbidden = effect.at_risk(names)[..., None] & ~effect.open_moves(names)
    problem = "This row gives a rate to a move into an impossible combination"
    mend = "Remove the row, or change `impossible`"
    layout.refuse(np.expand_dims(forbidden, (-4, -3, -2)) & (values > 0), problem, mend)


def _needed(layout: _Layout, reach: Reach) -> Mask:
    """The cells that apply to somebody. A from-to pair that never appears is impossible."""
    effect, names = layout.effect, layout.variables
    others = [axis for axis, name in enumerate(names) if name != effect.changes]
    appears = (layout.rows >= 0).any(axis=(*others, -4, -3, -2), keepdims=True)
    periods = layout.clocks[0].edges
    met = (np.r_[periods[1:], np.inf] > reach.start) & (np.r_[-np.inf, periods[1:]] < reach.stop)
    moves = np.expand_dims(effect.open_moves(names), (-4, -3, -2))
    return np.broadcast_to(moves & appears & met[:, None, None, None], layout.rows.shape)


def _refuse_gaps(layout: _Layout, needed: Mask) -> None:
    gaps = np.flatnonzero(needed & (layout.rows < 0))
    if not len(gaps):
        return
    cell = np.unravel_index(gaps[0], layout.rows.shape)
    # The row to name is the one beside which the missing row belongs.
    along_clocks = layout.rows[(*cell[:-4], ..., cell[-1])].ravel()
    place = np.ravel_multi_index(cell[-4:-1], layout.rows.shape[-4:-1])
    present = np.flatnonzero(along_clocks >= 0)
    near = (
        along_clocks[present[np.argmin(np.abs(present - place))]]
        if len(present)
        else len(layout.block) - 1
    )
    more = f", nor for {len(gaps) - 1:,} more cells" if len(gaps) > 1 else ""
    raise layout.block.error(
        int(near),
        f"There is a gap: no rate is given for {layout.describe(cell)}{more}",
        mend="Add a row for each, with 0 where there is no risk, or narrow the event's `when`",
    )


def _fill_missing(layout: _Layout, values: Floats, source: RateTable) -> Floats:
    missing = np.isnan(values)
    if source.borrow and missing.any():
        values = from_age_before(values, axis=-3)
        first = layout.describe(tuple(np.argwhere(missing)[0]))
        warn(
            f"{layout.block.file}: {missing.sum():,} missing rates borrow that of the age "
            f"before. The first is {first}."
        )
    mend = "Fill it in, or say `borrow = true` beside its `file` to use the age before"
    layout.refuse(np.isnan(values), "There is a gap: the rate is missing", mend)
    return values


def _covering(layout: _Layout, values: Floats, source: RateTable, reach: Reach) -> Rates:
    periods, ages, durations = (clock.edges for clock in layout.clocks)
    rates = Rates(layout.variables, periods, ages, durations, values)
    rules = (source.outside_periods, source.outside, None)
    for (name, axis), clock, rule in zip(AXES.items(), layout.clocks, rules, strict=True):
        if rule and not layout.block.has(clock.column):
            problem = (
                f"There is a rule for other {name}, but the table has no column `{clock.column}`"
            )
            raise InputError(problem, mend="Drop the rule", file=layout.block.file)
        edges, bands = cover(clock, reach, rule, layout.block)
        padded = np.insert(rates.values, len(clock.edges), 0.0, axis=axis)
        rates = with_clock(rates, name, edges, np.take(padded, bands, axis=axis))
    return rates
