"""How a section names rates that an earlier stage makes."""

from typing import Literal

from pydantic import Field

from mimac.study.section import Label, Section


class RateReference(Section):
    """Rates made in this run. The text `"estimated"` stands for `{ estimate = true }`."""

    estimate: bool | str = False
    """`true` for the rates of `[estimate]`, or the name of one of its sets."""
    model: str | None = None
    """The name of a rate model."""
    process: str | None = None
    """Which process of a multiprocess model."""
    panel: bool = False
    """`true` for the rates of `[panel]`."""
    origin: Label | None = Field(default=None, alias="from")
    """Use only the moves from this state."""
    destination: Label | None = Field(default=None, alias="to")
    """Use only the moves to this state."""
    outside: Literal["zero", "carry", "gompertz", "makeham"] | None = None
    """The rule beyond the estimated ages."""
