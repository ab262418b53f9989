"""One calendar year for one set of persons."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats, Integers, Mask
from mimac.core.errors import InputError
from mimac.core.jit import kernel
from mimac.micro.compiled_model import CompiledModel
from mimac.micro.event_loop import TOO_MANY_EVENTS, run_event_loop
from mimac.micro.immigrants import Immigrants, select_immigrants
from mimac.micro.persons import Arrivals, Persons, copy_rows
from mimac.micro.prefilter import filter_persons, hazard_upper_bounds, new_buffers
from mimac.micro.workspace import (
    MAX_EVENTS_PER_YEAR,
    SPARE_ROWS,
    EventLog,
    Workspace,
    YearInputs,
    larger_workspace,
    new_workspace,
)


@dataclass(frozen=True)
class YearOutcome:
    """What happened to the residents, the immigrants and the newborns.

    `persons` holds these three groups in that order, as they were when they left or the year ended.
    """

    year: int
    persons: Persons
    residents: int
    immigrants: Immigrants
    entrants: NDArray[Any]
    """A record for each immigrant and newborn."""
    marginal: Mask
    """Set on the first row of a family whose counts the widths could change."""
    log: EventLog

    @property
    def first_newborn(self) -> int:
        """The row at which the newborns begin."""
        return self.residents + len(self.immigrants.sources)

    def newborn_states(self) -> NDArray[np.int16]:
        """Their states at birth, shape (variable, newborn)."""
        return _first_states(self.persons, self.log, self.first_newborn)


def _inputs(compiled: CompiledModel, year: int, multipliers: Floats, widths: Floats) -> YearInputs:
    hazards, streams = compiled.year_arrays(year)
    upper_bounds = hazard_upper_bounds(hazards, multipliers + widths)
    return YearInputs(year, hazards, streams, multipliers, widths, bool(widths.any()), upper_bounds)


def may_have_events(
    compiled: CompiledModel, year: int, groups: Sequence[Persons], highest: Floats
) -> list[Integers]:
    """The rows, in each group, of all who may have an event with multipliers up to `highest`."""
    inputs, buffers = _inputs(compiled, year, highest, 0 * highest), new_buffers()
    return [filter_persons(inputs, persons, buffers) for persons in groups]


def run_year(
    compiled: CompiledModel,
    year: int,
    residents: Persons,
    candidates: Arrivals,
    multipliers: Floats | None = None,
    widths: Floats | None = None,
) -> YearOutcome:
    """Simulate a year, changing the arrays of `residents`. Multipliers and widths are by cell."""
    multipliers = np.ones(compiled.cells.size) if multipliers is None else multipliers
    widths = np.zeros(compiled.cells.size) if widths is None else widths
    inputs = _inputs(compiled, year, multipliers, widths)
    immigrants = select_immigrants(compiled, candidates, inputs)
    work = _initial_workspace(residents, immigrants.arrivals, inputs)
    max_size = MAX_EVENTS_PER_YEAR * (work.persons.size + 16)
    buffers, row, logged = new_buffers(), 0, 0
    while True:
        row, size, logged = run_event_loop(inputs, work, buffers, row, logged)
        if row == size:
            break
        if row == TOO_MANY_EVENTS or size > max_size:
            raise InputError(
                f"a person has thousands of events or descendants in {year}",
                mend="Check that the rates are per person and per year",
                key="events",
            )
        work = larger_workspace(work, inputs, size, logged)
    return YearOutcome(
        year,
        work.persons._replace(size=size),
        residents.size,
        immigrants,
        work.entrants[: size - residents.size],
        work.marginal[:size] if inputs.has_widths else np.zeros(size, np.bool_),
        EventLog(work.log.records[:logged], work.log.states),
    )


def _initial_workspace(residents: Persons, arrivals: Arrivals, inputs: YearInputs) -> Workspace:
    count, persons = arrivals.persons.size, residents
    if residents.size + count + MAX_EVENTS_PER_YEAR > len(residents.key):
        persons = residents.copy(slice(None), count + residents.size // 4 + SPARE_ROWS)
    persons = persons._replace(size=residents.size + count)
    for column, new in zip(persons.columns, arrivals.persons.columns, strict=True):
        column[..., residents.size :] = new
    work = new_workspace(persons, residents.size, inputs, len(persons.key))
    immigrants = work.entrants[:count]
    immigrants["since"], immigrants["start_margin"] = arrivals.time - inputs.year, 0
    immigrants["family"], immigrants["mother"] = np.arange(residents.size, persons.size), -1
    return work


def survivors(outcome: YearOutcome) -> Persons:
    """Next year's residents. They reuse the arrays of `outcome.persons`."""
    persons, records = outcome.persons, outcome.log.records
    # From the last leaver to the first, each one's row is filled from the end.
    gaps = records["row"][np.flatnonzero(records["exit"])[::-1]].astype(np.int64)
    copy_rows(persons, persons.size - 1 - np.arange(len(gaps)), persons, gaps)
    return persons._replace(size=persons.size - len(gaps))


@kernel
def _first_states(persons: Persons, log: EventLog, first: int) -> NDArray[np.int16]:
    """The states with which the persons from row `first` began the year."""
    states = persons.states[:, first : persons.size].copy()
    for at in range(len(log.records) - 1, -1, -1):
        if log.records[at].row < first:
            break
        for variable in range(len(states)):
            states[variable, log.records[at].row - first] = log.states[variable, at]
    return states
