"""Sections on rates and life tables."""

from datetime import date
from functools import partial
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, StringConstraints, model_validator

from mimac.core.limits import REPLICATES
from mimac.study.assumptions import RateTable, reference_or_table
from mimac.study.bands import Edges
from mimac.study.rate_reference import RateReference
from mimac.study.section import Label, Labels, Level, Section, as_list, require_rising
from mimac.study.source import Source

Boundary = Literal["left", "right"]

Rates = Annotated[
    RateReference | RateTable, BeforeValidator(partial(reference_or_table, RateReference))
]


class Window(Section):
    """The part of each life that is counted.

    The window opens once all the conditions for opening are met, and closes at the first condition
    for closing.
    """

    from_date: date | float | None = None
    """The window opens on this date, or at this decimal year."""
    to_date: date | float | None = None
    """It closes at the start of this date, or at this decimal year."""
    from_age: float | None = None
    """It opens at this exact age."""
    to_age: float | None = None
    """It closes at this exact age."""
    after: Labels = []
    """It opens at the person's first observed move into one of these states."""
    until: Labels = []
    """It closes at the first move inside the window into one of these states. That move is
    counted."""
    max_events: int | None = Field(default=None, ge=1)
    """It closes after this many moves inside the window. With `until`, only moves into those states
    count towards the number."""


class TallySection(Section):
    """The keys of every section that counts events and exposure."""

    ages: Edges | None = None
    """The edges of the age bands, the last upper edge included. Default: those of `[estimate]`."""
    by: Labels = []
    """Attributes to stratify by. Another changing variable may be named too, and then has the value
    that it had at the time."""
    variable: str | None = None
    """The variable whose moves are counted, if the histories have several changing variables."""
    boundary: Boundary | None = None
    """`left` gives bands [x, x+1), so an event on a birthday has the new age; `right` gives R's
    (x, x+1]. Default: that of `[estimate]`, or else `left`."""
    window: Window | None = None
    """Count only this part of each life. It applies to this section alone."""


class RateSet(TallySection):
    """A further set of rates. Other sections refer to it as `{ estimate = "NAME" }`."""

    periods: Edges | None = None
    """The edges of the periods, in decimal years."""
    durations: Edges | None = None
    """The edges of the bands of duration, the time since the origin was entered. Episodes of
    unknown duration are left out, and their number is reported."""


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
    """The kind of confidence interval: `exact` for Poisson intervals (gamma intervals if there are
    weights), or `log` for normal intervals of the log rate."""
    sets: dict[Annotated[str, StringConstraints(pattern=r"^\w[\w-]*$")], RateSet] = {}
    """Further sets of rates by name, each with its own variable, clocks and strata."""


class LifeTable(Section):
    """The multistate life table."""

    rates: Annotated[list[Rates], BeforeValidator(as_list), Field(min_length=1)] = [
        RateReference(estimate=True)
    ]
    """The rates: `"estimated"` (the default), `{ estimate = "SET" }`, `{ model = "NAME" }`, `{
    panel = true }`, a table with `age, from, to, rate`, or a list of these that each give different
    moves. Each stratum and period of the rates gets its own life table."""
    from_age: float | None = None
    """The age at which the table starts. Default: the first age of the rates."""
    to_age: float | None = None
    """The age at which it ends. If omitted, the last age band is open."""
    start: dict[Label, Annotated[float, Field(ge=0)]] = {}
    """The share or number of persons in each state at `from_age`. It gives the results whose origin
    is `all`."""
    absorbing: Labels = []
    """Further states to treat as absorbing. A state in which nobody is ever observed is absorbing
    anyway."""
    bootstrap: int = Field(default=0, ge=0, le=REPLICATES)
    """The number of replicates from which the confidence intervals are computed: resamples of
    persons, or draws of a model's coefficients."""
    level: Level = 0.95
    """The confidence level of the intervals."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        require_rising("age", self.from_age, self.to_age)
        if self.start and not any(self.start.values()):
            raise ValueError("`start` must give some state a share above zero")
        if self.bootstrap == 1:
            raise ValueError("one replicate gives no interval; use 1000 or so")
        return self


class Actuarial(TallySection):
    """The actuarial life table: from the histories' risk sets, from `counts` or from `rates`."""

    ages: Edges | None = None
    """For histories: the edges of the intervals (default: those of `[estimate]`). For `counts` or
    `rates`: the ages to which the table is abridged."""
    counts: Source | None = None
    """A table with `age, events` and either `exposure` or `at_start, censored`; optionally
    `cause`, `period` and `a`. Other columns are strata."""
    rates: Rates | None = None
    """A table with `age, rate` and optionally `cause`, `period`, `a` and strata; or
    `"estimated"`, `{ estimate = "SET" }`, `{ model = "NAME" }` or `{ panel = true }`."""
    origin: Labels = Field(default=[], alias="from")
    """The states at risk. Default: every state that is not in `to`."""
    destination: Labels = Field(default=[], alias="to")
    """The states that are the causes of exit. Default: those in which nobody is ever observed or,
    if `from` is given, all other states."""
    clock: Literal["age", "duration"] = "age"
    """For histories: the time scale of the intervals. `duration` is the time since the origin was
    entered."""
    censoring: Literal["start", "middle", "end"] = "middle"
    """Where in its interval a censored observation is assumed to end."""
    form: Literal["linear", "exponential"] = "linear"
    """The assumption within an interval. `linear`: exits happen on average at the fraction `a` of
    it. `exponential`: the rate is constant."""
    a: Annotated[list[Annotated[float, Field(gt=0, lt=1)]], BeforeValidator(as_list)] = []
    """Chiang's a for the first intervals: the fraction of the interval lived by those who leave in
    it. The other intervals have 0.5."""
    from_age: float | None = None
    """The edge at which the table starts. Default: the first."""
    to_age: float | None = None
    """The edge at which it ends. If omitted, the last interval is open."""
    cohorts: Edges | None = None
    """The edges of birth cohorts, each of which gets a table. With `counts` or `rates` by period, a
    cohort follows its diagonal through ages and periods until the periods end."""
    deleted: Labels = []
    """Causes to delete. For each of them, a life table without that cause is made."""
    radix: float = Field(default=100_000, gt=0)
    """The number of survivors at the first age."""
    level: Level = 0.95
    """The confidence level of the intervals."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        require_rising("age", self.from_age, self.to_age)
        given = self.model_fields_set
        if self.counts and self.rates:
            raise ValueError("give `counts` or `rates`, not both")
        unused = given & {"by", "variable", "boundary", "window", "clock"}
        unused |= given & {"censoring"} if self.rates else set()
        if (self.counts or self.rates) and unused:
            raise ValueError(f"`{min(unused)}` has no effect with `counts` or `rates`; remove it")
        if self.counts and (self.origin or self.destination):
            raise ValueError("`from` and `to` have no effect with `counts`; remove them")
        if self.a and self.form == "exponential":
            raise ValueError("the exponential form fixes `a`; remove one of the two keys")
        return self


class Lexis(TallySection):
    """Events and exposure in the cells of a Lexis diagram, and age-standardised comparisons."""

    plan: Literal["period-age", "cohort-age", "period-cohort", "triangles"] = "period-age"
    """The observation plan, which is the shape of the cells. Every plan covers the same ages and
    periods."""
    periods: Edges | None = None
    """The edges of the periods. Default: those of `[estimate]`."""
    cohorts: Edges | None = None
    """The edges of the birth cohorts. Default: all cohorts, in bands as wide as the narrowest
    period."""
    origin: Labels = Field(default=[], alias="from")
    """The states at risk in the comparisons. Default: every state that is not in `to`."""
    destination: Labels = Field(default=[], alias="to")
    """The comparisons count moves into these states. Default: those in which nobody is ever
    observed or, if `from` is given, all other states."""
    reference: RateTable | None = None
    """Reference rates by `age`, and optionally by `period` and attributes. They give expected
    counts and standardised ratios."""
    standard: Source | None = None
    """A standard population with `age, count`, for directly standardised rates."""
    compare: str | None = None
    """An attribute whose categories get Mantel-Haenszel rate ratios, within the cells of age,
    period and `by`."""
    baseline: Label | None = None
    """The category of `compare` with which the others are compared. Default: the first."""
    level: Level = 0.95
    """The confidence level of the intervals."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        compares = self.reference or self.standard or self.compare
        if (self.origin or self.destination) and not compares:
            raise ValueError("`from` and `to` need `reference`, `standard` or `compare`")
        if self.baseline is not None and self.compare is None:
            raise ValueError("`baseline` needs `compare`")
        if self.cohorts and self.plan == "period-age":
            raise ValueError("the period-age plan has no cohorts; choose another `plan`")
        return self
