"""Sections that define the projection model."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from mimac.study.rate_reference import RateReference
from mimac.study.section import Label, Labels, Section, require_rising
from mimac.study.source import DatedSource, Source

Outside = Literal["zero", "carry"]


class RateTable(Source):
    """A table of rates. A rate depends on exactly the columns that the table has."""

    per: float = Field(default=1, gt=0)
    """The table's figures are per this many persons, such as 1000."""
    probabilities: Literal["year", "band"] | None = None
    """The figures are probabilities: of the event within a `year`, or within the age `band`."""
    outside: Outside | None = None
    """The rule beyond the table's ages. With `zero`, a last band given as a plain number is
    as wide as the one before it."""
    outside_periods: Outside | None = None
    """The same rule beyond the table's years."""
    borrow: bool = False
    """Give a row whose figure is missing the rate of the age before, with a warning."""


class EstimatedRates(RateReference):
    """Rates made in this run, as an event uses them."""

    variable: str | None = None
    """The variable whose categories are the histories' states, where several would fit."""


def reference_or_table(reference: type[RateReference], value: Any, info: ValidationInfo) -> Any:
    """Choose the form of some rates, so that a misspelt key is not reported once for each form."""
    if isinstance(value, reference):
        return value
    if isinstance(value, str) and value == "estimated":
        return reference(estimate=True)
    if isinstance(value, dict) and "file" not in value:
        return reference.model_validate(value)
    return RateTable.model_validate(value, context=info.context)


def _as_rates(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return reference_or_table(EstimatedRates, value, info)
    if not 0 <= value < math.inf:
        raise ValueError("a rate is a finite number of 0 or more")
    return float(value)


RateSource = Annotated[float | RateTable | EstimatedRates, BeforeValidator(_as_rates)]


class PeopleSource(Source):
    """A table of persons or of groups."""

    fixed: dict[str, Label] = Field(default={}, alias="set")
    """Everybody's category of each variable that the file has no column for."""
    add_over: Labels = []
    """Columns of a file of groups that are not variables. Their rows are added together."""


class Population(PeopleSource, DatedSource):
    """Those present at the start: persons, with a `birth`, or groups, with an `age`."""

    on_fault: Literal["stop", "drop"] = "stop"
    """Stop with a list of all the faulty rows, or drop them and list them in `faulty_rows.csv`."""
    repairs: list[Literal["last_day"]] = []
    """`last_day` moves a date such as 30 February to the last day of its month."""


class Immigration(Population):
    """Those who arrive, on a `date` or in a `period`. A group's count is per year."""

    outside_periods: Outside | None = None
    """The rule beyond the years of a table of groups."""


class NetMigration(PeopleSource):
    """Arrivals less departures per year, by `age` and optionally by `period`."""

    outside_periods: Outside | None = None
    """The rule beyond the years of the table."""


class ChildSection(Section):
    """The state of a newborn. Each variable is inherited, set or drawn."""

    inherit: Labels = []
    """Variables copied from the mother."""
    fixed: dict[str, Label] = Field(default={}, alias="set")
    """Variables in which all newborns are alike, each with its category."""
    draw: Source | None = None
    """A table with a `share` for each combination of the other variables. Shares may differ by
    the inherited variables, and by any of the mother's, in columns named `mother_VARIABLE`."""


class EventSection(Section):
    """One thing that can happen to a person."""

    exit: bool = False
    """The person leaves the population."""
    changes: str | None = None
    """The variable that the event changes."""
    to: Label | None = None
    """The new category, where the rates have no `to` column."""
    sets: dict[str, Label | dict[str, Label]] = Field(default={}, alias="set")
    """Further variables that it sets: to a category, or by a table of old = new."""
    child: ChildSection | None = None
    """A child is born."""
    when: dict[str, Labels] = {}
    """Who is at risk: the allowed categories of some variables. Default: everybody."""
    rates: RateSource | None = None
    """A table, a number, `"estimated"`, or a reference to rates made in this run."""
    macro_rates: RateSource | None = None
    """Coarser rates for macro, on the variables that it carries and with no duration."""
    duration_of: str | None = None
    """The variable whose clock `duration` reads. Default: the changed variable."""
    at_age: float | None = Field(default=None, gt=0)
    """The event happens at this exact age. `rates` then gives its probability; default 1."""
    two_sex: str | None = None
    """A variable with two categories, such as sex, in which the yearly counts must agree."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if not (self.exit or self.changes or self.sets or self.child):
            raise ValueError("the event does nothing; give `exit`, `changes`, `set` or `child`")
        if self.exit and (self.changes or self.sets):
            raise ValueError(
                "one who exits cannot also change; drop `exit`, or `changes` and `set`"
            )
        if self.to is not None and self.changes is None:
            raise ValueError("`to` is a category of the changed variable; add `changes`")
        if self.rates is None and self.at_age is None:
            raise ValueError("the event needs `rates`, or an `at_age`")
        if self.two_sex and self.at_age is not None:
            raise ValueError("`two_sex` adjusts rates, so it cannot go with `at_age`")
        return self


class Adjustment(Section):
    """Multiplies rates, or the numbers of migrants, for some ages, years or groups."""

    events: Labels = Field(min_length=1)
    """Names of events, `immigration` or `net_migration`."""
    factor: float | None = Field(default=None, ge=0)
    """The multiplier from `from_year` until `to_year`."""
    trend: float | None = Field(default=None, gt=-1)
    """The yearly change, such as -0.01. The multiplier is 1 in `from_year`, compounds each
    1 January, and keeps the level that it reaches in `to_year`."""
    from_age: float | None = Field(default=None, ge=0)
    """The exact age at which it begins to apply."""
    to_age: float | None = Field(default=None, gt=0)
    """The exact age at which it ceases to."""
    from_year: int | None = None
    """It begins on 1 January of this year. Default: the projection's start."""
    to_year: int | None = None
    """It ends on 1 January of this year. Default: the projection's end."""
    when: dict[str, Labels] = {}
    """The groups to which it applies. Default: all."""
    to: Labels = []
    """The destinations to which it applies, for a change. Default: all."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if (self.factor is None) == (self.trend is None):
            raise ValueError("give either `factor` or `trend`; two adjustments can give both")
        require_rising("age", self.from_age, self.to_age)
        require_rising("year", self.from_year, self.to_year)
        return self


class ScenarioSection(Section):
    """How a scenario differs from the baseline."""

    rates: dict[str, RateSource] = {}
    """Events whose rates are replaced, each with its new ones."""
    macro_rates: dict[str, RateSource] = {}
    """The same for macro's coarser rates."""
    draw: dict[str, Source] = {}
    """Events whose child is drawn from another table, each with that table."""
    population: Population | None = None
    """Replaces `[population]`."""
    immigration: Immigration | None = None
    """Replaces `[immigration]`."""
    net_migration: NetMigration | None = None
    """Replaces `[net_migration]`."""
    adjust: list[Adjustment] = []
    """Multipliers, applied after any replacement. Where they overlap, they multiply."""
