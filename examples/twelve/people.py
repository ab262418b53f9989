"""Invented persons for the twelve-variable example, in states that suit their ages."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from examples.twelve.rates import VARIABLES
from mimac.core.arrays import Floats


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
    def logistic(middle: Any, spread: float, first: float = 0) -> Floats:
        return (age >= first) / (1 + np.exp((middle - age) / spread))

    def bernoulli(chance: Any) -> Any:
        return random.random(len(age)) < chance

    def categorical(*weights: Any) -> Any:
        totals = np.cumsum([np.broadcast_to(weight, age.shape) for weight in weights], axis=0)
        return (random.random(len(age)) * totals[-1] > totals).sum(axis=0)

    male = bernoulli(0.51 - 0.25 * logistic(88, 6))
    leaves_at = np.choose(categorical(0.1 + age / 200, 0.4, 0.4), [17, 19.5, 24])
    schooled = np.minimum(age, leaves_at)
    married = bernoulli(0.82 * logistic(32, 4, 18))
    widowed = logistic(np.where(male, 92, 81), 7)
    divorced = 0.2 * logistic(40, 6) * (1 - widowed)
    marital = married * (1 + categorical(1 - widowed, divorced, widowed))
    disabled = bernoulli(0.02 + 0.75 * logistic(80, 11))
    away = logistic(23, 2.5, 16)
    living = categorical(1 - away, away * 0.55, away * 0.5 * (1 - logistic(55, 12)), away * 0.06)
    living = np.where(
        disabled & bernoulli(0.5 * logistic(88, 5, 50)), 4, np.where(marital == 1, 2, living)
    )
    born = random.binomial(
        np.choose(categorical(0.17, 0.18, 0.42, 0.16, 0.07), range(5)), logistic(31, 3.5, 18)
    )
    smoked = bernoulli((0.36 + 0.1 * male) * logistic(19, 2, 15))
    heavy = logistic(30, 9)
    codes = {
        "sex": male,
        "education": np.searchsorted([12, 17.5, 22.5], schooled),
        "left_school": np.where(
            age < leaves_at, age > 6, np.searchsorted([0, 0, 18, 22], leaves_at)
        ),
        "marital": marital,
        "living": living,
        "children_born": born,
        "children_home": np.minimum(random.binomial(born, 1 - logistic(54, 3.5)), 3),
        "disability": disabled,
        "smoking": smoked * (1 + bernoulli(logistic(45, 16))),
        "bmi": categorical(0.03, 1 - 0.58 * heavy, 0.38 * heavy, 0.19 * heavy),
    }
    return pd.DataFrame(
        {name: np.array(VARIABLES[name])[codes[name].astype(int)] for name in VARIABLES}
    )
