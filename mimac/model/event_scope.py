"""Whom an event can happen to, and which moves it may make."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Mask
from mimac.core.errors import InputError
from mimac.model.model import Rates
from mimac.model.rate_arithmetic import multiply
from mimac.model.state_space import Condition, StateSpace, meets
from mimac.study.assumptions import EventSection


@dataclass(frozen=True)
class EventScope:
    """An event's section, integer-coded, without its rates and its child."""

    space: StateSpace
    when: Condition
    changes: str | None
    to: int | None
    sets: Mapping[str, NDArray[np.int16]]
    at_age: float | None
    exits: bool

    @property
    def changed(self) -> tuple[str, ...]:
        """The changed variable, or nothing."""
        return (self.changes,) if self.changes else ()

    @property
    def destinations(self) -> int:
        """The length of the rates' last axis."""
        return len(self.space.variables[self.changes]) if self.changes else 1

    @property
    def rules(self) -> list[Condition]:
        """The impossible combinations into which the event might lead."""
        touched = {*self.changed, *self.sets}
        return [rule for rule in self.space.impossible if touched & rule.keys()]

    def on(self, space: StateSpace) -> EventScope:
        """The event as seen on a subset of the variables."""
        included = self.changes in space.variables
        return replace(
            self,
            space=space,
            when={name: mask for name, mask in self.when.items() if name in space.variables},
            changes=self.changes if included else None,
            to=self.to if included else None,
            sets={name: new for name, new in self.sets.items() if name in space.variables},
        )

    def at_risk(self, names: Sequence[str]) -> Mask:
        """For each combination of `names`, whether anybody in it can be at risk."""
        every = self.space.ordered(names, self.when)
        codes = self.space.grid(every, trailing=1)
        return self._any(meets(self.when, codes) & self.space.possible(codes), every, names)[..., 0]

    def open_moves(self, names: Sequence[str]) -> Mask:
        """Shape (*names, destination): whether anybody in the combination can make the move."""
        every = self.space.ordered(names, self.changed, self.when, *self.rules)
        codes = self.space.grid(every, trailing=1)
        return self._any(self._allowed(every) & self.space.possible(codes), every, names)

    def restrict(self, rates: Rates) -> Rates:
        """Zero the rates of those not at risk, and of moves into an impossible combination."""
        names = self.space.ordered(self.changed, self.when, *self.rules)
        allowed = np.broadcast_to(self._allowed(names), self._shape(names))
        return multiply(rates, Rates.constant(names, allowed), self.space, keep=self.changed)

    def _allowed(self, names: Sequence[str]) -> Mask:
        before = self.space.grid(names, trailing=1)
        after = before | {
            name: new[before[name]] for name, new in self.sets.items() if name in before
        }
        if self.changes:
            after[self.changes] = np.arange(self.destinations)
        forbidden = np.array(False)
        for rule in self.rules:
            forbidden = forbidden | meets(rule, after)
        # Forbidding moves out of states that nobody is in would only add needless dependences.
        return meets(self.when, before) & ~(forbidden & self.space.possible(before))

    def _shape(self, names: Sequence[str]) -> tuple[int, ...]:
        return (*self.space.shape(names), self.destinations)

    def _any(self, mask: Mask, every: Sequence[str], names: Sequence[str]) -> Mask:
        others = tuple(axis for axis, name in enumerate(every) if name not in names)
        return np.asarray(np.broadcast_to(mask, self._shape(every)).any(axis=others))


def build_scope(section: EventSection, space: StateSpace, key: str) -> EventScope:
    """Check the names that an event's section uses."""
    changes, to = section.changes, None
    if changes is not None:
        space.require(changes, f"{key}.changes")
        to = None if section.to is None else space.code(changes, section.to, f"{key}.to")
    if changes in section.sets:
        problem = f"The event both changes and sets {changes}"
        raise InputError(problem, mend="Take it out of `set`", key=f"{key}.set.{changes}")
    sets = {
        name: _new_codes(space, name, new, f"{key}.set.{name}")
        for name, new in section.sets.items()
    }
    when = space.condition(section.when, f"{key}.when")
    scope = EventScope(space, when, changes, to, sets, section.at_age, section.exit)
    if not scope.at_risk(()):
        problem = "Nobody can be at risk, since this combination is listed as impossible"
        raise InputError(problem, mend="Change `when` or `impossible`", key=f"{key}.when")
    moves = scope.open_moves(())
    if not (moves.any() if to is None else moves[to]):
        problem = "The event always leads into an impossible combination"
        raise InputError(problem, mend="Change what it sets, or `impossible`", key=key)
    return scope


def _new_codes(
    space: StateSpace, name: str, new: str | Mapping[str, str], key: str
) -> NDArray[np.int16]:
    codes = np.arange(len(space.variables[space.require(name, key)]), dtype=np.int16)
    if isinstance(new, str):
        return np.full_like(codes, space.code(name, new, key))
    for old, category in new.items():
        codes[space.code(name, old, key)] = space.code(name, category, key)
    return codes
