"""Sections on the projection and its tables."""

from pydantic import Field

from mimac.study.section import Section


class Projection(Section):
    """The years to project. Runs macro."""

    start: int = Field(alias="from")
    """The projection starts on 1 January of this year."""
    stop: int = Field(alias="to")
    """It ends on 1 January of this year."""
    variables: list[str] | None = None
    """The variables that macro carries. Default: all."""
    by: list[str] | None = None
    """The variables that break down the population and event tables."""


class Indicators(Section):
    """."""


class Uncertainty(Section):
    """."""
