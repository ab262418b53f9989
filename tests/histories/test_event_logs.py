"""A log of several variables against a plain loop over each life, a year at a time."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from mimac.core.ticks import YEAR
from mimac.histories.in_memory import histories_from_frame

STATES = {"work": ["idle", "job"], "home": ["alone", "parents", "partner"]}


def lives(random):
    """Persons and a log, with the loop's years and events by (variable, from, other variable)."""
    persons, log, years, events = [], [], Counter(), Counter()
    for person in range(200):
        now = {name: random.choice(states) for name, states in STATES.items()}
        start, stop = sorted(random.choice(range(2000, 2020), 2, replace=False))
        persons.append({"id": person, "birth": 1980, "start": start, "stop": stop, **now})
        for year in range(start + 1, stop + 1):
            moves = {
                name: random.choice(of) for name, of in STATES.items() if random.random() < 0.3
            }
            dies = not moves and random.random() < 0.1
            log += [(person, year, name, to) for name, to in moves.items()]
            log += [(person, year, None, "dead")] * dies
            for name, other in zip(STATES, reversed(STATES), strict=True):
                years[name, now[name], now[other]] += 1
                if dies or name in moves:
                    events[name, now[name], now[other], moves.get(name, "dead")] += 1
            now |= moves
            if dies:
                break
    columns = ["id", "date", "variable", "to"]
    return pd.DataFrame(persons), pd.DataFrame(log, columns=columns), years, events


@pytest.mark.parametrize("seed", range(3))
def test_events_and_exposure_by_the_other_variable_match_the_twin(seed):
    persons, log, years, events = lives(np.random.default_rng(seed))
    keys = {"layout": "events", "dates": "year", "exits": ["dead"], "persons": persons}
    histories = histories_from_frame(log.sample(frac=1, random_state=seed), **keys)
    lived, counted = Counter(), Counter()
    for name, other in zip(STATES, reversed(STATES), strict=True):
        episodes = histories.load(variable=name, attributes=[other])
        coded, states = episodes.attributes[other], episodes.states
        for i in range(len(episodes)):
            cell = (name, states[episodes.origin[i]], coded.labels[coded.codes[i]])
            lived[cell] += (episodes.stop[i] - episodes.start[i]) / YEAR
            if episodes.destination[i] >= 0:
                counted[*cell, states[episodes.destination[i]]] += 1
    assert (lived, counted) == (years, events)
    assert histories.audit.facts()["events"]["used"] == len(log)
