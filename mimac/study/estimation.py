"""Sections on rates and life tables."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StringConstraints, ValidationInfo, model_validator

from mimac.core.limits import REPLICATES
from mimac.study.assumptions import RateTable, reference_or_table
from mimac.study.bands import Edges
from mimac.study.rate_reference import RateReference
from mimac.study.section import Label, Labels, Level, Section, as_list, require_rising
from mimac.study.source import Source

Boundary = Literal["left", "right"]


def _as_rates(value: Any, info: ValidationInfo) -> Any:
    return reference_or_table(RateReference, value, info)


Rates = Annotated[RateReference | RateTable, BeforeValidator(_as_rates)]


class Window(Section):
    """The part of each life that counts. It opens at the last of its openings, and closes at
    the first of its closings."""

    from_date: date | float | None = None
    """Opens on this date, or at this decimal year."""
    to_date: date | float | None = None
    """Closes at the start of this date, or at this decimal year."""
    from_age: float | None = None
    """Opens at this exact age."""
    to_age: float | None = None
    """Closes at this exact age."""
    after: Labels = []
    """Opens at the person's first observed move into one of these states."""
    until: Labels = []
    """Closes with the first move, inside the window, into one of these states. That move counts."""
    max_events: int | None = Field(default=None, ge=1)
    """Closes with this many moves inside the window; with `until`, this many such moves."""


class Tallied(Section):
    """What the sections that tally episodes share."""

    ages: Edges | None = None
    """The edges of the age bands, the last upper edge included. Default: those of `[estimate]`."""
    by: Labels = []
    """Attributes to stratify on, or other variables as they stood at the time."""
    variable: str | None = None
    """Whose moves to count, where the histories hold several changing variables."""
    boundary: Boundary | None = None
    """`left` gives bands [x, x+1), so an event on a birthday has the new age; `right` gives R's
    (x, x+1]. Default: that of `[estimate]`, or else `left`."""
    window: Window | None = None
    """Count only this part of each life. It applies to this section alone."""


class RateSet(Tallied):
    """A further set of rates, which others name as `{ estimate = "NAME" }`."""

    periods: Edges | None = None
    """The edges of the periods, in decimal years."""
    durations: Edges | None = None
    """The edges of the time since the origin was entered. Episodes that do not know it are left
    out, and counted."""


class Estimate(RateSet):
    """Occurrence-exposure rates from the histories."""

    ages: Edges
    """The edges of the age bands, the last upper edge included."""
    boundary: Boundary = "left"
    """`left` gives bands [x, x+1), so an event on a birthday has the new age; `right` gives R's
    (x, x+1]."""
    level: Level = 0.95
    """The confidence level of the intervals."""
    interval: Literal["exact", "log"] = "exact"
    """`exact` Poisson intervals (gamma intervals under weights), or normal on the `log` scale."""
    sets: dict[Annotated[str, StringConstraints(pattern=r"^\w[\w-]*$")], RateSet] = {}
    """Further sets of rates by name, each with its own variable, clocks and strata."""


class LifeTable(Section):
    """The multistate life table."""

    rates: Annotated[list[Rates], BeforeValidator(as_list), Field(min_length=1)] = [
        RateReference(estimate=True)
    ]
    """`"estimated"` (the default), `{ estimate = "SET" }`, `{ model = "NAME" }`,
    `{ panel = true }`, a table with `age, from, to, rate`, or a list whose members give
    different moves. Their strata and periods each get a table."""
    from_age: float | None = None
    """The age at which the table starts. Default: the first age of the rates."""
    to_age: float | None = None
    """The age at which it ends. Omitted: the last age band is open."""
    start: dict[Label, Annotated[float, Field(ge=0)]] = {}
    """The shares, or numbers, in each state at `from_age`, for the figures with origin `all`."""
    absorbing: Labels = []
    """States that end a life in the table, besides those in which nobody is ever seen."""
    bootstrap: int = Field(default=0, ge=0, le=REPLICATES)
    """The number of replicates behind the intervals: resamples of persons, or a model's draws."""
    level: Level = 0.95
    """The confidence level of the intervals."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        require_rising("age", self.from_age, self.to_age)
        if self.start and not any(self.start.values()):
            raise ValueError("`start` must give some state a share above zero")
        if self.bootstrap == 1:
            raise ValueError("one replicate gives no interval; use 1000 or so")
        return self


class Actuarial(Tallied):
    """The actuarial life table: from the histories' risk sets, from `counts` or from `rates`."""

    ages: Edges | None = None
    """From histories: the edges of the intervals (default: those of `[estimate]`). From `counts`
    or `rates`: the ages to which the table is abridged."""
    counts: Source | None = None
    """A table with `age, events` and either `exposure` or `at_start, censored`; optionally
    `cause`, `period` and `a`. Other columns are strata."""
    rates: Rates | None = None
    """A table with `age, rate` and optionally `cause`, `period`, `a` and strata; or
    `"estimated"`, `{ estimate = "SET" }`, `{ model = "NAME" }` or `{ panel = true }`."""
    origin: Labels = Field(default=[], alias="from")
    """The states at risk. Default: all but those of `to`."""
    destination: Labels = Field(default=[], alias="to")
    """The states that are the causes of exit. Default: those in which nobody is ever seen, or
    with `from`, all others."""
    clock: Literal["age", "duration"] = "age"
    """From histories: what the intervals measure. `duration` runs from entry into the origin."""
    censoring: Literal["start", "middle", "end"] = "middle"
    """Where in its interval a censored observation is taken to end."""
    form: Literal["linear", "exponential"] = "linear"
    """Within an interval: exits fall at the fraction `a` on average, or the rate is constant."""
    a: Annotated[list[Annotated[float, Field(gt=0, lt=1)]], BeforeValidator(as_list)] = []
    """Chiang's a for the first intervals: the fraction lived by those who leave. The rest: 0.5."""
    from_age: float | None = None
    """The edge at which the table starts. Default: the first."""
    to_age: float | None = None
    """The edge at which it ends. Omitted: the last interval is open."""
    cohorts: Edges | None = None
    """The edges of birth cohorts, each of which gets a table. From `counts` or `rates` by period,
    a cohort follows its diagonal as far as the periods reach."""
    deleted: Labels = []
    """Causes for each of which a table without that cause is made."""
    radix: float = Field(default=100_000, gt=0)
    """The survivors at the first age."""
    level: Level = 0.95
    """The confidence level of the intervals."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        require_rising("age", self.from_age, self.to_age)
        given = self.model_fields_set
        if self.counts and self.rates:
            raise ValueError("give `counts` or `rates`, not both")
        idle = given & {"by", "variable", "boundary", "window", "clock"}
        idle |= given & {"censoring"} if self.rates else set()
        if (self.counts or self.rates) and idle:
            raise ValueError(f"`{min(idle)}` has no effect beside `counts` or `rates`; remove it")
        if self.counts and (self.origin or self.destination):
            raise ValueError("`from` and `to` have no effect beside `counts`; remove them")
        if self.a and self.form == "exponential":
            raise ValueError("the exponential form fixes `a`; remove one of the two keys")
        return self


class Lexis(Tallied):
    """Tallies in a Lexis observation plan, and comparisons standardised by age."""

    plan: Literal["period-age", "cohort-age", "period-cohort", "triangles"] = "period-age"
    """The shape of the cells. Every plan covers the same ages and periods."""
    periods: Edges | None = None
    """The edges of the periods. Default: those of `[estimate]`."""
    cohorts: Edges | None = None
    """The edges of the birth cohorts. Default: all, as wide as the narrowest period."""
    origin: Labels = Field(default=[], alias="from")
    """The states at risk in the comparisons. Default: all but those of `to`."""
    destination: Labels = Field(default=[], alias="to")
    """The moves that the comparisons count. Default: into states in which nobody is ever seen,
    or with `from`, into all others."""
    reference: RateTable | None = None
    """Rates by `age`, and optionally `period` and attributes, for expected counts and
    standardised ratios."""
    standard: Source | None = None
    """A standard population with `age, count`, for directly standardised rates."""
    compare: str | None = None
    """An attribute whose categories get Mantel-Haenszel rate ratios, within the cells of age,
    period and `by`."""
    baseline: Label | None = None
    """The category of `compare` that the others are set against. Default: the first."""
    level: Level = 0.95
    """The confidence level of the intervals."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        compares = self.reference or self.standard or self.compare
        if (self.origin or self.destination) and not compares:
            raise ValueError("`from` and `to` need `reference`, `standard` or `compare`")
        if self.baseline is not None and self.compare is None:
            raise ValueError("`baseline` needs `compare`")
        if self.cohorts and self.plan == "period-age":
            raise ValueError("the period-age plan has no cohorts; choose another `plan`")
        return self
