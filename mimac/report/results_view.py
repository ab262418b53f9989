"""What a chart reads from the results: the chosen rows of each table, grouped and labelled."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from mimac.report.chart import NothingToDraw, Style, printable
from mimac.report.palette import Palette, nth_style
from mimac.store.registry import TABLES
from mimac.store.results import Results

Key = dict[str, Any]
Tables = Mapping[str, pd.DataFrame]
CLOCKS = ("cohort", "period", "duration")

_STATE_COLUMNS = {
    **dict.fromkeys(("rates", "panel_rates", "fitted_rates", "lexis"), ("from", "to")),
    **dict.fromkeys(("probabilities", "occupancy", "aalen_johansen_expectancies"), ("state",)),
}
_PHRASES = {"origin": "starting in {}", "set": "set {}", "model": "model {}"}
# Their values are shown without the column's name, as are those of `_label`, which charts add.
_NO_PREFIX = ("from", "to", "state", "source", "scenario", "event", "variable", "category")


class View:
    """A run's results, or the tables or the one table that a Python function returned."""

    def __init__(
        self, source: Results | Tables | pd.DataFrame, where: Mapping[str, Any] | None = None
    ) -> None:
        self.results = source if isinstance(source, Results) else None
        self._frame = source if isinstance(source, pd.DataFrame) else None
        self._tables: Tables = source if isinstance(source, Mapping) else {}
        self.where = dict(where or {})
        self.unused = set(self.where)
        self.study: dict[str, Any] = {}
        self.min_count: int | None = None
        if self.results is not None:
            self._tables, self.study = self.results.tables, self.results.manifest["study"]
            self.min_count = self.results.manifest.get("publication", {}).get("min_count")

    def has(self, name: str) -> bool:
        """Whether there is a table of this name."""
        return name in self._tables

    def first_of(self, *names: str) -> str:
        """The first of these tables that the results have."""
        return next((name for name in names if self.has(name)), names[0])

    def table(self, name: str) -> pd.DataFrame:
        """A table's chosen rows."""
        if self._frame is None:
            if not self.has(name):
                raise NothingToDraw(f"the results have no table `{name}`")
            frame = self._tables[name]
        else:
            frame = self._frame
            lacking = [c.name for c in TABLES[name].columns if not (c.optional or c.name in frame)]
            if lacking:
                raise NothingToDraw(f"the frame lacks the column `{lacking[0]}` of `{name}`")
        all_rows = frame
        for column in self.where:
            if column in frame:
                # Labels take their colours before any is left out.
                for label in all_rows[column].unique():
                    self._rank(column, label if isinstance(label, str) else None)
                frame = frame[frame[column].isin(self.wanted(column))]
        if frame.empty:
            raise NothingToDraw(f"no row of `{name}` is left to show")
        return frame

    def wanted(self, column: str) -> list[Any]:
        """The values that `where` asks for in a column."""
        self.unused.discard(column)
        value = self.where[column]
        return list(value) if pd.api.types.is_list_like(value) else [value]

    def level(self, section: str) -> str:
        """Words for a section's intervals, such as `95% intervals`."""
        level = self.study.get(section, {}).get("level")
        return f"{100 * level:g}% intervals" if level else "intervals"

    @cached_property
    def palette(self) -> Palette:
        """The run's colours. They do not depend on the rows chosen."""
        seen: dict[str, set[str]] = {"from": set(), "to": set(), "state": set()}
        for name, columns in _STATE_COLUMNS.items():
            if self.has(name):
                for column in columns:
                    seen[column].update(self._tables[name][column].dropna().unique())
        variables, scenarios = (self.study.get(key, {}) for key in ("variables", "scenarios"))
        states, absorbing = set().union(*seen.values()), seen["to"] - seen["from"]
        return Palette(variables, states, scenarios, absorbing=absorbing)

    def groups(self, frame: pd.DataFrame, by: Sequence[str]) -> list[tuple[Key, pd.DataFrame]]:
        """The rows of each combination, in the study's order. A blank is left out of its key."""
        if not by:
            return [({}, frame)] if len(frame) else []
        groups = [
            ({c: v for c, v in zip(by, values, strict=True) if not pd.isna(v)}, rows)
            for values, rows in frame.groupby(list(by), sort=False, dropna=False, observed=True)
        ]
        return sorted(groups, key=lambda group: [self._rank(c, group[0].get(c)) for c in by])

    def sorted_by(self, frame: pd.DataFrame, column: str) -> pd.DataFrame:
        """The rows in the study's order of one column's labels."""
        return pd.concat([rows for _, rows in self.groups(frame, [column])])

    def _rank(self, column: str, value: Any) -> float:
        if value is None or (column == "origin" and value == "all"):
            return -float("inf")
        if column == "_label":
            return 0
        return self.palette.rank(column, value) if isinstance(value, str) else float(value)

    def styles(self, keys: Sequence[Key]) -> dict[str, Style]:
        """A style for each distinct series, by its name."""
        distinct = {describe(key): key for key in keys}
        if all([type(value) for value in key.values()] == [str] for key in keys):
            return {
                name: self.palette.style(*next(iter(key.items()))) for name, key in distinct.items()
            }

        def ranks(name: str) -> list[float]:
            return [self._rank(column, value) for column, value in sorted(distinct[name].items())]

        # Tables order their strata differently, and a combination must keep its colour.
        order = sorted(distinct, key=ranks)
        return {name: nth_style(order.index(name)) for name in distinct}


def strata(name: str, frame: pd.DataFrame) -> list[str]:
    """The columns of a table that the user's attributes and variables add."""
    registered = {column.name for column in TABLES[name].columns}
    return [c for c in frame.select_dtypes(exclude="number").columns if c not in registered]


def varying(frame: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    """Those of the columns that the frame has, with more than one value."""
    return [c for c in columns if c in frame and frame[c].nunique(dropna=False) > 1]


def describe(key: Key) -> str:
    """A group in words, such as `healthy → dead, sex: female`."""
    parts: list[str] = []
    for column, value in key.items():
        if column == "to" and "from" in key:
            parts[-1] += f" → {value}"
        elif not isinstance(value, str):
            parts.append(f"{value:g}" if column == "year" else f"{column} from {value:g}")
        elif column == "origin" and value == "all":
            parts.append("everyone")
        elif column in _PHRASES:
            parts.append(_PHRASES[column].format(value))
        else:
            parts.append(value if column in (*_NO_PREFIX, "_label") else f"{column}: {value}")
    return printable(", ".join(parts))
