"""The tables of multipliers and of shortfalls."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mimac.alignment.rounds import AlignedYear
from mimac.alignment.targets import NO_TARGET
from mimac.core.arrays import Floats
from mimac.micro.alignment_cells import AlignmentCells

EVENTS, POPULATION = "events", "population"


def _cell_keys(cells: AlignmentCells) -> pd.DataFrame:
    """A row for every cell but 0. A variable is blank where an event is not aligned by it."""
    frames = []
    for grid in cells.grids.values():
        *groups, band = np.indices(cells.shape(grid.event)).reshape(len(grid.by) + 1, -1)
        columns: dict[str, Any] = {"event": grid.event}
        columns["measure"] = POPULATION if grid.at_year_end else EVENTS
        columns["age"] = np.array(grid.ages)[band]
        for name, codes in zip(grid.by, groups, strict=True):
            columns[name] = pd.Categorical.from_codes(codes, cells.variables[name])
        frames.append(pd.DataFrame(columns))
    keys = pd.concat(frames, ignore_index=True)
    for name in cells.variables.keys() & set(keys):
        keys[name] = pd.Categorical(keys[name], cells.variables[name])
    measure = ["measure"] if (keys["measure"] == POPULATION).any() else []
    order = ["event", *measure, "age", *(name for name in cells.variables if name in keys)]
    return keys[order].sort_values(order)


def multiplier_table(cells: AlignmentCells, multipliers: Mapping[int, Floats]) -> pd.DataFrame:
    """`alignment.csv` for multipliers that were applied without targets."""
    blank = np.full(cells.size, NO_TARGET)
    years = {year: AlignedYear(blank, blank, blank, row, 0) for year, row in multipliers.items()}
    return alignment_table(cells, years)


def alignment_table(cells: AlignmentCells, years: Mapping[int, AlignedYear]) -> pd.DataFrame:
    """Every cell of every year, so that the cells can be read back from the table alone."""
    keys = _cell_keys(cells)
    cell = keys.index.to_numpy() + 1
    frames = []
    for year, aligned in years.items():
        counts = {"target": aligned.targets, "before": aligned.before, "after": aligned.after}
        frame = keys.copy()
        for name, values in counts.items():
            frame[name] = pd.arrays.IntegerArray(values[cell], values[cell] == NO_TARGET)
        frame["multiplier"] = aligned.multipliers[cell]
        frame.insert(0, "year", year)
        frames.append(frame)
    return pd.concat(frames, ignore_index=True)


def shortfall_table(alignment: pd.DataFrame, largest: float) -> pd.DataFrame:
    """The cells that did not meet their targets exactly, and why."""
    shortfall = alignment["target"] - alignment["after"]
    table = alignment.assign(shortfall=shortfall)[shortfall.fillna(0) != 0]
    population = (table["measure"] == POPULATION) if "measure" in table else False
    reasons = {
        "too few at risk, even at the largest multiplier": table["multiplier"] >= largest,
        "the event cannot move the population that far": population,
        "nobody at risk": table["after"] == 0,
    }
    applies = [np.full(len(table), mask, dtype=bool) for mask in reasons.values()]
    reason = np.select(applies, list(reasons), "the search ended first")
    return table.drop(columns=["before", "multiplier"]).assign(reason=reason).reset_index(drop=True)
