"""How a result table is described."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Column:
    """One column. A key identifies the row; `observed` counts real persons or their events."""

    name: str
    kind: Literal["text", "integer", "number"]
    meaning: str
    key: bool = False
    observed: bool = False
    optional: bool = False


@dataclass(frozen=True)
class Table:
    """One file under `tables/`. Strata and variables are further key columns, of text."""

    name: str
    meaning: str
    columns: tuple[Column, ...]


def number(name: str, meaning: str, *, observed: bool = False, optional: bool = False) -> Column:
    """A column of figures."""
    return Column(name, "number", meaning, observed=observed, optional=optional)


def label(name: str, meaning: str, *, optional: bool = False) -> Column:
    """A key column of text."""
    return Column(name, "text", meaning, key=True, optional=optional)


def band(name: str, of: str, *, optional: bool = True) -> Column:
    """A key column of lower edges."""
    return Column(name, "number", f"The lower edge of {of}.", key=True, optional=optional)


MOVE = (label("from", "The state left."), label("to", "The state entered."))
PERIOD, AGE = band("period", "the period"), band("age", "the age band", optional=False)
DURATION = band("duration", "the band of time since the origin was entered")
SCENARIO = label("scenario", "The scenario, where the study has any.", optional=True)
