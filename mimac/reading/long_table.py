"""From the rows of a long table, such as one of rates, to the cells of an array."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats, Mask
from mimac.core.errors import InputError, warn
from mimac.core.limits import BANDS, CUBE_CELLS, require_within
from mimac.reading.block import Block
from mimac.reading.table import Table

RefuseCells = Callable[[Mask, str, str], None]
"""Takes a mask of cells, a problem and its fix, and raises if any is set. The mask broadcasts."""


@dataclass(frozen=True)
class ClockBands:
    """The bands that a table has on one clock."""

    column: str
    edges: Floats
    """The bands' lower edges."""
    top: float
    """The last band's upper edge. NaN where it was given as a plain number."""
    band: NDArray[np.intp]
    """Each row's band."""

    @property
    def uppers(self) -> Floats:
        """The bands' upper edges."""
        return np.r_[self.edges[1:], np.inf if np.isnan(self.top) else self.top]


def read_clock(block: Block, column: str) -> ClockBands:
    """A clock's bands. Labels such as `5-9` must leave no gap and must not overlap."""
    lower, upper = block.periods(column) if column == "period" else block.ages(column)
    block.flag(lower < 0, kind="negative", problem=f"The {column} is negative", mend="Correct it")
    edges, band = np.unique(lower, return_inverse=True)
    require_within(len(edges), BANDS, f"{column} bands in {block.file}", mend="Use wider bands")
    last = band == len(edges) - 1
    labelled = upper[last & ~np.isnan(upper)]
    top = float(labelled[0]) if len(labelled) else np.nan
    expected = np.r_[edges[1:], top][band]
    mismatched = ~np.isnan(upper) & ~np.isclose(upper, expected, rtol=0, atol=1e-9)
    if mismatched.any():
        row = int(np.argmax(mismatched))
        problem = f"This {column} band overlaps another at {expected[row]:g}"
        if upper[row] < expected[row]:
            problem = f"There is a gap from {column} {upper[row]:g} to {expected[row]:g}"
        mend = "Give every group the same bands, each beginning where the one before ends"
        raise block.error(row, problem, mend=mend)
    if column == "age" and edges[0] == 12 and top == np.inf and "12-" in block.text(column):
        # The Human Fertility Database divides the births at `55+` by the women aged 55.
        top = np.nan
    return ClockBands(column, edges, top, band)


def require_rows(block: Block) -> None:
    """Refuse a table with nothing under its header."""
    if not len(block):
        raise InputError("The table has no rows", mend="Add them", file=block.file)


def rows_by_cell(
    block: Block, index: Sequence[NDArray[Any]], shape: Sequence[int]
) -> NDArray[np.intp]:
    """For each cell, the position of its row in the block, or -1. No cell may have two."""
    mend = "Use fewer columns or wider bands"
    require_within(math.prod(shape), CUBE_CELLS, f"cells in {block.file}", mend=mend)
    flat = np.ravel_multi_index(tuple(index), tuple(shape))
    positions = np.arange(len(flat))
    cells, first, inverse = np.unique(flat, return_index=True, return_inverse=True)
    if len(cells) < len(flat):
        duplicate = int(np.argmax(first[inverse] != positions))
        earlier = block.rows[first[inverse[duplicate]]]
        raise block.error(
            duplicate,
            f"This row is a duplicate: it is for the same cell as row {earlier}",
            mend="Keep one of the two, or add the column that distinguishes them",
        )
    rows = np.full(shape, -1, dtype=np.intp)
    rows.flat[flat] = positions
    return rows


def value_column(table: Table, key: str, *, probabilities: bool) -> str:
    """The column of a table of rates that holds its figures. Probabilities must be declared."""
    if probabilities:
        return "rate" if table.has("rate") and not table.has("probability") else "probability"
    if table.has("probability") and not table.has("rate"):
        mend = 'Say `probabilities = "year"` or `"band"` beside its `file`'
        problem = "The table has probabilities, not rates"
        raise InputError(problem, mend=mend, file=table.name, key=key)
    return "rate"


def fill_forward(values: Floats, axis: int) -> Floats:
    """Fill each NaN with the last figure before it along `axis`, where there is one."""
    ages = np.arange(values.shape[axis]).reshape(-1, *[1] * (values.ndim - axis % values.ndim - 1))
    known = np.maximum.accumulate(np.where(np.isnan(values), 0, ages), axis=axis)
    return np.take_along_axis(values, known, axis=axis)


def refuse_sums_above_one(values: Floats, refuse: RefuseCells) -> None:
    """Refuse probabilities (..., destination) that add up to more than 1."""
    over = values.sum(axis=-1, keepdims=True) > 1 + 1e-9
    mend = "Correct it, or say `per = 100` for percentages"
    refuse(over, "The probabilities of this group add up to more than 1", mend)


def rates_from_probabilities(
    values: Floats, widths: Floats, within: str, refuse: RefuseCells, file: str
) -> Floats:
    """The constant competing rates that give these probabilities `within` a year or an age band.

    `values` has the shape (..., age, duration, destination).
    """
    refuse_sums_above_one(values, refuse)
    total = values.sum(axis=-1, keepdims=True)
    years = (widths if within == "band" else np.ones(len(widths)))[:, None, None]
    no_rate = (total >= 1 - 1e-12) | (np.isinf(years) & (total > 0))
    # A life table closes with a probability of 1, which says nothing about the rate.
    last = (np.arange(len(widths)) == len(widths) - 1) & (len(widths) > 1)
    closing = no_rate & last[:, None, None]
    mend = "Give rates instead, or use `at_age` for an event that is certain"
    refuse(no_rate & ~closing, "No finite rate gives this probability", mend)
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = np.where(total > 0, -np.log1p(-total) / years * values / total, 0.0)
    if closing.any():
        warn(f"{file}: the last age's probability gives no rate, so the previous age's is used.")
    return np.where(closing, np.roll(rates, 1, axis=-3), rates)
