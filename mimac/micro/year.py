"""One calendar year for one set of persons."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats, Integers, Mask
from mimac.core.errors import InputError
from mimac.core.jit import kernel
from mimac.micro.desk import (
    MOST_EVENTS_A_YEAR,
    SPARE_ROWS,
    Desk,
    Log,
    Setting,
    larger_desk,
    new_desk,
)
from mimac.micro.hazards import Plan
from mimac.micro.immigrants import Admitted, admit
from mimac.micro.lives import ENDLESS, live
from mimac.micro.persons import Arrivals, Persons, copy_rows
from mimac.micro.screen import hazard_ceilings, new_sieve, screen


@dataclass(frozen=True)
class Year:
    """What happened to the residents, the immigrants and the newborns.

    `persons` holds these three groups in that order, as they were when they left or the year ended.
    """

    year: int
    persons: Persons
    residents: int
    immigrants: Admitted
    entrants: NDArray[Any]
    """A record for each immigrant and newborn."""
    marginal: Mask
    """Set on the first row of a family whose counts the widths could change."""
    log: Log

    @property
    def first_newborn(self) -> int:
        """The row at which the newborns begin."""
        return self.residents + len(self.immigrants.sources)

    def newborn_states(self) -> NDArray[np.int16]:
        """Their states at birth, shape (variable, newborn)."""
        return _first_states(self.persons, self.log, self.first_newborn)


def _setting(plan: Plan, year: int, multipliers: Floats, widths: Floats) -> Setting:
    hazards, streams = plan.packed(year)
    ceilings = hazard_ceilings(hazards, multipliers + widths)
    return Setting(year, streams, multipliers, widths, bool(widths.any()), ceilings)


def may_have_events(
    plan: Plan, year: int, groups: Sequence[Persons], highest: Floats
) -> list[Integers]:
    """The rows, in each group, of all who have an event under some multipliers up to `highest`."""
    hazards, setting = plan.packed(year)[0], _setting(plan, year, highest, 0 * highest)
    sieve = new_sieve()
    return [screen(hazards, setting, persons, sieve) for persons in groups]


def run_year(
    plan: Plan,
    year: int,
    residents: Persons,
    candidates: Arrivals,
    multipliers: Floats | None = None,
    widths: Floats | None = None,
) -> Year:
    """Simulate a year, changing the arrays of `residents`. Multipliers and widths are by cell."""
    multipliers = np.ones(plan.cells.size) if multipliers is None else multipliers
    widths = np.zeros(plan.cells.size) if widths is None else widths
    hazards, setting = plan.packed(year)[0], _setting(plan, year, multipliers, widths)
    immigrants = admit(plan, candidates, setting)
    desk = _first_desk(residents, immigrants.arrivals, setting)
    most = MOST_EVENTS_A_YEAR * (desk.persons.size + 16)
    sieve, row, logged = new_sieve(), 0, 0
    while True:
        row, size, logged = live(hazards, setting, desk, sieve, row, logged)
        if row == size:
            break
        if row == ENDLESS or size > most:
            raise InputError(
                f"a person has thousands of events or descendants in {year}",
                mend="Check that the rates are per person and per year",
                key="events",
            )
        desk = larger_desk(desk, size, logged)
    return Year(
        year,
        desk.persons._replace(size=size),
        residents.size,
        immigrants,
        desk.entrants[: size - residents.size],
        desk.marginal[:size] if setting.watch else np.zeros(size, np.bool_),
        Log(desk.log.records[:logged], desk.log.states),
    )


def _first_desk(residents: Persons, arrivals: Arrivals, setting: Setting) -> Desk:
    count, persons = arrivals.persons.size, residents
    if residents.size + count + MOST_EVENTS_A_YEAR > len(residents.key):
        persons = residents.copy(slice(None), count + residents.size // 4 + SPARE_ROWS)
    persons = persons._replace(size=residents.size + count)
    for column, new in zip(persons.columns, arrivals.persons.columns, strict=True):
        column[..., residents.size :] = new
    desk = new_desk(persons, residents.size, len(setting.streams), len(persons.key), setting.watch)
    immigrants = desk.entrants[:count]
    immigrants["since"], immigrants["drift"] = arrivals.time - setting.year, 0
    immigrants["family"], immigrants["mother"] = np.arange(residents.size, persons.size), -1
    return desk


def survivors(lived: Year) -> Persons:
    """Next year's residents. They take over the arrays of `lived.persons`."""
    persons, records = lived.persons, lived.log.records
    # From the last leaver to the first, each one's row is filled from the end.
    gaps = records["row"][np.flatnonzero(records["exit"])[::-1]].astype(np.int64)
    copy_rows(persons, persons.size - 1 - np.arange(len(gaps)), persons, gaps)
    return persons._replace(size=persons.size - len(gaps))


@kernel
def _first_states(persons: Persons, log: Log, first: int) -> NDArray[np.int16]:
    """The states with which the persons from row `first` began the year."""
    states = persons.states[:, first : persons.size].copy()
    for at in range(len(log.records) - 1, -1, -1):
        if log.records[at].row < first:
            break
        for variable in range(len(states)):
            states[variable, log.records[at].row - first] = log.states[variable, at]
    return states
