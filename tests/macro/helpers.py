import operator
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from mimac.macro.entrants import Entrants
from mimac.macro.lexis_grid import LexisGrid
from mimac.macro.project import MacroResult, project_entrants
from mimac.model.model import Child, Event, Model
from tests.micro.models import groups, rates

GIRL_OR_BOY = Child((), {}, (), ("sex",), np.array([0.5, 0.5]))


class Projection(MacroResult):
    """A result with its tables by all the variables."""

    @property
    def population(self):
        return self.expected.population(tuple(self.model.variables))

    @property
    def events(self):
        return self.events_by(tuple(self.model.variables))


def project(model, people, *, departures=None):
    grid = LexisGrid.for_models([model], departures)
    entrants = reduce(operator.add, (Entrants.from_people(part, model, grid) for part in people))
    return Projection(**vars(project_entrants(model, entrants, departures=departures)))


def persons(births, *, count=1.0, states=(), arrival=(2000, 2000), immigrants=False):
    size = len(births)
    rows = groups(
        [np.broadcast_to(state, size) for state in states],
        np.broadcast_to(count, size),
        (np.nan, np.nan),
        arrival=arrival,
        immigrants=immigrants,
    )
    return replace(rows, birth=np.array(births, dtype=float))


def death_model(values, *, years=3, events=(), **clocks):
    death = Event("death", rates(values, **clocks), exit=True)
    return Model({}, (death, *events), 2000, 2000 + years)


def macro_model(seed=0, *, level=0.2, years=3, half=0.5):
    """Every kind of event that macro carries, at young ages so that generations overlap."""
    random = np.random.default_rng(seed)

    def table(variables, shape, to=1, **clocks):
        sizes = [len(clocks.get(name, (0,))) for name in ("periods", "ages", "durations")]
        values = random.uniform(0, 2 * level / to, (*shape, *sizes, to))
        return rates(values, variables, shape=shape, to=to, **clocks)

    fertility = table(("sex",), (2,), ages=(0, 1, 2 + half, 5))
    fertility.values[1] = fertility.values[..., 0, :, :] = 0
    child = Child(("region",), {}, ("region",), ("sex",), np.array([[0.3, 0.7], [0.6, 0.4]]))
    death = table(("sex", "region"), (2, 2), ages=(0, half, 1, 3), periods=(0, 2001 + half))
    swap = {"sex": np.array([1, 0], dtype=np.int16)}
    quarter = rates([0.25, 0.25, 0.5, 0], ("region",), shape=(2,), to=2)
    events = (
        Event("death", death, exit=True),
        Event("birth", fertility, child=child),
        Event("move", table(("region",), (2,), 2, ages=(0, 2)), changes="region", sets=swap),
        Event("school", quarter, changes="region", at_age=2),
        Event("draft", rates([0.1, 0.3], ("region",), shape=(2,)), exit=True, at_age=2),
        Event("weaning", rates(0.4), sets=swap, at_age=half),
    )
    return Model({"sex": ("f", "m"), "region": ("a", "b")}, events, 2000, 2000 + years)


def macro_people(count=1000.0):
    states = np.indices((2, 2)).reshape(2, -1)
    counts = count * np.array([0.1, 0.2, 0.3, 0.4])
    return [
        groups(states, counts, ([0, 0.5, 1, 2], [3, 2, 2, 4]), arrival=(2000, 2000)),
        groups(
            states,
            counts / 4,
            ([0, 0, 1.5, 2], [1, 3, 3, 3]),
            arrival=([2000, 2001, 2001, 2000.5], [2001, 2002, 2001.5, 2001]),
            immigrants=True,
        ),
    ]


def imbalance(population, events, exits):
    """By year: the change in the population, less arrivals, plus exits."""
    signs = dict.fromkeys(exits, -1) | {"newborn": 1, "immigration": 1}
    flows = events["count"] * events["event"].astype(str).map(signs).fillna(0)
    totals = population.groupby("year")["count"].sum()
    return totals.diff().shift(-1).dropna().sub(flows.groupby(events["year"]).sum(), fill_value=0)


def count(table, **keys):
    chosen = pd.Series(True, index=table.index)
    for name, value in keys.items():
        chosen &= table[name] == value
    return table.loc[chosen, "count"].sum()
