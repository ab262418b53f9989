"""Generate simulated persons from the rows of the population and immigrant files."""

from dataclasses import dataclass

import numpy as np

from mimac.core.arrays import Floats, Integers
from mimac.core.draws import derive, uniform
from mimac.core.jit import kernel, unsigned
from mimac.micro.compiled_model import CompiledModel
from mimac.micro.frailty import assign_frailty
from mimac.micro.persons import Arrivals, Persons
from mimac.model.model import Model
from mimac.model.people import People


@dataclass(frozen=True)
class Quota:
    """How many simulated persons one piece of a file gets."""

    before: float
    """Simulated persons, unrounded, in the same file's earlier pieces."""
    size: int


def no_arrivals(model: Model) -> Arrivals:
    """Empty arrays with the model's variables, clocks and frailty effects."""
    effects = 0 if model.frailty is None else len(model.frailty)
    persons = Persons(
        0,
        np.empty(0, np.uint64),
        np.empty(0),
        np.empty((len(model.variables), 0), np.int16),
        np.empty((len(model.clocks), 0)),
        np.empty((effects, 0), np.float32),
    )
    return Arrivals(persons, np.empty(0))


def _copies(people: People, scale: float, quota: Quota) -> Integers:
    """How many simulated persons each row becomes."""
    unrounded = people.count * scale
    whole = np.rint(unrounded)
    if np.array_equal(whole, unrounded) and whole.sum() == quota.size:
        return whole.astype(np.int64)
    # Rounding along rows sorted by year, state and age keeps each of their totals close, and
    # avoids bias from a pattern in the file, such as alternating rows of women and men.
    age = np.where(np.isnan(people.birth), people.age_from, -people.birth)
    order = np.lexsort((people.row, age, *people.states[::-1], np.floor(people.arrival_from)))
    running = np.floor(quota.before + np.cumsum(unrounded[order]) + 0.5) - int(quota.before + 0.5)
    running = np.minimum(running, quota.size)
    running[np.flatnonzero(unrounded[order])[-1] :] = quota.size
    copies = np.empty(len(people), np.int64)
    copies[order] = np.diff(running, prepend=0)
    return copies


def generate_persons(
    compiled: CompiledModel, people: People, scale: float, quota: Quota, first: int, last: int
) -> Arrivals:
    """The piece's simulated persons from `first` up to `last`."""
    model = compiled.model
    copies = _copies(people, scale, quota)
    ends = np.cumsum(copies)
    taken = np.clip(ends, first, last) - np.clip(ends - copies, first, last)
    persons, time = no_arrivals(model).persons.blank(last - first), np.empty(last - first)
    spans = np.stack(
        [people.birth, people.age_from, people.age_to, people.arrival_from, people.arrival_to]
    )
    stream = compiled.stream("immigrants" if people.immigrants else "population")
    rows = np.ascontiguousarray(people.row, dtype=np.int64)
    _fill(persons, time, stream, rows, spans, copies, first)
    for variable, states in enumerate(people.states):
        persons.states[variable] = np.repeat(states, taken)
    for clock, name in enumerate(model.clocks):
        elapsed = people.durations.get(name)
        persons.entered[clock] = time if elapsed is None else time - np.repeat(elapsed, taken)
    arrivals = Arrivals(persons, time)
    assign_frailty(model, arrivals)
    return arrivals


@kernel
def _fill(
    persons: Persons,
    time: Floats,
    stream: np.uint64,
    rows: Integers,
    spans: Floats,
    copies: Integers,
    first: int,
) -> None:
    """Keys, arrival times and births. Each copy of a row takes its own slice of the row's span."""
    offset = -first
    for row in range(len(rows)):
        start, stop = max(offset, 0), min(offset + copies[row], persons.size)
        birth, youngest, oldest = spans[0, row], spans[1, row], spans[2, row]
        earliest, latest = spans[3, row], spans[4, row]
        row_key = derive(stream, np.uint64(rows[row]))
        for i in range(start, stop):
            key = persons.key[unsigned(i)] = derive(row_key, np.uint64(i - offset))
            when = age = (i - offset + uniform(derive(key, np.uint64(3)))) / copies[row]
            if latest > earliest:
                age = uniform(derive(key, np.uint64(4)))
            # Rounding must not push an arrival into the next year.
            arrival = min(earliest + when * (latest - earliest), max(latest - 1e-9, earliest))
            time[unsigned(i)] = arrival
            persons.birth[unsigned(i)] = (
                arrival - youngest - age * (oldest - youngest) if np.isnan(birth) else birth
            )
        offset += copies[row]
