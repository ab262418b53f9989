"""The peer of micro: a plain numba loop written for one model, with no tallies."""

from __future__ import annotations

import math

import numba
import numpy as np

from mimac.core.draws import derive, uniform
from mimac.model.model import Model

AGES = 130
MOVE, BIRTH = 2, 3


def dense_rates(model: Model) -> np.ndarray:
    """Death, emigration, move and birth by (sex, country, parity, age, event)."""
    sizes = [len(labels) for labels in model.variables.values()]
    table = np.zeros((*sizes, AGES, 4))
    for index, event in enumerate(model.events):
        bands = np.searchsorted(event.rates.ages, np.arange(AGES), "right") - 1
        for state in np.ndindex(*sizes):
            codes = dict(zip(model.variables, state, strict=True))
            own = event.rates.values[tuple(codes[name] for name in event.rates.variables)]
            table[(*state, slice(None), index)] = own[0, bands, 0].sum(axis=-1)
    return table


@numba.njit(nogil=True, error_model="numpy")
def live(rates, births, states, copies, start, stop):
    """Simulate `copies` of each person and all their descendants. Returns the person-years."""
    total, lived = rates.sum(axis=4), 0.0
    waiting = np.empty((256, 5))
    for person in range(len(births)):
        for copy in range(copies):
            key = derive(np.uint64(person), np.uint64(copy))
            waiting[0, 0], waiting[0, 1] = start, births[person]
            for variable in range(3):
                waiting[0, 2 + variable] = states[variable, person]
            size, draws = 1, np.uint64(0)
            while size:
                size -= 1
                now, birth = waiting[size, 0], waiting[size, 1]
                sex, country, parity = (
                    int(waiting[size, 2]),
                    int(waiting[size, 3]),
                    int(waiting[size, 4]),
                )
                age = int(now - birth)
                while now < stop:
                    end = min(birth + age + 1, math.floor(now) + 1.0)
                    rate = total[sex, country, parity, min(age, AGES - 1)]
                    draws += np.uint64(2)
                    draw = uniform(derive(key, draws))
                    wait = np.inf if draw > rate * (end - now) else -math.log1p(-draw) / rate
                    lived += min(wait, end - now)
                    if now + wait >= end:
                        age += end == birth + age + 1
                        now = end
                        continue
                    now += wait
                    left, event = uniform(derive(key, draws + np.uint64(1))) * rate, 0
                    while (
                        event < BIRTH
                        and left > rates[sex, country, parity, min(age, AGES - 1), event]
                    ):
                        left -= rates[sex, country, parity, min(age, AGES - 1), event]
                        event += 1
                    coin = int(derive(~key, draws) & np.uint64(1))
                    if event == MOVE:
                        country = (country + 1 + coin) % 3
                    elif event == BIRTH:
                        parity += parity < 4
                        waiting[size, 0], waiting[size, 1], waiting[size, 2] = now, now, coin
                        waiting[size, 3], waiting[size, 4] = country, 0
                        size += 1
                    else:
                        break
    return lived
