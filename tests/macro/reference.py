"""A slow reference for macro: dense exponentials along every life line of a fine lattice.

It shares no code with macro. Time moves in steps of 1/(2n) of a year and lines are 1/n apart,
half a space off the lattice, so every edge must be a multiple of 1/n. The error falls as 1/n².
"""

import itertools
from collections import Counter
from functools import cache

import numpy as np
import pandas as pd
from scipy.linalg import expm


class Reference:
    def __init__(self, model, n):
        self.model, self.n, self.step = model, n, 1 / (2 * n)
        self.states = list(itertools.product(*(range(len(c)) for c in model.variables.values())))
        self.population, self.events = Counter(), Counter()
        self.matrices = cache(self.matrices)

    def outcomes(self, event, time, age):
        """(origin, category moved to, destination or None, rate)."""
        period = np.searchsorted(event.rates.periods, time, side="right") - 1
        band = np.searchsorted(event.rates.ages, age, side="right") - 1
        for origin, state in enumerate(self.states):
            before = dict(zip(self.model.variables, state, strict=True))
            cell = tuple(before[name] for name in event.rates.variables)
            for to, rate in enumerate(event.rates.values[(*cell, period, band, 0)]):
                after = before | {name: new[before[name]] for name, new in event.sets.items()}
                after |= {event.changes: to} if event.changes else {}
                yield (
                    origin,
                    to,
                    None if event.exit else self.states.index(tuple(after.values())),
                    rate,
                )

    def children(self, child):
        shares = np.zeros((len(self.states),) * 2)
        for (i, mother), (j, baby) in itertools.product(enumerate(self.states), repeat=2):
            mother, baby = (dict(zip(self.model.variables, s, strict=True)) for s in (mother, baby))
            known = {name: mother[name] for name in child.inherit} | dict(child.fixed)
            if all(baby[name] == category for name, category in known.items()):
                place = [mother[name] for name in child.given] + [baby[n] for n in child.drawn]
                shares[i, j] = np.asarray(child.shares)[tuple(place)]
        return shares

    def matrices(self, number, time, age):
        """An event's generator, its rates by origin and category, and its births by child."""
        event, size = self.model.events[number], len(self.states)
        generator, rates = np.zeros((size, size)), np.zeros((size, event.rates.values.shape[-1]))
        for origin, to, destination, rate in self.outcomes(event, time, age):
            rates[origin, to] = rate
            generator[origin, origin] -= rate
            if destination is not None:
                generator[origin, destination] += rate
        births = rates.sum(axis=1)[:, None] * (self.children(event.child) if event.child else 0)
        return generator, rates, np.broadcast_to(births, (size, size))

    def in_force(self, number, time, age):
        rates = self.model.events[number].rates
        return self.matrices(
            number, rates.periods[rates.periods <= time][-1], rates.ages[rates.ages <= age][-1]
        )

    def follow(self, birth, entering, arriving):
        """One line. `entering` joins at the start of a step, and `arriving` evenly within it."""
        model, size = self.model, len(self.states)
        people, born, exponentials = np.zeros(size), Counter(), {}
        steady = [n for n, event in enumerate(model.events) if event.at_age is None]
        for step in range((model.stop - model.start) * 2 * self.n + 1):
            time = model.start + (step + 0.5) * self.step
            year, age = int(time), time - birth
            if age < 0:
                continue
            if step == 0:
                people = people + entering.pop("base", 0)
            if step % (2 * self.n) == 0:
                self.population[year, int(age)] += people
            if year == model.stop:
                return born
            people = people + entering.get(step, 0)
            exposed = {}
            for number, event in enumerate(model.events):
                if event.at_age is not None and 0 < age - event.at_age < self.step:
                    exposed[number] = people
                    people = people + people @ self.in_force(number, time, age)[0]
            generator = sum(
                (self.in_force(n, time, age)[0] for n in steady), np.zeros((size, size))
            )
            if (key := generator.tobytes()) not in exponentials:
                block = np.kron(np.eye(3, k=1), np.eye(size))
                block[:size, :size] = generator
                exponentials[key] = np.hsplit(expm(block * self.step)[:size], 3)
            moved, once, twice = exponentials[key]
            source = arriving.get(step, np.zeros(size)) / self.step
            self.events[year, "immigration", 0, int(age)] += source * self.step
            exposed |= dict.fromkeys(steady, people @ once + source @ twice)
            people = people @ moved + source @ once
            for number, exposure in exposed.items():
                _, rates, births = self.in_force(number, time, age)
                born[step // 2] += exposure @ births
                for to, column in enumerate(rates.T):
                    self.events[year, model.events[number].name, to, int(age)] += exposure * column
        return born

    def run(self, people):
        start, n, lines = self.model.start, self.n, {}

        def line(number):
            return lines.setdefault(number, (Counter(), Counter()))

        for part in people:
            for row in range(len(part)):
                mass = (
                    part.count[row]
                    * np.eye(len(self.states))[self.states.index(tuple(part.states[:, row]))]
                )
                ages = range(round(part.age_from[row] * 2 * n), round(part.age_to[row] * 2 * n))
                times = part.arrival_from[row], part.arrival_to[row]
                steps = range(*(round((time - start) * 2 * n) for time in times))
                for age in () if part.immigrants else ages:
                    line((-age - 1) // 2)[0]["base"] += mass / len(ages)
                for step, age in itertools.product(steps, ages):
                    if (step - age) % 2:
                        line((step - age) // 2)[1][step] += 2 * mass / len(ages) / len(steps)
        while lines:
            number = min(lines)
            for later, born in self.follow(start + (number + 0.5) / n, *lines.pop(number)).items():
                if born.any():
                    assert later > number, "the reference's newborns do not give birth at once"
                    line(later)[0][2 * later + 1] += born
                    self.events[start + later // n, "newborn", 0, 0] += born
        return self

    def series(self, counts):
        return pd.Series(
            {
                (*key, *state): count
                for key, vector in counts.items()
                for state, count in zip(self.states, vector, strict=True)
            }
        )


def extrapolated(model, people, n):
    """Population and events with the leading error removed, keyed by category numbers."""
    coarse, fine = Reference(model, n).run(people), Reference(model, 2 * n).run(people)
    return [
        (4 * fine.series(getattr(fine, name))).sub(
            coarse.series(getattr(coarse, name)), fill_value=0
        )
        / 3
        for name in ("population", "events")
    ]


def keyed(table, model):
    """One of macro's tables, keyed like the reference's."""
    table = table.assign(**{name: table[name].cat.codes for name in model.variables})
    if "to" in table:
        changed = {e.name: model.variables[e.changes] for e in model.events if e.changes}
        pairs = zip(table["event"], table["to"], strict=True)
        table["to"] = [changed[event].index(to) if event in changed else 0 for event, to in pairs]
        table["event"] = table["event"].astype(str)
    return table.set_index(list(table.columns[:-1]))["count"].rename_axis(
        [None] * (table.shape[1] - 1)
    )
