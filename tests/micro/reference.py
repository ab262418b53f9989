"""A slow, obvious simulator on the same draws: no prefilter, no flat arrays, no shortcuts."""

import math

import numpy as np

from mimac.core import draws
from mimac.micro.persons import LINEAGE


def derive(key, counter):
    return np.uint64(draws.derive(np.uint64(key), np.uint64(counter)))


def pick(weights, key):
    return int(np.searchsorted(np.cumsum(weights) / np.sum(weights), draws.uniform(key)))


def rates_at(event, person, time):
    table, entered = event.rates, person["entered"].get(event.duration_of, time)
    clocks = zip(
        (table.periods, table.ages, table.durations),
        (time, time - person["birth"], time - entered),
        strict=True,
    )
    bands = [int((edges[1:] <= value).sum()) for edges, value in clocks]
    return table.values[(*(person["state"][name] for name in table.variables), *bands)]


def next_break(model, person, now, year):
    breaks = [year + 1.0]
    for event in model.events:
        breaks += [*event.rates.periods, *(person["birth"] + event.rates.ages)]
        breaks += [*(person["entered"].get(event.duration_of, 0) + event.rates.durations)]
        breaks += [] if event.at_age is None else [person["birth"] + event.at_age]
    return min(time for time in breaks if time > now)


def make_child(event, mother, key, time):
    child = event.child
    key = (derive(key, 1) & ~LINEAGE) | (mother["key"] & LINEAGE)
    shares = child.shares[tuple(mother["state"][name] for name in child.given)]
    drawn = np.unravel_index(pick(shares.ravel(), derive(key, 1)), shares.shape)
    state = mother["state"] | dict(child.fixed) | dict(zip(child.drawn, drawn, strict=True))
    entered = dict.fromkeys(mother["entered"], time)
    return {"key": key, "birth": time, "state": state, "entered": entered, "since": time}


def simulate_year(compiled, person, year, log):
    """Returns the person, unless they left, and their newborns."""
    model, events = compiled.model, compiled.model.events
    keys = [np.uint64(draws.mix(person["key"] ^ stream)) for stream in compiled.streams(year)]
    left = [-math.log(1 - draws.uniform(key)) for key in keys]
    now, born = max(person["since"], year), []
    while now < year + 1:
        stop = next_break(model, person, now, year)
        current = [rates_at(event, person, (now + stop) / 2) for event in events]
        totals = [0 if e.at_age else r.sum() for e, r in zip(events, current, strict=True)]
        times = [now + a / b if b else np.inf for a, b in zip(left, totals, strict=True)]
        for e, event in enumerate(events):
            due = event.at_age and person["birth"] + event.at_age == stop
            if due and draws.uniform(keys[e]) < current[e].sum():
                times[e] = stop
        e, time = int(np.argmin(times)), min(*times, stop)
        left = [a - b * (time - now) for a, b in zip(left, totals, strict=True)]
        now, event = time, events[e]
        if times[e] > stop:
            continue
        destination = pick(current[e], derive(keys[e], 0))
        log.append((int(person["key"]), time, e, destination, *person["state"].values()))
        born += [make_child(event, person, keys[e], time)] if event.child else []
        if event.exit:
            return [], born
        changes = {name: new[person["state"][name]] for name, new in event.sets.items()}
        for name, category in ({event.changes: destination} | changes).items():
            if name is not None and person["state"][name] != category:
                person["state"][name], person["entered"][name] = category, time
        keys[e] = derive(keys[e], 2)
        left[e] = -math.log(1 - draws.uniform(keys[e]))
    return [person], born


def event_log(compiled, shard):
    """Every event as (key, time, event, destination, *state before), sorted."""
    model, people, log = compiled.model, [], []
    starts = np.full(shard.residents.size, model.start)
    for persons, since in ((shard.residents, starts), shard.immigrants):
        for row in range(persons.size):
            person = {"key": persons.key[row], "birth": persons.birth[row], "since": since[row]}
            person["state"] = dict(zip(model.variables, persons.states[:, row], strict=True))
            person["entered"] = dict(zip(model.clocks, persons.entered[:, row], strict=True))
            people.append(person)
    for year in range(model.start, model.stop):
        waiting, people = people, []
        while waiting:
            stayed, born = simulate_year(compiled, waiting.pop(), year, log)
            people += stayed
            waiting += born
    return sorted(log)
