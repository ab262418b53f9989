"""Sections that define the projection model."""

import math
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from mimac.study.rate_reference import RateReference
from mimac.study.section import Label, Labels, Section, require_rising
from mimac.study.source import DatedSource, Source

Outside = Literal["zero", "carry"]


class RateTable(Source):
    """A table of rates. A rate depends on exactly the columns that the table has."""

    per: float = Field(default=1, gt=0)
    """The number of persons that the figures are per: 1000 for rates per thousand."""
    probabilities: Literal["year", "band"] | None = None
    """Says that the figures are probabilities instead of rates: of having the event within a
    `year`, or within the row's age `band`."""
    outside: Outside | None = None
    """The rate at ages that the table does not cover: `zero`, or `carry` for the rate of the
    nearest band. With `zero`, a last band given as a plain number is as wide as the one before
    it."""
    outside_periods: Outside | None = None
    """The rate in years that the table does not cover: `zero`, or `carry` for the rate of the
    nearest period."""
    borrow: bool = False
    """If a row's figure is missing, use the rate of the previous age, with a warning."""


class EstimatedRates(RateReference):
    """Rates that this run estimates, used as the rates of an event."""

    variable: str | None = None
    """The variable whose categories are the states in the histories. Needed only if several
    variables would fit."""


def reference_or_table(reference: type[RateReference], value: Any, info: ValidationInfo) -> Any:
    """Decide whether rates are a reference or a table, so a misspelt key is reported once."""
    if isinstance(value, reference):
        return value
    if isinstance(value, str) and value == "estimated":
        return reference(estimate=True)
    if isinstance(value, dict) and "file" not in value:
        return reference.model_validate(value)
    return RateTable.model_validate(value, context=info.context)


def _as_rates(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, bool) or not isinstance(value, Real):
        return reference_or_table(EstimatedRates, value, info)
    if not 0 <= float(value) < math.inf:
        raise ValueError("a rate is a finite number of 0 or more")
    return float(value)


RateSource = Annotated[float | RateTable | EstimatedRates, BeforeValidator(_as_rates)]


class PeopleSource(Source):
    """A table of persons or of groups."""

    fixed: dict[str, Label] = Field(default={}, alias="set")
    """For variables that have no column in the file: the category that everybody has."""
    add_over: Labels = []
    """In a file of groups: columns that are not variables of the model. Rows that differ only in
    these columns are added together."""


class Population(PeopleSource, DatedSource):
    """The population at the start: one row per person, with `birth`, or per group, with `age`."""

    on_fault: Literal["stop", "drop"] = "stop"
    """What to do about faulty rows: `stop` with a list of all of them, or `drop` them and list them
    in `faulty_rows.csv`."""
    repairs: list[Literal["last_day"]] = []
    """`last_day` moves a date such as 30 February to the last day of its month."""


class Immigration(Population):
    """Immigrants, who arrive on a `date` or during a `period`. A group's count is per year."""

    outside_periods: Outside | None = None
    """For a table of groups, the counts in years that it does not cover: `zero`, or `carry` for
    those of the nearest period."""


class NetMigration(PeopleSource):
    """Arrivals minus departures per year, by `age` and optionally by `period`."""

    outside_periods: Outside | None = None
    """The counts in years that the table does not cover: `zero`, or `carry` for those of the
    nearest period."""


class ChildSection(Section):
    """The state of a newborn. Each variable is inherited, set or drawn."""

    inherit: Labels = []
    """Variables copied from the mother."""
    fixed: dict[str, Label] = Field(default={}, alias="set")
    """Variables that are the same for all newborns, each with its category."""
    draw: Source | None = None
    """A table from which the remaining variables are drawn, with a `share` for each combination of
    their categories. Shares may differ by the inherited variables, and by any variable of the
    mother, in a column named `mother_VARIABLE`."""


class EventSection(Section):
    """One thing that can happen to a person."""

    exit: bool = False
    """If true, the person leaves the population, as by death or emigration."""
    changes: str | None = None
    """The variable that the event changes."""
    to: Label | None = None
    """The new category of that variable, if the rates have no column `to`."""
    sets: dict[str, Label | dict[str, Label]] = Field(default={}, alias="set")
    """Other variables that the event sets. Give each its new category, or a table of the form `{
    old = "new" }`."""
    child: ChildSection | None = None
    """Makes the event a birth, and gives the child's state."""
    when: dict[str, Labels] = {}
    """Who is at risk: the allowed categories of some variables. Default: everybody."""
    rates: RateSource | None = None
    """The event's rates: a table, a number, `"estimated"`, or a reference to rates that this run
    estimates."""
    macro_rates: RateSource | None = None
    """Coarser rates for macro. They may depend only on the variables that macro projects, and not
    on duration."""
    duration_of: str | None = None
    """For rates by `duration`: the variable since whose last change it is measured. Default: the
    variable that the event changes."""
    at_age: float | None = Field(default=None, gt=0)
    """The event happens at this exact age. `rates` then gives its probability; default 1."""
    two_sex: str | None = None
    """A variable with two categories, such as sex. The rates are adjusted so that both categories
    have the same number of events each year."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if not (self.exit or self.changes or self.sets or self.child):
            raise ValueError("the event does nothing; give `exit`, `changes`, `set` or `child`")
        if self.exit and (self.changes or self.sets):
            raise ValueError(
                "an exit cannot also change variables; remove `exit`, or `changes` and `set`"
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
    """What to adjust: names of events, `immigration` or `net_migration`."""
    factor: float | None = Field(default=None, ge=0)
    """The multiplier from `from_year` until `to_year`."""
    trend: float | None = Field(default=None, gt=-1)
    """The relative change per year, such as -0.01. The multiplier is 1 in `from_year`, compounds on
    each 1 January, and then stays at the level that it reaches in `to_year`."""
    from_age: float | None = Field(default=None, ge=0)
    """The exact age from which the adjustment applies."""
    to_age: float | None = Field(default=None, gt=0)
    """The exact age at which it stops applying."""
    from_year: int | None = None
    """It begins on 1 January of this year. Default: the projection's start."""
    to_year: int | None = None
    """It ends on 1 January of this year. Default: the projection's end."""
    when: dict[str, Labels] = {}
    """The categories of some variables to which it applies. Default: everybody."""
    to: Labels = []
    """For an event that changes a variable: the destinations to which it applies. Default: all."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if (self.factor is None) == (self.trend is None):
            raise ValueError("give either `factor` or `trend`; two adjustments can give both")
        require_rising("age", self.from_age, self.to_age)
        require_rising("year", self.from_year, self.to_year)
        return self


class ScenarioSection(Section):
    """How a scenario differs from the baseline."""

    rates: dict[str, RateSource] = {}
    """New rates, by the name of the event."""
    macro_rates: dict[str, RateSource] = {}
    """New `macro_rates`, by the name of the event."""
    draw: dict[str, Source] = {}
    """New tables from which to draw the child's state, by the name of the birth event."""
    population: Population | None = None
    """Replaces `[population]`."""
    immigration: Immigration | None = None
    """Replaces `[immigration]`."""
    net_migration: NetMigration | None = None
    """Replaces `[net_migration]`."""
    adjust: list[Adjustment] = []
    """Adjustments, which are applied after any replacement. Where several apply, their multipliers
    are multiplied together."""
