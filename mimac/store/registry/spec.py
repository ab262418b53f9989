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
