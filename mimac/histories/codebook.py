"""The codebook: the states and categories of the whole data, and how pieces' codes map to them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mimac.core import limits
from mimac.core.errors import InputError
from mimac.histories.attributes import Attribute, merge_attribute
from mimac.histories.layouts import Layout
from mimac.histories.raw_rows import PieceSummary
from mimac.reading.arrow_cells import MISSING_LABELS
from mimac.reading.labels import LabelMatcher, fold, mask_digits, merge_labels, quoted_list
from mimac.reading.values.categories import UNKNOWN

_ALWAYS_CENSORING = ("cens", "censor", "censored", "censoring")
CENSORING = (*_ALWAYS_CENSORING, "0", "alive", "none", "no", "false")
"""What files write for an episode that ends in no event."""


@dataclass(frozen=True)
class Codebook:
    """What the coded columns mean."""

    states: Mapping[str, tuple[str, ...]]
    """Each changing variable's states. If there is only one variable, its name may be empty."""
    attributes: Mapping[str, Attribute]
    exits: tuple[str, ...]
    destinations: tuple[str, ...] = ()
    """The labels of the raw rows' destinations. In a log, those of all variables together."""

    def codes(self, variable: str, labels: Sequence[str]) -> NDArray[np.int16]:
        """A table from codes of `labels` to a variable's states; -1 stays -1."""
        return _code_table(self.states[variable], labels)


@dataclass(frozen=True)
class Recode:
    """Tables from one piece's codes to those of the codebook."""

    origin: NDArray[np.int16]
    destination: NDArray[np.int16]
    extras: Mapping[int, NDArray[np.int64]]


def _code_table(known: Sequence[str], labels: Sequence[str]) -> NDArray[np.int16]:
    codes = map(LabelMatcher(known).find, labels)
    return np.array([*(UNKNOWN if code is None else code for code in codes), -1], np.int16)


def build_codebook(
    layout: Layout, summaries: Sequence[PieceSummary]
) -> tuple[Codebook, list[Recode]]:
    """Merge the labels that the pieces found. Also returns each piece's tables for recoding."""
    attributes, tables = {}, {}
    for place, name in enumerate(layout.extras):
        if not name.startswith("#"):
            pieces = [piece.attributes.get(name) for piece in summaries]
            allowed = layout.declared.get(fold(name))
            attributes[name], tables[place] = merge_attribute(pieces, allowed)
    section = layout.section
    if layout.is_log:
        origins, _ = merge_labels(piece.origins for piece in summaries)
        destinations, _ = merge_labels(piece.destinations for piece in summaries)
        states = _log_states(layout, summaries, attributes, origins or ("",))
        origins = tuple(states)
    else:
        seen = [labels for piece in summaries for labels in (piece.origins, piece.destinations)]
        gap = [] if section.gap_state is None else [section.gap_state]
        origins = destinations = _states(layout, "", [*seen, gap])
        states = {"": origins}
    recodes = [
        Recode(
            _code_table(origins, piece.origins),
            _code_table(destinations, piece.destinations),
            {at: table for at, pieces in tables.items() if (table := pieces[index]) is not None},
        )
        for index, piece in enumerate(summaries)
    ]
    codebook = Codebook(states, attributes, tuple(section.exits), destinations)
    _check_names(layout, codebook)
    if section.layout in ("episodes", "events") and section.states is None:
        _refuse_censoring_codes(layout, summaries)
    return codebook, recodes


def _states(layout: Layout, variable: str, seen: Sequence[Sequence[str]]) -> tuple[str, ...]:
    section = layout.section
    if section.states is not None:
        return tuple(section.states)
    if (declared := layout.declared.get(fold(variable))) is not None:
        return tuple(dict.fromkeys([*declared, *section.exits]))
    states, _ = merge_labels(seen)
    mend, key = "Check that the right columns are named", "histories.columns"
    limits.require_within(len(states), limits.STATES, "states", mend=mend, key=key)
    unclear = [state for state in states if state in MISSING_LABELS and state not in section.exits]
    if unclear and section.missing is None:
        raise InputError(
            f"{quoted_list(unclear)} could be a state or a missing value",
            mend="List the real states under `states`",
            key="histories.states",
        )
    return states


def _log_states(
    layout: Layout,
    summaries: Sequence[PieceSummary],
    attributes: Mapping[str, Attribute],
    variables: tuple[str, ...],
) -> dict[str, tuple[str, ...]]:
    section, exits = layout.section, LabelMatcher(layout.section.exits)
    seen: dict[str, list[str]] = {fold(name): [] for name in variables}
    for piece in summaries:
        for origin, destination in piece.pairs:
            if origin >= 0 and destination >= 0:
                seen[fold(piece.origins[origin])].append(piece.destinations[destination])
    # A name such as "exit", which labels only the rows that end observation, is not a variable.
    changing = [
        name
        for name in variables
        if any(exits.find(state) is None for state in seen[fold(name)]) or len(variables) == 1
    ]
    named = {fold(name): attribute for name, attribute in attributes.items()}
    states = {}
    for name in changing or [""]:
        single = len(changing) <= 1
        first = named.get(fold(name)) or (named.get("from") if single else None)
        initial = [] if section.initial is None or not single else [section.initial]
        labels = [seen.get(fold(name), []), (first and first.labels) or (), initial, section.exits]
        states[name] = _states(layout, name, labels)
    for key in ("states", "begin_in", "initial"):
        if len(states) > 1 and getattr(section, key) is not None:
            mend = "Remove it; with several variables, list their categories under [variables]"
            raise InputError(f"`{key}` is for one variable", mend=mend, key=f"histories.{key}")
    return states


def _refuse_censoring_codes(layout: Layout, summaries: Sequence[PieceSummary]) -> None:
    """Refuse likely codes for censoring: read as states, they would end lives as death does."""
    declared = [label for labels in layout.declared.values() for label in labels]
    origins = [label for piece in summaries for label in piece.origins]
    real = {fold(label) for label in (*origins, *declared, *layout.section.exits)}
    # A log does not show which states are left, so its 0 or "none" may be a real state.
    codes = set(_ALWAYS_CENSORING if layout.is_log else CENSORING) - real
    labels = (label for piece in summaries for label in piece.destinations)
    if label := next((label for label in labels if fold(label) in codes), None):
        raise InputError(
            f"{label!r} in the column 'to' could be a state or mean censoring",
            mend=f'For censoring, set `recode = {{ to = {{ "{label}" = "" }} }}`. '
            "For a state, list it under `exits` or `states`",
            key="histories.recode",
        )


def _check_names(layout: Layout, codebook: Codebook) -> None:
    section = layout.section
    for key in ("exits", "begin_in", "gap_state", "initial"):
        value = getattr(section, key)
        names = value if isinstance(value, list) else [] if value is None else [value]
        for variable, states in codebook.states.items():
            for name, code in zip(names, codebook.codes(variable, names), strict=False):
                if code == UNKNOWN:
                    problem = f"There is no state {name!r}"
                    mend = f"Use one of {quoted_list([mask_digits(state) for state in states])}"
                    raise InputError(problem, mend=mend, key=f"histories.{key}")
