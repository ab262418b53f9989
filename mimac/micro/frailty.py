"""Each person's own relative risks: correlated, log-normal and fixed for life."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats
from mimac.core.draws import derive, uniform
from mimac.core.errors import InputError
from mimac.core.jit import no_alloc_helper, no_alloc_kernel
from mimac.micro.alignment_cells import strides
from mimac.micro.compiled_model import frailty_factor
from mimac.micro.persons import Arrivals
from mimac.model.model import Event, Model

_FRAILTY = np.uint64(7)
_MAX_ATTEMPTS = 10_000_000


@no_alloc_helper
def draw_frailty(factor: Floats, key: Any, frailty: NDArray[np.float32], person: int) -> None:
    """Draw one person's relative risks from their distribution at birth."""
    for effect in range(len(factor)):
        total = 0.0
        for source in range(len(factor)):
            draw = derive(derive(key, _FRAILTY), np.uint64(source))
            radius = math.sqrt(-2 * math.log(uniform(draw)))
            angle = 2 * math.pi * uniform(derive(draw, _FRAILTY))
            total += factor[effect, source] * radius * math.cos(angle)
        frailty[effect, person] = math.exp(total)


@no_alloc_kernel
def _draw_survivors(
    factor: Floats, keys: NDArray[np.uint64], survived: Floats, frailty: NDArray[np.float32]
) -> bool:
    """Redraw until each person survives the hazards `survived`, of shape (effect, person)."""
    for person in range(len(keys)):
        for attempt in range(_MAX_ATTEMPTS + 1):
            if attempt == _MAX_ATTEMPTS:
                return False
            key = derive(derive(keys[person], _FRAILTY), np.uint64(len(factor) + attempt))
            draw_frailty(factor, key, frailty, person)
            hazard = 0.0
            for effect in range(len(factor)):
                hazard += frailty[effect, person] * survived[effect, person]
            if uniform(key) < math.exp(-hazard):
                break
    return True


def assign_frailty(model: Model, arrivals: Arrivals) -> None:
    """Give entrants relative risks from the distribution among survivors to their age.

    What a person has survived are the exits, and the moves out of a category that nobody can
    return to. Both are computed in their present state, at the first period's rates.
    """
    if model.frailty is None:
        return
    persons = arrivals.persons
    survived = np.zeros(persons.frailty.shape)
    for event in model.events:
        if event.frailty is not None and event.at_age is None and event.survivors_from is not None:
            survived[event.frailty, : persons.size] += _hazard_survived(model, event, arrivals)
    keys = persons.key[: persons.size]
    if not _draw_survivors(frailty_factor(model), keys, survived, persons.frailty):
        raise InputError(
            "some persons are older than anybody becomes under the rates with frailty",
            mend="Check the ages in the population, and the rule for rates beyond the fitted ages",
            key="population",
        )


def _hazard_survived(model: Model, event: Event, arrivals: Arrivals) -> Floats:
    rates, persons = event.rates, arrivals.persons
    states = persons.states[:, : persons.size]
    period = (rates.periods[1:] <= model.start).sum()
    table = rates.values[..., period, :, 0, :].sum(axis=-1).reshape(-1, len(rates.ages))
    since = event.survivors_from or 0.0
    edges = np.array([since, *np.maximum(rates.ages[1:], since)])
    below = np.cumsum(np.pad(table[:, :-1] * np.diff(edges), ((0, 0), (1, 0))), axis=1)
    age = np.maximum(arrivals.time - persons.birth[: persons.size], since)
    row = strides(model.variables, rates.variables) @ states
    band = np.searchsorted(edges, age, side="right") - 1
    hazard = below[row, band] + table[row, band] * (age - edges[band])
    if event.exit:
        return hazard
    if event.changes is None:
        return np.zeros(persons.size)
    category = states[list(model.variables).index(event.changes)]
    return np.where(_can_be_entered(model, event.changes)[category], 0, hazard)


def _can_be_entered(model: Model, variable: str) -> NDArray[np.bool_]:
    entered = np.zeros(len(model.variables[variable]), dtype=bool)
    for event in model.events:
        if event.changes == variable:
            entered |= event.rates.values.reshape(-1, len(entered)).any(axis=0)
        if (new := event.sets.get(variable)) is not None:
            entered[new[new != np.arange(len(new))]] = True
    return entered
