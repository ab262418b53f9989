"""When one person's next event of one kind falls, on piecewise-constant hazards.

Times are fractions of the current year. An event happens when its own hazard, summed over the
person's spells since it last happened, passes its own draw; other events reroll nothing.

During alignment each cell's multiplier is known only to within a `width`. A person is then
marked `marginal` if some multipliers within those widths might change their count in any cell.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mimac.core.draws import uniform
from mimac.core.jit import bare
from mimac.micro.desk import Desk, Setting
from mimac.micro.hazards import Hazards

# Dates closer than this differ only by rounding.
INSTANT = 1e-9
# An event's slack allows for a rate that changes by this factor nearby; more makes it marginal.
_JUMP = 1.3


@bare
def flat_index(hazards: Hazards, terms_at: int, desk: Desk, spell: int) -> Any:
    """The position of a spell's state in a table, from that table's list of terms."""
    life, terms, index = desk.life[0], hazards.terms, 0
    if spell == life.spell:
        states, column = desk.persons.states, life.row
    else:
        states, column = desk.log.states, np.uint32(life.first_record + spell)
    while terms[terms_at].stride:
        index += states[terms[terms_at].variable, column] * terms[terms_at].stride
        terms_at += 1
    return np.uint32(index)


@bare
def _frailty(event: Any, desk: Desk) -> float:
    return desk.persons.frailty[event.frailty, desk.life[0].row] if event.frailty >= 0 else 1.0


@bare
def row_ceiling(hazards: Hazards, setting: Setting, desk: Desk, e: int) -> float:
    """The ceiling on an event's rate for this person in the current spell."""
    event, life = hazards.events[e], desk.life[0]
    row = flat_index(hazards, event.reads_at, desk, life.spell)
    at = event.peaks_at + row * hazards.first_band.shape[1] + life.cohort
    return setting.ceilings[np.uint64(at)] * _frailty(event, desk)


@bare
def _entered(desk: Desk, clock: int, spell: int) -> float:
    """When a duration clock had last started, as of one of the person's spells."""
    for later in range(spell, desk.life[0].spell):
        if not np.isnan(desk.entered[later, clock]):
            return desk.entered[later, clock]
    return desk.persons.entered[clock, desk.life[0].row]


@bare
def _bands(
    hazards: Hazards, setting: Setting, desk: Desk, e: int, spell: int, now: float
) -> tuple[Any, ...]:
    """The age, period and duration bands at a time, and when the duration clock started."""
    event, edges, age = hazards.events[e], hazards.edges, desk.life[0].age
    band = hazards.first_band[e, desk.life[0].cohort]
    while edges[event.ages_at + band] - age <= now:
        band += 1
    period = 0
    while edges[event.periods_at + period] <= now:
        period += 1
    duration, entered = 0, 0.0
    if event.clock >= 0:
        entered = _entered(desk, event.clock, spell) - setting.year
    while edges[event.durations_at + duration] + entered <= now:
        duration += 1
    return band, period, duration, entered


@bare
def _entry(event: Any, row: int, period: int, duration: int, band: int) -> int:
    return ((row * event.periods + period) * event.durations + duration) * event.bands + band


@bare
def _cell(hazards: Hazards, desk: Desk, e: int, row: int, band: int) -> int:
    event = hazards.events[e]
    if event.at_year_end:
        oldest = hazards.first_band.shape[1] - 1
        band = hazards.first_band[e, min(int(desk.life[0].age + 1), oldest)]
    return hazards.codes[event.row_cells_at + row] + hazards.codes[event.band_cells_at + band]


@bare
def schedule_at_age(hazards: Hazards, setting: Setting, desk: Desk, e: int, latest: int) -> None:
    """Decide an event at a fixed age. Those at one age take their turns in the model's order."""
    event, clock, life = hazards.events[e], desk.clocks[e], desk.life[0]
    time, now = event.at_age - life.age, desk.start[life.spell]
    if abs(time - now) < life.drift:
        life.marginal = 1
    if time >= 1 or time < now - INSTANT or (time < now + INSTANT and e <= latest):
        return
    row = flat_index(hazards, event.reads_at, desk, life.spell)
    band, period, duration, _ = _bands(hazards, setting, desk, e, life.spell, time)
    entry = _entry(event, row, period, duration, band)
    cell = _cell(hazards, desk, e, row, band)
    chance = hazards.rates[event.rates_at + entry]
    spare = chance * setting.multipliers[cell] - uniform(clock.key)
    if abs(spare) < chance * setting.widths[cell]:
        life.marginal = 1
    if spare > 0:
        clock.time, clock.slack, clock.entry, clock.cell = max(time, now), 0.0, entry, cell


@bare
def schedule(hazards: Hazards, setting: Setting, desk: Desk, e: int) -> None:
    """Spend an event's draw on the past spells, then on the rest of the year."""
    event, clock, life, edges = hazards.events[e], desk.clocks[e], desk.life[0], hazards.edges
    frailty = _frailty(event, desk)
    left = -math.log1p(-uniform(clock.key))
    doubt = life.drift * clock.ceiling
    for spell in range(clock.spell, life.spell + 1):
        current = spell == life.spell
        now, end = desk.start[spell], 1.0 if current else desk.start[spell + 1]
        row = flat_index(hazards, event.reads_at, desk, spell)
        band, period, duration, entered = _bands(hazards, setting, desk, e, spell, now)
        cell, rate = -1, 0.0
        while now < end:
            band_ends = edges[event.ages_at + band] - life.age
            period_ends = edges[event.periods_at + period]
            duration_ends = edges[event.durations_at + duration] + entered
            stop = min(end, band_ends, period_ends, duration_ends)
            entry = _entry(event, row, period, duration, band)
            base = hazards.rates[event.rates_at + entry] * frailty
            cell_before, cell = cell, _cell(hazards, desk, e, row, band)
            rate_before, rate = rate, base * setting.multipliers[cell]
            if abs(left) < doubt and cell_before >= 0:
                jumps = max(rate, rate_before) > _JUMP * min(rate, rate_before)
                life.marginal |= jumps or cell != cell_before or event.branches != 0
            doubt += base * setting.widths[cell] * (stop - now)
            if current and clock.time > 1 and rate * (stop - now) > max(left, 0.0):
                clock.time = now + max(left, 0.0) / rate
                clock.slack, clock.entry, clock.cell = _JUMP * doubt / rate, entry, cell
                if not setting.watch:
                    return
            left -= rate * (stop - now)
            now = stop
            band += band_ends <= now
            period += period_ends <= now
            duration += duration_ends <= now
        life.marginal |= abs(left) < doubt
