"""How a section refers to rates that an earlier stage estimates."""

from typing import Literal, Self

from pydantic import Field, model_validator

from mimac.study.section import Label, Section


class RateReference(Section):
    """Rates that this run estimates. The text `"estimated"` stands for `{ estimate = true }`."""

    estimate: bool | str = False
    """`true` for the rates of `[estimate]`, or the name of one of its sets."""
    model: str | None = None
    """The name of a rate model."""
    process: str | None = None
    """For a multiprocess model: the name of the process."""
    panel: bool = False
    """`true` for the rates of `[panel]`."""
    origin: Label | None = Field(default=None, alias="from")
    """Use only the moves from this state."""
    destination: Label | None = Field(default=None, alias="to")
    """Use only the moves to this state."""
    outside: Literal["zero", "carry", "gompertz", "makeham"] | None = None
    """The rate outside the estimated ages: `zero`, `carry` for the rate of the nearest band, or a
    `gompertz` or `makeham` curve fitted to the nearest 30 years of age."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if [bool(self.estimate), self.model is not None, self.panel].count(True) != 1:
            raise ValueError("give exactly one of `estimate`, `model` and `panel`, or a `file`")
        if self.process is not None and self.model is None:
            raise ValueError("`process` needs `model`")
        return self
