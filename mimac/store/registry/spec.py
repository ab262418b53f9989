"""How a result table is described."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class ColumnSchema:
    """One column. A key identifies the row; `observed` counts real persons or their events."""

    name: str
    kind: Literal["text", "integer", "number"]
    meaning: str
    key: bool = False
    observed: bool = False
    optional: bool = False


@dataclass(frozen=True)
class TableSchema:
    """One file under `tables/`. Strata and variables are further key columns, of text."""

    name: str
    meaning: str
    columns: tuple[ColumnSchema, ...]


def number(
    name: str, meaning: str, *, observed: bool = False, optional: bool = False
) -> ColumnSchema:
    """A column of figures."""
    return ColumnSchema(name, "number", meaning, observed=observed, optional=optional)


def label(name: str, meaning: str, *, optional: bool = False) -> ColumnSchema:
    """A key column of text."""
    return ColumnSchema(name, "text", meaning, key=True, optional=optional)


def integer(name: str, meaning: str, *, key: bool = False, observed: bool = False) -> ColumnSchema:
    """A column of whole numbers."""
    return ColumnSchema(name, "integer", meaning, key=key, observed=observed)


def limits(what: str, prefix: str = "", note: str = "") -> tuple[ColumnSchema, ...]:
    """The two columns of an interval."""
    ends = ("lower", "upper")
    return tuple(number(prefix + end, f"The {end} {what}. {note}".strip()) for end in ends)


def band(name: str, what: str, *, optional: bool = True) -> ColumnSchema:
    """A key column of lower edges."""
    return ColumnSchema(name, "number", f"The lower edge of {what}.", key=True, optional=optional)


MOVE = (label("from", "The state left."), label("to", "The state entered."))
PERIOD, AGE = band("period", "the period"), band("age", "the age band", optional=False)
DURATION = band("duration", "the band of time since the origin was entered")
SCENARIO = label("scenario", "The scenario, if the study has any.", optional=True)
PATH_STEP = (
    integer("step", "0 for the first state observed, then 1, 2, ... for each move.", key=True),
    ColumnSchema("path", "text", "All the states of the path, in order."),
)
