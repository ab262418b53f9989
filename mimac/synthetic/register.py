"""A synthetic population register, drawn from known rates of disability, recovery and death."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from mimac.rates.grid import band_coordinate, label_coordinate

SEXES = ("female", "male")
STATES = ("healthy", "disabled", "dead")
START_YEAR, END_YEAR = 2015, 2025
MAX_AGE = 130
EMIGRATION = 0.004
_HEALTHY, _DISABLED, _DEAD = range(3)


def known_rates() -> xr.DataArray:
    """The true rates [sex, age, from, to], constant within each year of age."""
    age = np.arange(MAX_AGE) + 0.5
    death = np.outer([1.0, 1.6], 0.0002 + 0.004 * np.exp(-2 * age) + 1.6e-5 * np.exp(0.098 * age))
    rate = np.zeros((len(SEXES), MAX_AGE, len(STATES), len(STATES)))
    rate[..., _HEALTHY, _DISABLED] = np.outer([1.1, 0.9], 0.002 + 3.5e-4 * np.exp(0.062 * age))
    rate[..., _DISABLED, _HEALTHY] = 0.3 * np.exp(-0.025 * age)
    rate[..., _HEALTHY, _DEAD] = 0.8 * death
    rate[..., _DISABLED, _DEAD] = 0.003 + 1.8 * death
    coords = {"sex": label_coordinate(SEXES), "age": band_coordinate("age", np.arange(MAX_AGE + 1))}
    coords |= dict.fromkeys(("from", "to"), label_coordinate(STATES))
    return xr.DataArray(rate, coords, tuple(coords), "rate")


def synthetic_register(
    persons: int,
    *,
    seed: int = 0,
    entry_ages: tuple[float, float] | None = None,
    sexes: Sequence[str] = SEXES,
) -> pd.DataFrame:
    """Episodes `id, sex, birth, start, stop, from, to` in decimal years, from 2015 to 2025.

    Most persons are present when the register begins. The others are born or immigrate later, and
    some emigrate, which censors them. `entry_ages` replaces the age pyramid by uniform ages.
    """
    random = np.random.default_rng(seed)
    entry, age = _entries(random, persons)
    age = age if entry_ages is None else random.uniform(*entry_ages, persons)
    sex = random.choice([SEXES.index(name) for name in sexes], persons)
    leaves = np.minimum(entry + random.exponential(1 / EMIGRATION, persons), END_YEAR)
    disabled = random.random(persons) < np.minimum(0.0004 * age + (age / 105) ** 5, 0.7)
    birth = entry - age
    rows = _simulate_episodes(random, sex, age, leaves - birth, disabled.astype(np.int8))
    person, start, stop, origin, destination = rows
    return pd.DataFrame(
        {
            "id": person + 1,
            "sex": pd.Categorical.from_codes(sex[person], SEXES),
            "birth": birth[person].round(6),
            "start": (birth[person] + start).round(6),
            "stop": (birth[person] + stop).round(6),
            "from": pd.Categorical.from_codes(origin, STATES),
            "to": pd.Categorical.from_codes(destination, STATES),
        }
    )


def _entries(random: np.random.Generator, persons: int) -> tuple[np.ndarray, np.ndarray]:
    """When each person enters the register, and at what age."""
    route = random.choice(3, persons, p=[0.85, 0.1, 0.05])
    ages = np.linspace(0, 102, 103)
    pyramid = np.cumsum(np.exp(-((ages / 84) ** 8)))
    resident = np.interp(random.uniform(pyramid[0], pyramid[-1], persons), pyramid, ages)
    immigrant = np.minimum(random.gamma(6, 5, persons), 90)
    entry = np.where(route == 0, START_YEAR, random.uniform(START_YEAR, END_YEAR, persons))
    return entry, np.choose(route, [resident, 0.0, immigrant])


def _simulate_episodes(
    random: np.random.Generator,
    sex: np.ndarray,
    age: np.ndarray,
    end: np.ndarray,
    state: np.ndarray,
) -> list[np.ndarray]:
    """Person, ages at start and stop, origin and destination of each episode, in order."""
    rate = known_rates().to_numpy()
    # Join the cumulative hazards of every sex and state into one increasing curve, so that one
    # interpolation inverts them all.
    cumulative = np.append(0, rate[:, :, :_DEAD].sum(axis=-1).transpose(0, 2, 1).cumsum())
    grid = np.arange(len(cumulative))
    person, rounds = np.arange(len(age)), []
    while len(person):
        offset = (sex[person] * _DEAD + state.astype(int)) * MAX_AGE
        hazard = np.interp(offset + age, grid, cumulative) + random.exponential(size=len(person))
        stop = np.minimum(np.interp(hazard, cumulative, grid) - offset, end[person])
        rates = rate[sex[person], stop.astype(int), state]
        dies = random.random(len(person)) * rates.sum(axis=-1) < rates[:, _DEAD]
        moved = np.where(stop < end[person], np.where(dies, _DEAD, 1 - state), -1).astype(np.int8)
        rounds.append((person, age, stop, state, moved))
        continues = (moved >= 0) & ~dies
        person, age, state = person[continues], stop[continues], moved[continues]
    columns = [np.concatenate(column) for column in zip(*rounds, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return [column[order] for column in columns]
