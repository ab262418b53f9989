"""Strata: their codes, their labels in result tables, and warnings that name them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from mimac.core.errors import InputError, warn
from mimac.core.limits import CATEGORIES, require_within
from mimac.core.sentences import Confidential, Count, Sentence, render_sentence
from mimac.histories.episodes import CodedColumn

Columns = dict[str, Any]
Warn = Callable[..., None]
"""`StratumWarnings.add` for one stratum: it takes the problem, and optionally its place."""

MAX_NAMED = 5
NOBODY_AT_RISK = "nobody is at risk, so the estimates are missing"


@dataclass(frozen=True)
class Strata:
    """Every combination of some attributes' categories, numbered with the last changing fastest."""

    labels: Mapping[str, tuple[str, ...]]

    @classmethod
    def from_labels(cls, by: Sequence[str], labels: Callable[[str], tuple[str, ...]]) -> Strata:
        """The strata of the attributes `by`, whose categories `labels` gives."""
        strata = cls({name: labels(name) for name in by})
        for name, categories in strata.labels.items():
            if not categories:
                raise InputError(f"The column {name!r} is empty", mend="Take it out", key="by")
        require_within(len(strata), CATEGORIES, "strata", mend="Use fewer attributes", key="by")
        return strata

    @property
    def shape(self) -> tuple[int, ...]:
        """How many categories each attribute has."""
        return tuple(len(categories) for categories in self.labels.values())

    def __len__(self) -> int:
        return math.prod(self.shape)

    def codes(self, attributes: Mapping[str, CodedColumn], rows: int) -> np.ndarray:
        """Each row's stratum, or -1 where it lacks an attribute."""
        stratum, lacking = np.zeros(rows, np.int32), np.zeros(rows, bool)
        for name, categories in self.labels.items():
            stratum = stratum * len(categories) + attributes[name].codes
            lacking |= attributes[name].codes < 0
        stratum[lacking] = -1
        return stratum

    def name(self, stratum: int) -> str:
        """A stratum in words; empty where there are no strata."""
        places = zip(self.labels.items(), np.unravel_index(stratum, self.shape), strict=True)
        return ", ".join(f"{name} = {categories[code]}" for (name, categories), code in places)

    def table(self, parts: Iterable[tuple[int, Columns]]) -> pd.DataFrame:
        """Join the strata's columns into one table, with the attributes first."""
        strata, columns = zip(*parts, strict=True)
        sizes = [max(len(x) for x in part.values() if np.ndim(x)) for part in columns]
        table: Columns = {}
        for axis, (name, categories) in enumerate(self.labels.items()):
            if name in columns[0]:
                mend = "Rename the attribute with `columns`"
                raise InputError(f"The results already have a column {name!r}", mend=mend, key="by")
            codes = np.unravel_index(strata, self.shape)[axis].astype(np.int16)
            table[name] = labelled(np.repeat(codes, sizes), categories)
        for name in columns[0]:
            table[name] = _joined([part[name] for part in columns], sizes)
        return pd.DataFrame(table, copy=False)


def _joined(parts: list[Any], sizes: list[int]) -> Any:
    """One column from its parts, of which some may be single values."""
    if isinstance(parts[0], pd.Categorical):
        codes = np.concatenate([part.codes for part in parts])
        return pd.Categorical.from_codes(codes, dtype=parts[0].dtype, validate=False)
    pairs = zip(parts, sizes, strict=True)
    filled = [part if np.ndim(part) else np.full(size, part) for part, size in pairs]
    return filled[0] if len(filled) == 1 else np.concatenate(filled)


def labelled(codes: Any, labels: tuple[str, ...]) -> pd.Categorical:
    """Codes as a column of text that takes little memory."""
    return pd.Categorical.from_codes(codes, dtype=_categories(labels), validate=False)


@lru_cache(maxsize=32)
def _categories(labels: tuple[str, ...]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(list(labels))


def rows_by_group(group: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each group that occurs, except -1, with its rows in their order."""
    order = np.argsort(group, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        if len(rows) and group[rows[0]] >= 0:
            yield int(group[rows[0]]), rows


@dataclass
class StratumWarnings:
    """Warnings about strata, collected until the end so that each is issued once."""

    title: str
    strata: Strata
    places_by_problem: dict[str, dict[str, bool]] = field(default_factory=dict)
    """For each place, whether it is confidential."""

    def add(self, stratum: int, problem: str, detail: str | Confidential = "") -> None:
        """Record a problem in a stratum. `detail` narrows down the place."""
        place = ", ".join(filter(None, [self.strata.name(stratum), render_sentence(detail, None)]))
        self.places_by_problem.setdefault(problem, {})[place] = isinstance(detail, Confidential)

    def left_out(self, count: int, what: str) -> None:
        """Record rows that were not used."""
        if count:
            self.places_by_problem[Sentence(Count(count), f" {what} are left out")] = {}

    def emit(self) -> None:
        """Warn of everything recorded."""
        for problem, confidential in self.places_by_problem.items():
            places = [place for place in confidential if place]
            more = f"; and {len(places) - MAX_NAMED:,} more" if len(places) > MAX_NAMED else ""
            where = f" ({'; '.join(places[:MAX_NAMED])}{more})" if places else ""
            shown = Confidential(where) if any(confidential.values()) else where
            warn(Sentence(f"{self.title}: ", problem, shown, "."))


def with_subject(add: Warn, subject: str) -> Warn:
    """The same function, which names `subject` before each place."""
    return lambda problem, place=None: add(
        problem, Confidential(f"{subject} at {place.text}") if place else subject
    )
