"""Invented persons for the twelve-variable example, in states that suit their ages."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from mimac.core.arrays import Floats
from mimac.synthetic.twelve_rates import VARIABLES


def base_population(persons: int, year: int, random: Generator) -> pd.DataFrame:
    """A sample of persons on 1 January, with the years that they have spent in some states."""
    grid = np.arange(100)
    weights = np.exp(-((grid / 84) ** 7)) * (1 + 0.2 * np.exp(-(((grid - 52) / 16) ** 2)))
    whole = random.choice(grid, persons, p=weights / weights.sum())
    days = random.integers(0, 364, persons)
    birth = (year - 1971 - whole).astype("datetime64[Y]") + (days + 1).astype("timedelta64[D]")
    age = whole + (364 - days) / 366
    people = _states(age, random)
    clocks = {
        "marital": (people["marital"] == "never_married", 24),
        "children_born": (people["children_born"] == "0", 27),
        "disability": (people["disability"] == "no", 0.75 * age),
        "smoking": (people["smoking"] == "never", 18),
    }
    for name, (always, earliest) in clocks.items():
        elapsed = np.maximum(age - earliest, 0) * random.uniform(0.3, 1, persons)
        people[f"duration_{name}"] = np.where(always, age, elapsed).round(2)
    people.insert(0, "birth", birth)
    return people


def immigrant_groups(groups: int, random: Generator) -> pd.DataFrame:
    """Single years of age, mostly young adults."""
    adult = random.random(groups) < 0.82
    age = np.where(adult, 18 + random.gamma(2, 6, groups), random.uniform(0, 18, groups))
    whole = np.minimum(age, 80).astype(int)
    people = _states(whole + 0.5, random)
    people.insert(0, "age", whole)
    return people


def _states(age: Floats, random: Generator) -> pd.DataFrame:
    def rises(middle: Any, spread: float, first: float = 0) -> Floats:
        return (age >= first) / (1 + np.exp((middle - age) / spread))

    def happens(chance: Any) -> Any:
        return random.random(len(age)) < chance

    def pick(*weights: Any) -> Any:
        totals = np.cumsum([np.broadcast_to(weight, age.shape) for weight in weights], axis=0)
        return (random.random(len(age)) * totals[-1] > totals).sum(axis=0)

    male = happens(0.51 - 0.25 * rises(88, 6))
    leaves_at = np.choose(pick(0.1 + age / 200, 0.4, 0.4), [17, 19.5, 24])
    schooled = np.minimum(age, leaves_at)
    married = happens(0.82 * rises(32, 4, 18))
    widowed = rises(np.where(male, 92, 81), 7)
    marital = married * (1 + pick(1 - widowed, 0.2 * rises(40, 6) * (1 - widowed), widowed))
    disabled = happens(0.02 + 0.75 * rises(80, 11))
    away = rises(23, 2.5, 16)
    living = pick(1 - away, away * 0.55, away * 0.5 * (1 - rises(55, 12)), away * 0.06)
    living = np.where(
        disabled & happens(0.5 * rises(88, 5, 50)), 4, np.where(marital == 1, 2, living)
    )
    born = random.binomial(
        np.choose(pick(0.17, 0.18, 0.42, 0.16, 0.07), range(5)), rises(31, 3.5, 18)
    )
    smoked = happens((0.36 + 0.1 * male) * rises(19, 2, 15))
    heavy = rises(30, 9)
    codes = {
        "sex": male,
        "education": np.searchsorted([12, 17.5, 22.5], schooled),
        "left_school": np.where(
            age < leaves_at, age > 6, np.searchsorted([0, 0, 18, 22], leaves_at)
        ),
        "marital": marital,
        "living": living,
        "children_born": born,
        "children_home": np.minimum(random.binomial(born, 1 - rises(54, 3.5)), 3),
        "disability": disabled,
        "smoking": smoked * (1 + happens(rises(45, 16))),
        "bmi": pick(0.03, 1 - 0.58 * heavy, 0.38 * heavy, 0.19 * heavy),
    }
    return pd.DataFrame(
        {name: np.array(VARIABLES[name])[codes[name].astype(int)] for name in VARIABLES}
    )
