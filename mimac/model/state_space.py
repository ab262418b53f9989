"""The model's variables, and conditions on them. Nothing here builds their whole product."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Mask
from mimac.core.errors import InputError
from mimac.core.limits import CATEGORIES, CUBE_CELLS, require_within
from mimac.reading.labels import fold

Codes = Mapping[str, Any]
"""Each variable's category numbers, in arrays that broadcast together."""
Condition = Mapping[str, Mask]
"""For each of some variables, the categories that meet the condition."""

RESERVED = frozenset(
    {"age", "birth", "count", "date", "duration", "event", "from", "period", "probability"}
    | {"id", "rate", "scenario", "share", "source", "to", "year"}
    | {"after", "before", "measure", "multiplier", "reason", "shortfall", "target"}
    | {"lower", "upper"}
)


def suggest(name: str, known: Iterable[str]) -> str:
    """A suggested fix for a name that is not among the known ones."""
    names = list(known)
    near = get_close_matches(name, names, n=1)
    if near:
        return f"Did you mean `{near[0]}`?"
    listed = ", ".join(names[:15]) + (", ..." if len(names) > 15 else "")
    return f"Use one of: {listed}" if names else "Declare it first"


def and_list(words: Iterable[str]) -> str:
    """`a, b and c`."""
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def meets(condition: Condition, codes: Codes) -> Mask:
    """Where `codes` meet every part of the condition."""
    met = np.array(True)
    for name, allowed in condition.items():
        met = met & allowed[codes[name]]
    return met


def expand_axes(values: NDArray[Any], names: Sequence[str], onto: Sequence[str]) -> NDArray[Any]:
    """Give `values`, whose leading axes are `names`, axes of length 1 for the rest of `onto`."""
    return np.expand_dims(values, [axis for axis, name in enumerate(onto) if name not in names])


@dataclass(frozen=True)
class StateSpace:
    """Variables with their categories, and the combinations that nobody can be in."""

    variables: Mapping[str, tuple[str, ...]]
    impossible: tuple[Condition, ...] = ()

    def require(self, name: str, key: str) -> str:
        """Refuse a name that is no variable."""
        if name not in self.variables:
            mend = suggest(name, self.variables)
            raise InputError(f"`{name}` is not in [variables]", mend=mend, key=key)
        return name

    def code(self, name: str, category: str, key: str) -> int:
        """The number of a category that the study file names."""
        categories = self.variables[self.require(name, key)]
        if category not in categories:
            mend = suggest(category, categories)
            raise InputError(f"`{category}` is not a category of {name}", mend=mend, key=key)
        return categories.index(category)

    def condition(self, allowed: Mapping[str, Sequence[str]], key: str) -> Condition:
        """A condition from the study file."""
        masks = {}
        for name, categories in allowed.items():
            place = f"{key}.{name}"
            masks[name] = np.zeros(len(self.variables[self.require(name, place)]), dtype=bool)
            if not categories:
                raise InputError("No category is listed", mend="List at least one", key=place)
            masks[name][[self.code(name, category, place) for category in categories]] = True
        return masks

    def ordered(self, *names: Iterable[str]) -> tuple[str, ...]:
        """All the names, once each, in the order of the model's variables."""
        wanted = set().union(*names)
        return tuple(name for name in self.variables if name in wanted)

    def shape(self, names: Sequence[str]) -> tuple[int, ...]:
        """How many categories each has."""
        return tuple(len(self.variables[name]) for name in names)

    def grid(self, names: Sequence[str], *, trailing: int = 0) -> dict[str, Any]:
        """Codes for every combination of `names`, with room for further axes after theirs."""
        shape = self.shape(names)
        mend = "Let each event, and each impossible combination, involve fewer variables"
        require_within(math.prod(shape), CUBE_CELLS, f"cells of {', '.join(names)}", mend=mend)
        return dict(zip(names, np.indices(shape + (1,) * trailing, sparse=True), strict=False))

    def possible(self, codes: Codes) -> Mask:
        """Where `codes` break none of the rules that their variables are enough to test."""
        allowed = np.array(True)
        for rule in self.impossible:
            if rule.keys() <= codes.keys():
                allowed = allowed & ~meets(rule, codes)
        return allowed

    def subset(self, names: Iterable[str]) -> StateSpace:
        """Some of the variables, with the rules that involve no others."""
        kept = {name: self.variables[name] for name in self.ordered(names)}
        rules = tuple(rule for rule in self.impossible if rule.keys() <= kept.keys())
        return StateSpace(kept, rules)

    def describe(self, names: Sequence[str], cell: Iterable[Any]) -> list[str]:
        """A combination in words, such as `["sex = f", "country = ES"]`."""
        pairs = zip(names, cell, strict=False)
        return [f"{name} = {self.variables[name][code]}" for name, code in pairs]


def build_space(
    variables: Mapping[str, Sequence[str]], impossible: Sequence[Mapping[str, Sequence[str]]]
) -> StateSpace:
    """Check the study's `variables` and `impossible`."""
    for name, categories in variables.items():
        _check_variable(name, categories)
    space = StateSpace({name: tuple(categories) for name, categories in variables.items()})
    rules = []
    for number, rule in enumerate(impossible, start=1):
        key = f"impossible.{number}"
        rules.append(space.condition(rule, key))
        if all(mask.all() for mask in rules[-1].values()):
            raise InputError("This rules out everybody", mend="List fewer categories", key=key)
    return StateSpace(space.variables, tuple(rules))


def _check_variable(name: str, categories: Sequence[str]) -> None:
    key = f"variables.{name}"
    if fold(name) in RESERVED:
        problem = f"`{name}` is the name of a column of mimac's own tables"
        raise InputError(problem, mend="Give the variable another name", key=key)
    if not categories:
        raise InputError("The variable has no categories", mend="List them", key=key)
    require_within(len(categories), CATEGORIES, "categories", mend="Merge some", key=key)
    if len(set(categories)) < len(categories):
        raise InputError("A category is listed twice", mend="List each once", key=key)
