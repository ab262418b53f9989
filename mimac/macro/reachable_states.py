"""The composite states that somebody can reach, and the transitions between them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mimac.core.arrays import Floats, Integers
from mimac.core.limits import MACRO_STATES, require_within
from mimac.model.model import Child, Event, Model

NOWHERE = -1

Categories = dict[str, Integers]


def encode(model: Model, categories: Categories, names: Iterable[str], count: int) -> Integers:
    """One number for each of `count` states, from its categories of the variables `names`."""
    codes = np.zeros(count, dtype=np.int64)
    for name in names:
        codes = codes * len(model.variables[name]) + categories[name]
    return codes


def decode(model: Model, codes: Integers) -> Categories:
    """Each variable's category in each state."""
    categories = {}
    for name, labels in reversed(list(model.variables.items())):
        codes, categories[name] = np.divmod(codes, len(labels))
    return categories


def cell_of(model: Model, codes: Integers, names: Sequence[str]) -> Integers:
    """Each state's place in the product of some of the variables."""
    return encode(model, decode(model, codes), names, len(codes))


@dataclass(frozen=True)
class EventTransitions:
    """The ways in which one event can happen: one for each origin and category moved to."""

    origin: Integers
    to: Integers
    destination: Integers
    """A state's code, or `NOWHERE` for an exit."""
    cell: Integers
    """The origin's place among the variables of the event's rates."""


def flat_rates(event: Event) -> Floats:
    """An event's rates with the shape (cell, period, age, to)."""
    periods, ages, _, moves = event.rates.values.shape[-4:]
    return event.rates.values.reshape(-1, periods, ages, moves)


def _transitions(model: Model, event: Event, codes: Integers) -> EventTransitions:
    cell = cell_of(model, codes, event.rates.variables)
    origin, to = np.nonzero(flat_rates(event).max(axis=(1, 2))[cell])
    after = decode(model, codes[origin])
    after |= {name: np.asarray(new, np.int64)[after[name]] for name, new in event.sets.items()}
    if event.changes is not None:
        after[event.changes] = to
    destination = encode(model, after, model.variables, len(origin))
    return EventTransitions(origin, to, np.where(event.exit, NOWHERE, destination), cell[origin])


def _children(model: Model, child: Child, mothers: Integers) -> tuple[Integers, Integers, Floats]:
    """Each mother's number, once for each state of her child; those states; and their shares."""
    draws = tuple(len(model.variables[name]) for name in child.drawn)
    shares = np.reshape(child.shares, (-1, math.prod(draws)))[cell_of(model, mothers, child.given)]
    mother, draw = np.nonzero(shares)
    state = decode(model, mothers[mother])
    state |= {name: np.full(len(mother), category) for name, category in child.fixed.items()}
    if draws:
        state |= dict(zip(child.drawn, np.unravel_index(draw, draws), strict=True))
    return mother, encode(model, state, model.variables, len(mother)), shares[mother, draw]


@dataclass(frozen=True)
class ReachableStates:
    """A model on the states that can be reached. States are numbered by their place in `codes`."""

    model: Model
    codes: Integers

    @classmethod
    def from_entered(cls, model: Model, entered: Integers) -> ReachableStates:
        """Follow every event and birth from the states in which people enter."""
        codes = frontier = entered
        while len(frontier):
            reached = [frontier]
            for event in model.events:
                transitions = _transitions(model, event, frontier)
                reached.append(transitions.destination)
                if event.child is not None:
                    reached.append(_children(model, event.child, frontier[transitions.origin])[1])
            frontier = np.setdiff1d(np.concatenate(reached), np.append(codes, NOWHERE))
            codes = np.union1d(codes, frontier)
            mend, key = "Let macro include fewer variables", "projection.variables"
            require_within(len(codes), MACRO_STATES, "states", mend=mend, key=key)
        return cls(model, codes)

    @cached_property
    def transitions(self) -> list[EventTransitions]:
        """By event."""
        return [_transitions(self.model, event, self.codes) for event in self.model.events]

    @cached_property
    def birth_groups(self) -> tuple[list[Integers], Any]:
        """The birth group of each event's transitions, and the shares by birth group and state.

        The transitions of one event whose children have the same shares of states form a group.
        """
        groups, shares, count = [], [sparse.csr_array((0, len(self.codes)))], 0
        for event, transitions in zip(self.model.events, self.transitions, strict=True):
            if event.child is None:
                groups.append(np.full(len(transitions.origin), NOWHERE))
                continue
            mothers = self.codes[transitions.origin]
            kind = cell_of(self.model, mothers, sorted({*event.child.inherit, *event.child.given}))
            _, first, group = np.unique(kind, return_index=True, return_inverse=True)
            mother, child, share = _children(self.model, event.child, mothers[first])
            entries = share, (mother, np.searchsorted(self.codes, child))
            shares.append(sparse.csr_array(entries, shape=(len(first), len(self.codes))))
            groups.append(group + count)
            count += len(first)
        return groups, sparse.vstack(shares, format="csr")
