"""Small frames, random histories, and the stored values from R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

AGES = {"dates": "age"}
MONTHS = {"dates": "age", "time_unit": "months"}
R = json.loads(Path(__file__).with_name("references.json").read_text())

quiet = pytest.mark.filterwarnings("ignore::mimac.MimacWarning")


def close(actual, expected, tolerance=1e-8):
    np.testing.assert_allclose(np.asarray(actual, float), expected, rtol=0, atol=tolerance)


def same(first, second, columns=None):
    columns = list(first.columns if columns is None else columns)
    assert len(first) > 0
    pd.testing.assert_frame_equal(first[columns], second[columns], rtol=1e-9, atol=1e-9)


def episodes(*rows, extra=()):
    return pd.DataFrame(rows, columns=["id", "start", "stop", "from", "to", *extra])


def lifetimes(stop, event, start=0, **columns):
    to = np.where(np.asarray(event) == 1, "dead", None)
    ends = {"start": start, "stop": stop, "from": "alive", "to": to}
    return pd.DataFrame({"id": np.arange(len(stop)), **ends, **columns})


def random_histories(seed, persons=60):
    """Illness, recovery and death on quarters of a year: many ties, and stays of no length."""
    random, rows = np.random.default_rng(seed), []
    for person in range(persons):
        now, state = random.integers(0, 8) * (person % 2), random.choice(["well", "ill"])
        end, marks = (
            now + random.integers(8, 50),
            (random.choice(["f", "m"]), random.integers(1, 4)),
        )
        while state != "dead":
            stop, other = now + random.integers(0, 16), "ill" if state == "well" else "well"
            to = None if stop > end else random.choice([other, "dead"], p=[0.8, 0.2])
            if to or now < end:
                rows.append((person, now / 4, min(stop, end) / 4, state, to, *marks))
            now, state = stop, to or "dead"
    return episodes(*rows, extra=("sex", "w"))


def simulated(seed, persons, rates, first, entry, stay):
    """Exact histories at constant `rates[person, from, to]`, seen for `stay` years from `entry`."""
    random, rows = np.random.default_rng(seed), []
    who, state, now = np.arange(persons), np.array(first), np.zeros(persons)
    while len(who):
        leaving = rates[who, state]
        with np.errstate(divide="ignore"):
            waits = random.exponential(size=leaving.shape) / leaving
        stop, to, end = now + waits.min(axis=1), waits.argmin(axis=1), (entry + stay)[who]
        ends = {"start": np.maximum(now, entry[who]), "stop": np.minimum(stop, end)}
        moved = np.where(stop < end, STATES[to], None)
        seen = pd.DataFrame({"id": who, **ends, "from": STATES[state], "to": moved})
        rows.append(seen[stop > entry[who]])
        on = (stop < end) & (to != 2)
        who, state, now = who[on], to[on], stop[on]
    return pd.concat(rows).sort_values(["id", "start"]).reset_index(drop=True)


STATES = np.array(["well", "ill", "dead"])


def generator(rates):
    return rates - np.diag(rates.sum(axis=1))
