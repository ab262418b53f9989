"""Band edges on a clock: a list, or `{ from, to, by }`."""

from itertools import pairwise
from numbers import Real
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from mimac.core.limits import BANDS
from mimac.study.section import Section


class EvenBands(Section):
    """Bands of equal width."""

    first: float = Field(alias="from")
    """The first lower edge."""
    last: float = Field(alias="to")
    """The last upper edge."""
    by: float = Field(default=1, gt=0)
    """The width in years."""


def _expand(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    bands = EvenBands.model_validate(value)
    count = (bands.last - bands.first) / bands.by
    if count > BANDS:
        raise ValueError(f"{count:,.0f} bands is past the limit of {BANDS:,}; use wider bands")
    if abs(count - round(count)) > 1e-4:
        raise ValueError("`by` must divide `to` - `from`; list the edges for uneven bands")
    width = (bands.last - bands.first) / max(round(count), 1)
    return [round(bands.first + index * width, 9) for index in range(round(count) + 1)]


def _ascending(edges: list[float]) -> list[float]:
    if not edges or any(lower >= upper for lower, upper in pairwise(edges)):
        raise ValueError("band edges must rise from first to last")
    if len(edges) > BANDS + 1:
        raise ValueError(f"there are more than {BANDS:,} bands; use wider bands")
    return edges


def _number_as_list(value: Any) -> Any:
    return [value] if isinstance(value, Real) else value


def _two_or_more(edges: list[float]) -> list[float]:
    if len(edges) < 2:
        raise ValueError("list two or more edges, the last upper edge included")
    return edges


def _whole_years(edges: list[float]) -> list[float]:
    if any(edge < 0 or edge % 1 for edge in edges):
        raise ValueError("these ages are completed years; list whole years from 0 up")
    return edges


Edges = Annotated[list[float], BeforeValidator(_expand), AfterValidator(_ascending)]
Points = Annotated[Edges, BeforeValidator(_number_as_list)]
Bands = Annotated[Edges, AfterValidator(_two_or_more)]
AgeGroups = Annotated[Edges, AfterValidator(_whole_years)]
