"""Small synthetic models, built without a study file, and their simulation."""

from dataclasses import dataclass

import numpy as np

from mimac.micro.simulate import simulate as simulate_pieces
from mimac.model.model import Child, Event, Model, Rates
from mimac.model.people import People


@dataclass(frozen=True)
class InMemoryPiece:
    """A piece of a table of people that needs no file."""

    people: People

    @property
    def count(self):
        return float(self.people.count.sum())

    @property
    def immigrants(self):
        return self.people.immigrants

    def load(self):
        return self.people


def simulate(model, people, **options):
    return simulate_pieces(model, [InMemoryPiece(part) for part in people], **options)


def rates(values, variables=(), *, periods=(0,), ages=(0,), durations=(0,), shape=(), to=1):
    full = (*shape, len(periods), len(ages), len(durations), to)
    values = np.asarray(values, dtype=float)
    values = values.reshape(full) if values.size > 1 else np.full(full, values.item())
    edges = (np.array(edges, dtype=float) for edges in (periods, ages, durations))
    return Rates(tuple(variables), *edges, values)


def groups(states, counts, ages, *, arrival, immigrants=False, durations=None):
    """One row for each of `counts`; `ages` and `arrival` are (from, to) pairs."""
    size = len(counts)
    age_from, age_to, first, last = (np.full(size, v, dtype=float) for v in (*ages, *arrival))
    return People(
        immigrants,
        np.arange(size),
        np.array(counts, dtype=float),
        np.array(states, dtype=np.int16).reshape(-1, size),
        np.full(size, np.nan),
        age_from,
        age_to,
        first,
        last,
        durations or {},
    )


def cohort(count, states=(), *, age=0.0, year=2000):
    return groups([[state] for state in states], [count], (age, age), arrival=(year, year))


def full_model(seed=0, *, level=0.15, years=3, frailty=False, durations=True):
    """Every kind of event and clock at once, with random rates."""
    random = np.random.default_rng(seed)

    def table(variables, shape, to=1, times=1.0, **clocks):
        clocks = clocks if durations else clocks | {"durations": (0,)}
        sizes = [len(clocks.get(name, (0,))) for name in ("periods", "ages", "durations")]
        values = random.uniform(0, 2 * level * times / to, (*shape, *sizes, to))
        return rates(values, variables, shape=shape, to=to, **clocks)

    shares = np.array([[0.3, 0.7], [0.5, 0.5], [0.6, 0.4]])
    child = Child(("region",), {"health": 0}, ("region",), ("sex",), shares)
    fertility = table(("sex",), (2,), ages=(0, 15, 22.5, 50))
    fertility.values[1] = fertility.values[..., 0, :, :] = 0
    events = (
        Event(
            "death",
            table(
                ("sex", "health"), (2, 2), times=0.5, ages=(0, 0.25, 1, 20, 31), periods=(0, 2001.5)
            ),
            exit=True,
            frailty=0 if frailty else None,
        ),
        Event("birth", fertility, child=child),
        Event(
            "move",
            table(("region", "sex"), (3, 2), to=3, times=2, durations=(0, 0.4, 2)),
            changes="region",
            duration_of="region",
            sets={"health": np.array([0, 0], dtype=np.int16)},
        ),
        Event(
            "illness",
            table(("health", "region"), (2, 3), to=2, times=3, ages=(0, 18.2), durations=(0, 1)),
            changes="health",
            duration_of="region",
            frailty=1 if frailty else None,
        ),
        Event("study", table(("region",), (3,), to=3), changes="region", at_age=18.5),
    )
    variables = {"sex": ("f", "m"), "region": ("a", "b", "c"), "health": ("well", "ill")}
    covariance = np.array([[0.3, 0.1], [0.1, 0.4]]) if frailty else None
    return Model(variables, events, 2000, 2000 + years, covariance)


def full_people(count):
    states = np.indices((2, 3, 2)).reshape(3, -1)
    elapsed = {"region": np.linspace(0, 3, 12)}
    return [
        groups(states, [count / 12] * 12, (0, 40), arrival=(2000, 2000), durations=elapsed),
        groups(states, [count / 240] * 12, (15, 30), arrival=(2001, 2002), immigrants=True),
    ]
