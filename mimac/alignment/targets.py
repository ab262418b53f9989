"""Whole-number targets for the cells, year by year."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mimac.core.arrays import Floats, Integers
from mimac.core.errors import InputError
from mimac.macro.dense_sums import sum_onto
from mimac.micro.alignment_cells import AlignmentCells, CellGrid, Variables
from mimac.model.model import IMMIGRATION, Model

NO_TARGET = -1


@dataclass(frozen=True)
class TargetCounts:
    """One event's real counts, shape (year, *by, age band), with NaN where there is no target."""

    grid: CellGrid
    counts: Floats


def apportion(weights: Floats, total: int, remainders: Floats | None = None) -> Integers:
    """Round to whole numbers that sum to `total`, by largest remainders, one axis at a time.

    The sums over the leading axes thus stay within one of their unrounded values too. The
    `remainders` of earlier roundings add to a cell's priority to be rounded up.
    """
    remainders = np.zeros(weights.shape) if remainders is None else remainders
    sums = weights.reshape(len(weights), -1).sum(axis=1)
    whole = np.floor(sums).astype(np.int64)
    priority = sums - whole + remainders.reshape(len(weights), -1).sum(axis=1)
    ranked = np.argsort(np.where(sums > whole, -priority, np.inf), kind="stable")
    whole[ranked[: max(total - whole.sum(), 0)]] += 1
    if weights.ndim == 1:
        return whole
    return np.stack([apportion(*part) for part in zip(weights, whole, remainders, strict=True)])


def _rounded(target_counts: TargetCounts, scale: float) -> Integers:
    """Each year's counts in whole persons.

    Remainders of events are carried forward, or a rare one would be rounded away in every year.
    """
    years, remainders = [], np.zeros(target_counts.counts.shape[1:])
    for scaled in np.nan_to_num(target_counts.counts) * scale:
        years.append(apportion(scaled, round(scaled.sum()), remainders))
        if not target_counts.grid.at_year_end:
            remainders += scaled - years[-1]
    return np.stack(years)


def from_table(
    table: pd.DataFrame, grid: CellGrid, variables: Variables, years: range, *, youngest: int = 0
) -> TargetCounts:
    """Sum a tidy table of events, by completed age, into a grid. Younger ages get no target."""
    rows = table[table["event"] == grid.event]
    bands = rows.assign(age=np.searchsorted(grid.ages, rows["age"], side="right") - 1)
    by = {name: variables[name] for name in grid.by}
    counts = sum_onto(bands, {"year": years, **by, "age": range(len(grid.ages))})
    counts[..., np.array(grid.ages) < youngest] = np.nan
    return TargetCounts(grid, counts)


@dataclass(frozen=True)
class YearTargets:
    """One year's targets, in simulated persons, by cell."""

    counts: Integers
    direction: Integers
    """For a population target, how one more event moves the population; 0 for other cells."""
    start: Floats
    """The multipliers that the search begins with."""
    pairs: tuple[Integers, ...]
    """Each two-sex event's cells, with the sex as the first axis."""

    def with_two_sex_targets(self, before: Integers) -> YearTargets:
        """Give the cells of two-sex events that have no targets equal totals for both sexes."""
        targets = self.counts.copy()
        for pair in self.pairs:
            free = targets[pair] == NO_TARGET
            sides = np.where(free, before[0, pair], 0)
            agreed = _equal_sides(sides, _harmonic_mean(sides, self.start[pair]))
            targets[pair] = np.where(free, agreed, targets[pair])
        return replace(self, counts=targets)

    def measured(self, counts: Integers) -> Integers:
        """Each cell's events, or its population where that is what the target counts."""
        return np.where(self.direction == 0, counts[0], counts[1])

    def miss(self, counts: Integers) -> Integers:
        """How many more events each cell needs. No cell can lose more events than it has."""
        needed = (self.counts - self.measured(counts)) * np.where(self.direction < 0, -1, 1)
        return np.where(self.counts == NO_TARGET, 0, np.maximum(needed, -counts[0]))

    def accepts(self, miss: Integers) -> bool:
        """Whether each cell is within one, and the two sexes are exact."""
        return np.abs(miss).max() <= 1 and not any(miss[pair].any() for pair in self.pairs)


def _harmonic_mean(sides: Integers, multipliers: Floats) -> float:
    """The harmonic mean of the sexes' counts at the model's rates, times their mean multiplier.

    Kept multipliers have made the sexes equal already. The plain mean of such counts would hide
    which sex is scarce, and so misjudge a scenario that changes the rates of one.
    """
    counts = sides.reshape(2, -1).sum(axis=1)
    if not counts.all():
        return 0.0
    unscaled = (sides / np.where(sides > 0, multipliers, 1)).reshape(2, -1).sum(axis=1)
    return float((counts / unscaled).sum() / (1 / unscaled).sum())


def _equal_sides(sides: NDArray[Any], each: float) -> Integers:
    return np.stack([apportion(side * each / (side.sum() or 1), round(each)) for side in sides])


class Targets:
    """The cells of a model's aligned events, and each year's targets.

    `kept` holds multipliers by year that apply in the cells without a target.
    """

    def __init__(
        self,
        model: Model,
        target_counts: Sequence[TargetCounts],
        scale: float,
        kept: Mapping[int, Floats] | None = None,
    ) -> None:
        self.model, self.target_counts = model, target_counts
        self.scale, self.kept = scale, kept or {}
        self.whole = [_rounded(part, scale) for part in target_counts]
        two_sex = {event.name: event.two_sex for event in model.events if event.two_sex}
        grids = {part.grid.event: part.grid for part in target_counts}
        grids |= {e: CellGrid(e, (sex,), (0,)) for e, sex in two_sex.items() if e not in grids}
        self.cells = AlignmentCells(model.variables, list(grids.values()))
        self.pairs = {}
        for event, sex in two_sex.items():
            if sex not in grids[event].by:
                problem = f"The cells of `{event}` do not separate its two sexes"
                raise InputError(problem, mend=f"Give its rows a column `{sex}`", key="alignment")
            numbers = np.arange(self.cells.size)[self.cells.spans[event]]
            axis = grids[event].by.index(sex)
            self.pairs[event] = np.moveaxis(numbers.reshape(self.cells.shape(event)), axis, 0)

    @property
    def fixed(self) -> bool:
        """Whether the multipliers are known beforehand, so that there is nothing to search for."""
        return not self.pairs and all(np.isnan(part.counts).all() for part in self.target_counts)

    def with_multipliers(self, model: Model, multipliers: Mapping[int, Floats]) -> Targets:
        """The same cells in another scenario, with these multipliers and no targets."""
        blank = [replace(part, counts=part.counts * np.nan) for part in self.target_counts]
        return Targets(model, blank, self.scale, multipliers)

    def for_year(self, year: int) -> YearTargets:
        """The targets of one calendar year."""
        cells = self.cells
        real, direction = np.full(cells.size, np.nan), np.zeros(cells.size, np.int64)
        targets = np.zeros(cells.size, np.int64)
        for part, whole in zip(self.target_counts, self.whole, strict=True):
            span, index = cells.spans[part.grid.event], year - self.model.start
            real[span], targets[span] = part.counts[index].ravel(), whole[index].ravel()
            if part.grid.at_year_end:
                direction[span] = 1 if part.grid.event == IMMIGRATION else -1
        for event, pair in self.pairs.items():
            sides = np.nan_to_num(real[pair]) * self.scale
            if not np.isclose(sides[0].sum(), sides[1].sum(), rtol=1e-6, atol=0.01):
                problem = f"The targets of `{event}` in {year} differ between its two sexes"
                mend = f"Give both the same total, or remove events.{event}.two_sex"
                raise InputError(problem, mend=mend, key="alignment")
            targets[pair] = _equal_sides(sides, sides.sum() / 2)
        targets[np.isnan(real)] = NO_TARGET
        start = np.ones(cells.size)
        kept = self.kept.get(year, start)
        start[: len(kept)] = kept
        return YearTargets(targets, direction, start, tuple(self.pairs.values()))
