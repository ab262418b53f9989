"""Read targets and saved multipliers from the user's files."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mimac.alignment.multiplier_tables import EVENTS, POPULATION
from mimac.alignment.targets import TargetCounts, Targets
from mimac.core.arrays import Floats, Mask
from mimac.core.errors import InputError
from mimac.micro.alignment_cells import AlignmentCells, CellGrid
from mimac.model.model import BASELINE, IMMIGRATION, Model
from mimac.model.unknown_columns import refuse_other_columns
from mimac.reading.block import Block
from mimac.reading.labels import quoted_list
from mimac.reading.long_table import require_rows
from mimac.reading.table import open_table
from mimac.study.simulation import PopulationTargets
from mimac.study.source import Source


def event_names(model: Model) -> list[str]:
    """What can be aligned."""
    return [*(event.name for event in model.events), IMMIGRATION]


class _Rows:
    """A table with a value for some years and cells."""

    def __init__(self, source: Source, key: str, model: Model, value: str, others: Sequence[str]):
        table = open_table(source, key=key)
        year = "period" if table.has("period") and not table.has("year") else "year"
        table.require([year, value])
        known = [year, "age", *model.variables, *others, value]
        refuse_other_columns(table, known, otherwise="A cell depends on every column of its table")
        self.model, self.key = model, key
        self.block: Block = table.read()
        require_rows(self.block)
        self.values = self.block.numbers(value)
        self.refuse(self.values < 0, f"The {value} is negative", "Give zero or more")
        self.years, ends = self.block.periods(year)
        several = (ends > self.years + 1) | (self.years != np.floor(self.years))
        self.refuse(several, "The row is not for one calendar year", "Give each year its own row")
        self.codes = {
            name: self.block.categories(name, labels, optional=True)[0]
            for name, labels in model.variables.items()
            if table.has(name)
        }
        size = len(self.block)
        all_ages: tuple[Floats, Floats] = np.zeros(size), np.full(size, np.nan)
        self.lower, self.upper = self.block.ages("age") if table.has("age") else all_ages
        not_whole = (self.lower != np.floor(self.lower)) | (self.lower < 0)
        self.refuse(not_whole, "The age is not a whole number of years", "Use completed years")

    def refuse(self, bad: Mask, problem: str, mend: str) -> None:
        self.block.flag(bad, kind="bad_target", problem=problem, mend=mend)

    def by_event(self) -> dict[str, Mask]:
        codes, names = self.block.categories("event", event_names(self.model))
        return {name: codes == code for code, name in enumerate(names) if (codes == code).any()}

    def cube(self, event: str, rows: Mask, first_year: int, *, at_year_end: bool) -> TargetCounts:
        """Some rows on a grid of their categories and ages, with NaN where there is no row."""
        model = self.model
        by = tuple(name for name, codes in self.codes.items() if (codes[rows] >= 0).any())
        for name in by:
            mend = f"Fill it in, or leave it blank in every row of `{event}`"
            self.refuse(rows & (self.codes[name] < 0), f"Column {name!r} has no value", mend)
        closed = rows & np.isfinite(self.upper)
        edges = np.unique([0, *self.lower[rows], *self.upper[closed]])
        band = np.searchsorted(edges, self.lower)
        ends = np.array([*edges[1:], np.inf, np.inf])[band]
        mend = "Use the same age groups in all of an event's rows, and take out totals"
        self.refuse(rows & (self.upper > ends), "The age group overlaps another", mend)
        grid = CellGrid(event, by, tuple(int(edge) for edge in edges), at_year_end)
        shape = (model.stop - model.start, *AlignmentCells(model.variables, [grid]).shape(event))
        year = (self.years - first_year).astype(int)
        used = np.flatnonzero(rows & (year >= 0) & (year < shape[0]))
        index = (year, *(self.codes[name] for name in by), band)
        cells = np.ravel_multi_index([codes[used] for codes in index], shape)
        repeated = np.zeros(len(rows), dtype=bool)
        repeated[np.delete(used, np.unique(cells, return_index=True)[1])] = True
        self.refuse(repeated, "The cell has a row already", "Keep one row for each cell")
        if not len(used):
            years = f"{first_year} to {first_year + shape[0] - 1}"
            problem = f"No row of `{event}` is in the years {years}"
            raise InputError(problem, mend="Check the years", file=self.block.file, key=self.key)
        counts = np.full(shape, np.nan)
        counts.flat[cells] = self.values[used]
        return TargetCounts(grid, counts)


def read_event_targets(
    source: Source, model: Model, events: Sequence[str] | None
) -> list[TargetCounts]:
    """Official counts of `events`, or of all in the table."""
    key = "alignment.target"
    rows = _Rows(source, key, model, "count", ["event"])
    if rows.block.has("event"):
        rows_by_event = rows.by_event()
    elif events is not None and len(events) == 1:
        rows_by_event = {events[0]: np.ones(len(rows.block), dtype=bool)}
    else:
        mend = "Add it, or name the one event that the table counts under `events`"
        raise InputError("There is no column 'event'", mend=mend, file=rows.block.file, key=key)
    for event in events or ():
        if event not in rows_by_event:
            mend = "Add rows for it, or take it out of `events`"
            raise InputError(f"`{event}` has no row", mend=mend, file=rows.block.file, key=key)
    chosen = rows_by_event if events is None else events
    return [
        rows.cube(event, rows_by_event[event], model.start, at_year_end=False) for event in chosen
    ]


def read_population_targets(section: PopulationTargets, model: Model) -> TargetCounts:
    """Totals on 1 January, each the target for the year before it."""
    rows = _Rows(section, "alignment.population", model, "count", [])
    every = np.ones(len(rows.block), dtype=bool)
    return rows.cube(section.through, every, model.start + 1, at_year_end=True)


def read_multipliers(source: Source, model: Model, scale: float) -> Targets:
    """The baseline's multipliers from an earlier run's `alignment.csv`."""
    others = ["scenario", "event", "measure", "target", "before", "after"]
    rows = _Rows(source, "alignment.multipliers", model, "multiplier", others)
    block, saved = rows.block, []
    baseline = block.text("scenario") == BASELINE if block.has("scenario") else True
    population = np.zeros(len(block), dtype=bool)
    if block.has("measure"):
        population = block.categories("measure", (EVENTS, POPULATION))[0] == 1
    for event, event_rows in rows.by_event().items():
        at_year_end = bool(population[event_rows].any())
        saved.append(rows.cube(event, event_rows & baseline, model.start, at_year_end=at_year_end))
        years = np.isnan(saved[-1].counts).reshape(model.stop - model.start, -1).any(axis=1)
        if years.any():
            problem = f"`{event}` lacks multipliers in {model.start + years.argmax()}"
            mend = "Add its rows for every projected year, with 1 for no change"
            raise InputError(problem, mend=mend, file=block.file, key=rows.key)
    kept: dict[int, Floats] = {
        year: np.concatenate([[1.0], *(part.counts[index].ravel() for part in saved)])
        for index, year in enumerate(range(model.start, model.stop))
    }
    return Targets(model, saved, scale).with_multipliers(model, kept)


def coarsened(
    target_counts: TargetCounts, by: Sequence[str] | None, ages: tuple[int, ...] | None
) -> TargetCounts:
    """A table's counts summed to the cells that the study asks for."""
    grid, counts = target_counts.grid, target_counts.counts
    kept = grid.by if by is None else tuple(name for name in grid.by if name in by)
    edges = grid.ages if ages is None else tuple(sorted({0, *ages}))
    for key, asked, available in (("by", by or (), grid.by), ("ages", edges, grid.ages)):
        if lacking := [str(item) for item in asked if item not in available]:
            problem = f"The targets of `{grid.event}` are not broken down by {quoted_list(lacking)}"
            mend = f"Remove `{key}`, so that the table's own cells are used"
            raise InputError(problem, mend=mend, key=f"alignment.{key}")

    def summed(values: NDArray[np.generic]) -> Floats:
        dropped = tuple(1 + axis for axis, name in enumerate(grid.by) if name not in kept)
        return np.add.reduceat(values.sum(axis=dropped), np.searchsorted(grid.ages, edges), axis=-1)

    total = summed(counts)
    # The band below the first of `ages` has no target.
    first_band = int(ages is not None and ages[0] > 0)
    total[..., :first_band] = np.nan
    partly = np.isnan(total) & (summed(~np.isnan(counts)) > 0)
    if partly[..., first_band:].any():
        problem = f"The targets of `{grid.event}` cover only part of a cell of `by` and `ages`"
        mend = "Add the missing rows, with 0 where there are no events, or remove those keys"
        raise InputError(problem, mend=mend, key="alignment.target")
    return TargetCounts(CellGrid(grid.event, kept, edges), total)
