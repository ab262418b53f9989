"""Sections on the projection and its tables."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from mimac.core.limits import REPLICATES
from mimac.study.bands import AgeGroups
from mimac.study.section import Labels, Level, Section

Age = Annotated[int, Field(ge=0, le=150)]


class Projection(Section):
    """The years to project. This section runs macro."""

    start: int = Field(alias="from")
    """The projection starts on 1 January of this year."""
    stop: int = Field(alias="to")
    """It ends on 1 January of this year."""
    variables: Labels | None = None
    """The variables that macro projects. Default: all."""
    by: Labels | None = None
    """The variables by which the tables of population and events are broken down. Default: all, as
    long as they have few combinations."""


class Indicators(Section):
    """Options of the yearly indicators, which every projection has."""

    by: Labels = []
    """Variables by which to break the indicators down, in addition to the figures for the whole
    population. They must be among those of `projection.by`."""
    deaths: Labels | None = None
    """The exit events that are deaths. Default: those whose names contain `death`."""
    women: dict[str, Labels] | None = None
    """The persons in the denominator of fertility rates, such as `{ sex = "f" }`. Default: of each
    variable that no event changes, the categories that can give birth."""
    expectancy_ages: list[Age] = [0, 65]
    """The ages at which to give life expectancy."""
    open_age: Age = 100
    """The age at which the last, open band of the life table begins."""
    working_ages: tuple[Age, Age] = (15, 65)
    """For the dependency ratios: the first working age, and the age at which old age begins."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        given = self.expectancy_ages if "expectancy_ages" in self.model_fields_set else []
        if max(given, default=0) > self.open_age:
            raise ValueError(
                "`expectancy_ages` has ages above `open_age`; remove them, or raise `open_age`"
            )
        if self.working_ages[0] >= self.working_ages[1]:
            raise ValueError("`working_ages` must rise, as in [15, 65]")
        if len(set(self.by)) < len(self.by):
            raise ValueError("`by` names a variable twice")
        return self


class Uncertainty(Section):
    """Prediction intervals, from running macro and micro on bootstrap draws of the rates."""

    bootstrap: int = Field(default=200, ge=2, le=REPLICATES)
    """The number of draws of the estimated rates."""
    runs: int = Field(default=2, ge=2, le=REPLICATES)
    """The number of runs of micro for each draw. Their spread gives the Monte Carlo variance."""
    micro: bool = True
    """`false` leaves micro out, even if the study has a `[simulation]`."""
    level: Level = 0.95
    """The confidence level of the intervals."""
    ages: AgeGroups = [float(age) for age in range(0, 101, 5)]
    """The lower edges, in whole years, of the age groups whose population gets intervals. The last
    group is open."""
