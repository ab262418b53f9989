"""What all sections of the study file share."""

from numbers import Integral
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


class Section(BaseModel):
    """A table of the study file. A field's docstring is its entry in the reference."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        use_attribute_docstrings=True,
        allow_inf_nan=False,
        defer_build=True,
    )


def _as_label(value: Any) -> Any:
    return str(value) if isinstance(value, Integral) and not isinstance(value, bool) else value


def as_list(value: Any) -> Any:
    """Accept a single value in place of a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def require_rising(clock: str, lower: float | None, upper: float | None) -> None:
    """Refuse a pair of keys such as `from_age` and `to_age` that leaves no time between them."""
    if lower is not None and upper is not None and upper <= lower:
        raise ValueError(f"`to_{clock}` must be above `from_{clock}`")


Label = Annotated[str, BeforeValidator(_as_label)]
Labels = Annotated[list[Label], BeforeValidator(as_list)]
Level = Annotated[float, Field(gt=0, lt=1)]
