"""What the stored columns hold, and how to load one variable's episodes from them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core import limits
from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.core.ticks import MISSING, Ticks
from mimac.histories.adjacent_rows import follows_on
from mimac.histories.attributes import Attribute, is_number
from mimac.histories.codebook import Codebook
from mimac.histories.episodes import CENSORED, CodedColumn, Episodes
from mimac.histories.layouts import WEIGHT, Layout, exit_mask
from mimac.reading.labels import LabelMatcher, fold, mask_digits, quoted_list

Fetch = Callable[[str], NDArray[Any]]


@dataclass(frozen=True)
class HistoryMetadata:
    """The variables and attributes of checked histories."""

    codebook: Codebook
    weighted: bool
    panel: bool
    split: bool
    """Whether episodes may be split where no event happened. They are joined on loading."""
    first_duration_is_zero: bool
    has_births: bool

    @classmethod
    def from_layout(cls, layout: Layout, codebook: Codebook) -> HistoryMetadata:
        """The metadata of histories that were read in this layout."""
        section = layout.section
        split = layout.is_log or section.layout == "spells" or section.self_moves == "drop"
        weighted, panel = WEIGHT in layout.extras, section.layout == "panel"
        zero = section.first_duration == "zero"
        return cls(codebook, weighted, panel, split, zero, layout.has_births)

    def require_calendar(self, key: str) -> None:
        """Refuse a key about calendar time if, with no births, ages would be taken for dates."""
        if not self.has_births:
            problem = "The histories have no column `birth`, so their calendar time is unknown"
            mend = "Remove this key, or add that column: the date of entry less the age at entry"
            raise InputError(problem, mend=mend, key=key)

    def _variable_index(self, variable: str | None) -> int:
        names = list(self.codebook.states)
        index = (
            0 if variable is None and len(names) == 1 else LabelMatcher(names).find(variable or "")
        )
        if index is not None:
            return index
        if names == [""]:
            problem = "The histories have one variable, which has no name"
            raise InputError(problem, mend="Remove `variable`", key="variable")
        unknown = f"The histories have no variable {variable!r}"
        problem = unknown if variable else "Several variables change"
        raise InputError(
            problem, mend=f"Set `variable` to one of {quoted_list(names)}", key="variable"
        )

    def states(self, variable: str | None = None) -> tuple[str, ...]:
        """The states of one changing variable."""
        return list(self.codebook.states.values())[self._variable_index(variable)]

    def _column(self, name: str) -> tuple[str, Attribute, NDArray[np.int32] | None]:
        """An attribute's stored column, its description, and any table that recodes the column."""
        for index, (variable, states) in enumerate(self.codebook.states.items()):
            if variable and fold(variable) == fold(name):
                living = ~exit_mask(self.codebook.exits, states)[:-1]
                labels = tuple(state for state, kept in zip(states, living, strict=True) if kept)
                table = np.append(np.where(living, np.cumsum(living) - 1, -1), -1).astype(np.int32)
                numeric = all(label.isdigit() for label in labels)
                values = np.array([*map(float, labels), np.nan]) if numeric else None
                return f"origin:{index}", Attribute(labels, numeric, values), table
        attributes = [key for key in self.codebook.attributes if key != "from"]
        for key in attributes:
            if fold(key) == fold(name):
                return f"attribute:{key}", self.codebook.attributes[key], None
        known = list(dict.fromkeys([*filter(None, self.codebook.states), *attributes]))
        mend = f"Use one of {quoted_list(known)}" if known else "Add it to the file"
        raise InputError(f"The histories have no attribute {name!r}", mend=mend, key="histories")

    def categories(self, attribute: str) -> tuple[str, ...] | None:
        """An attribute's categories, or None if it has too many different values."""
        return self._column(attribute)[1].labels

    def labels(self, attribute: str) -> tuple[str, ...]:
        """An attribute's categories. Raises an error if it has too many."""
        labels = self.categories(attribute)
        if labels is None:
            problem = f"{attribute!r} has more categories than the limit of {limits.CATEGORIES:,}"
            raise InputError(problem, mend="Group its values in the file", key="histories")
        return labels

    def all_columns(self, variable: str | None) -> dict[str, Any]:
        """The options of `load` for one variable's episodes with every other usable column."""
        others = list(self.codebook.states)
        del others[self._variable_index(variable)]
        changing = {fold(name) for name in (*self.codebook.states, "from")}
        numbers = []
        for name, attribute in self.codebook.attributes.items():
            if fold(name) in changing:
                continue
            if attribute.labels is not None:
                others.append(name)
            elif attribute.numeric:
                numbers.append(name)
        return {"variable": variable, "attributes": others, "numbers": numbers}

    def _coded(self, fetch: Fetch, name: str) -> CodedColumn:
        labels, (column, _, table) = self.labels(name), self._column(name)
        codes = fetch(column)
        return CodedColumn(codes.astype(np.int32) if table is None else table[codes], labels)

    def _numbers(self, fetch: Fetch, name: str) -> Floats:
        column, attribute, _ = self._column(name)
        if not attribute.numeric:
            mend = "Write plain numbers, and set `decimal` or `missing` if they need it"
            words = [mask_digits(label) for label in attribute.labels or () if not is_number(label)]
            problem = f"{name!r} does not hold numbers only"
            problem += f", but also {quoted_list(words, 3)}" if words else ""
            raise InputError(problem, mend=mend, key="histories")
        if attribute.values is None:
            return fetch(column)
        return attribute.values[self._coded(fetch, name).codes]

    def load(
        self,
        fetch: Fetch,
        *,
        variable: str | None = None,
        attributes: Sequence[str] = (),
        numbers: Sequence[str] = (),
        durations: bool = False,
    ) -> Episodes:
        """One variable's episodes. `fetch` returns a stored column, given its name."""
        index = self._variable_index(variable)
        episodes = Episodes(
            person=fetch("person"),
            birth=fetch("birth"),
            start=fetch("start"),
            stop=fetch("stop"),
            origin=fetch(f"origin:{index}"),
            destination=fetch(f"destination:{index}"),
            states=self.states(variable),
            weight=fetch("weight") if self.weighted else None,
            attributes={name: self._coded(fetch, name) for name in attributes},
            numbers={name: self._numbers(fetch, name) for name in numbers},
        )
        if durations:
            entered = _entered(episodes, fetch(f"entered:{index}"), self.first_duration_is_zero)
            episodes = replace(episodes, entered=entered)
        return join_splits(episodes) if self.split else episodes


def _entered(episodes: Episodes, given: Ticks, zero: bool) -> Ticks:
    """When each origin was entered. Neither censoring nor a self-move restarts the clock."""
    follows = follows_on(episodes)
    moved_in = follows & (episodes.origin != np.roll(episodes.origin, 1))
    known = moved_in | (~follows & (zero | (episodes.start == episodes.birth)))
    entered = np.where(given != MISSING, given, np.where(known, episodes.start, MISSING))
    restarts = ~follows | (entered != MISSING)
    return entered[np.maximum.accumulate(np.where(restarts, np.arange(len(restarts)), 0))]


def join_splits(episodes: Episodes) -> Episodes:
    """Join runs of episodes that differ in nothing loaded, and drop those with no known state."""
    continues = follows_on(episodes) & np.roll(episodes.destination == CENSORED, 1)
    columns = [episodes.origin, episodes.weight, episodes.entered, *episodes.numbers.values()]
    for column in (*columns, *(coded.codes for coded in episodes.attributes.values())):
        if column is not None:
            continues &= column == np.roll(column, 1)
    firsts = np.flatnonzero(~continues)
    lasts = np.append(firsts[1:], len(episodes))[: len(firsts)] - 1
    known = episodes.origin[firsts] >= 0
    firsts, lasts = firsts[known], lasts[known]
    ends = {"stop": episodes.stop[lasts], "destination": episodes.destination[lasts]}
    return replace(episodes.take(firsts), **ends)
