"""The time of one person's next event of one kind, under piecewise-constant hazards.

Times are fractions of the current year. An event happens when its own hazard, summed over the
person's spells since it last happened, passes its own draw. Other events cause no new draw.

During alignment each cell's multiplier is known only to within a `width`. A person is then
marked `marginal` if some multipliers within those widths might change their count in any cell.
"""

import math
from typing import Any

import numpy as np

from mimac.core.draws import uniform
from mimac.core.jit import no_alloc_helper, unsigned
from mimac.micro.compiled_model import Hazards
from mimac.micro.workspace import Workspace, YearInputs

# Dates closer than this differ only by rounding.
INSTANT = 1e-9
# An event's time margin allows for a rate that changes by this factor nearby. A larger change
# makes the person marginal.
_MAX_JUMP = 1.3


@no_alloc_helper
def flat_index(hazards: Hazards, terms_at: int, work: Workspace, spell: int) -> Any:
    """The position of a spell's state in a table, from that table's list of terms."""
    person, terms, index = work.current[0], hazards.terms, 0
    if spell == person.spell:
        states, column = work.persons.states, person.row
    else:
        states, column = work.log.states, np.uint32(person.first_record + spell)
    while terms[terms_at].stride:
        index += states[terms[terms_at].variable, column] * terms[terms_at].stride
        terms_at += 1
    return np.uint32(index)


@no_alloc_helper
def _frailty(event: Any, work: Workspace) -> float:
    return work.persons.frailty[event.frailty, work.current[0].row] if event.frailty >= 0 else 1.0


@no_alloc_helper
def row_upper_bound(inputs: YearInputs, work: Workspace, e: int) -> float:
    """The upper bound on an event's rate for this person in the current spell."""
    hazards = inputs.hazards
    event, person = hazards.events[e], work.current[0]
    row = flat_index(hazards, event.reads_at, work, person.spell)
    at = event.peaks_at + row * hazards.first_band.shape[1] + person.cohort
    return inputs.upper_bounds[unsigned(at)] * _frailty(event, work)


@no_alloc_helper
def _entered(work: Workspace, clock: int, spell: int) -> float:
    """When a duration clock had last started, as of one of the person's spells."""
    for later in range(spell, work.current[0].spell):
        if not np.isnan(work.entered[later, clock]):
            return work.entered[later, clock]
    return work.persons.entered[clock, work.current[0].row]


@no_alloc_helper
def _bands(inputs: YearInputs, work: Workspace, e: int, spell: int, now: float) -> tuple[Any, ...]:
    """The age, period and duration bands at a time, and when the duration clock started."""
    hazards = inputs.hazards
    event, edges, age = hazards.events[e], hazards.edges, work.current[0].age
    band = hazards.first_band[e, work.current[0].cohort]
    while edges[event.ages_at + band] - age <= now:
        band += 1
    period = 0
    while edges[event.periods_at + period] <= now:
        period += 1
    duration, entered = 0, 0.0
    if event.clock >= 0:
        entered = _entered(work, event.clock, spell) - inputs.year
    while edges[event.durations_at + duration] + entered <= now:
        duration += 1
    return band, period, duration, entered


@no_alloc_helper
def _entry(event: Any, row: int, period: int, duration: int, band: int) -> int:
    return ((row * event.periods + period) * event.durations + duration) * event.bands + band


@no_alloc_helper
def _cell(hazards: Hazards, work: Workspace, e: int, row: int, band: int) -> int:
    event = hazards.events[e]
    if event.at_year_end:
        oldest = hazards.first_band.shape[1] - 1
        band = hazards.first_band[e, min(int(work.current[0].age + 1), oldest)]
    return hazards.codes[event.row_cells_at + row] + hazards.codes[event.band_cells_at + band]


@no_alloc_helper
def schedule_at_age(inputs: YearInputs, work: Workspace, e: int, latest: int) -> None:
    """Decide an event at a fixed age. Those at the same age happen in the model's order."""
    hazards = inputs.hazards
    event, timer, person = hazards.events[e], work.timers[e], work.current[0]
    time, now = event.at_age - person.age, work.start[person.spell]
    if abs(time - now) < person.start_margin:
        person.marginal = 1
    if time >= 1 or time < now - INSTANT or (time < now + INSTANT and e <= latest):
        return
    row = flat_index(hazards, event.reads_at, work, person.spell)
    band, period, duration, _ = _bands(inputs, work, e, person.spell, time)
    entry = _entry(event, row, period, duration, band)
    cell = _cell(hazards, work, e, row, band)
    chance = hazards.rates[event.rates_at + entry]
    excess = chance * inputs.multipliers[cell] - uniform(timer.key)
    if abs(excess) < chance * inputs.widths[cell]:
        person.marginal = 1
    if excess > 0:
        timer.time, timer.time_margin, timer.entry, timer.cell = max(time, now), 0.0, entry, cell


@no_alloc_helper
def schedule(inputs: YearInputs, work: Workspace, e: int) -> None:
    """Find when the hazard, over past spells and then the rest of the year, reaches the draw."""
    hazards = inputs.hazards
    event, timer, person, edges = hazards.events[e], work.timers[e], work.current[0], hazards.edges
    frailty = _frailty(event, work)
    remaining = -math.log1p(-uniform(timer.key))
    hazard_margin = person.start_margin * timer.upper_bound
    for spell in range(timer.spell, person.spell + 1):
        current = spell == person.spell
        now, end = work.start[spell], 1.0 if current else work.start[spell + 1]
        row = flat_index(hazards, event.reads_at, work, spell)
        band, period, duration, entered = _bands(inputs, work, e, spell, now)
        cell, rate = -1, 0.0
        while now < end:
            band_ends = edges[event.ages_at + band] - person.age
            period_ends = edges[event.periods_at + period]
            duration_ends = edges[event.durations_at + duration] + entered
            stop = min(end, band_ends, period_ends, duration_ends)
            entry = _entry(event, row, period, duration, band)
            base = hazards.rates[event.rates_at + entry] * frailty
            cell_before, cell = cell, _cell(hazards, work, e, row, band)
            rate_before, rate = rate, base * inputs.multipliers[cell]
            if abs(remaining) < hazard_margin and cell_before >= 0:
                jumps = max(rate, rate_before) > _MAX_JUMP * min(rate, rate_before)
                person.marginal |= jumps or cell != cell_before or event.branches != 0
            hazard_margin += base * inputs.widths[cell] * (stop - now)
            if current and timer.time > 1 and rate * (stop - now) > max(remaining, 0.0):
                timer.time = now + max(remaining, 0.0) / rate
                timer.time_margin = _MAX_JUMP * hazard_margin / rate
                timer.entry, timer.cell = entry, cell
                if not inputs.has_widths:
                    return
            remaining -= rate * (stop - now)
            now = stop
            band += band_ends <= now
            period += period_ends <= now
            duration += duration_ends <= now
        person.marginal |= abs(remaining) < hazard_margin
