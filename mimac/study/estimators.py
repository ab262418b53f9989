"""Sections on non-parametric and panel estimators."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mimac.core.limits import BANDS, REPLICATES
from mimac.study.bands import Bands, Edges, Points
from mimac.study.estimation import Window
from mimac.study.section import Labels, Level, Section, require_rising
from mimac.study.source import TimedSource

Clock = Literal["age", "duration", "follow_up"]
Interval = Literal["plain", "log", "log-log"]
Years = Annotated[float, Field(ge=0, le=5000)]


class Estimator(Section):
    """The keys that every estimator has."""

    by: Labels = []
    """Attributes to stratify by."""
    variable: str | None = None
    """The variable to follow, if the histories have several changing variables."""
    level: Level = 0.95
    """The confidence level of the intervals."""


class DatedEstimator(Estimator):
    """The keys of the estimators that need the exact dates of moves."""

    window: Window | None = None
    """Use only the part of each history that is inside this observation window."""


class Curve(DatedEstimator):
    """The keys of the estimators whose curve has a step at each event."""

    clock: Clock = "age"
    """The time scale: `age`, `duration` in the state, or `follow_up` since a person's first
    episode. `from_age`, `to_age` and `at` are years on this clock."""
    from_age: Years | None = None
    """Start the curve here. By default it starts when the first person is at risk."""
    to_age: Years | None = None
    """End the curve here, and count any expected time up to here. By default it ends when the last
    person leaves."""
    at: Points | None = None
    """Report the curve at these times only, instead of at every step."""
    gaps: Literal["missing", "carry"] = "missing"
    """What to report after a time when nobody is under observation: `missing` values, or `carry` to
    continue the curve as if nothing had happened meanwhile, as R does."""

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        first, last = self.from_age or 0, self.to_age
        require_rising("age", first, last)
        if self.at and (self.at[0] < first or (last is not None and self.at[-1] > last)):
            raise ValueError("`at` must be between `from_age` and `to_age`")
        return self


class KaplanMeier(Curve):
    """The Kaplan-Meier survival curve, with its median and restricted mean."""

    origin: Labels | None = Field(default=None, alias="from")
    """The states at risk. Default: every state that is not in `to`."""
    destination: Labels | None = Field(default=None, alias="to")
    """Entering one of these states is the event, and any other exit is censoring. Default: every
    state that is not in `from` or, if neither key is given, the absorbing states."""
    interval: Interval = "log-log"
    """The scale on which the confidence interval is symmetric."""


class NelsonAalen(Curve):
    """The Nelson-Aalen cumulative hazard of each move."""

    origin: Labels | None = Field(default=None, alias="from")
    """Only the moves from these states."""
    destination: Labels | None = Field(default=None, alias="to")
    """Only the moves to these states."""
    variance: Literal["aalen", "greenwood"] = "aalen"
    """Aalen's Poisson variance, or Greenwood's binomial one."""
    ties: Literal["none", "rounded", "discrete"] = "none"
    """The correction for tied events: `rounded` treats them as happening one after another, and
    `discrete` treats time as truly discrete."""
    interval: Literal["plain", "log"] = "log"
    """The scale on which the confidence interval is symmetric."""

    @model_validator(mode="after")
    def _check_variance(self) -> Self:
        if self.ties == "discrete" and self.variance == "greenwood":
            raise ValueError('`ties = "discrete"` has a variance of its own; drop `variance`')
        return self


class AalenJohansen(Curve):
    """Aalen-Johansen transition probabilities, expected times and cumulative incidence."""

    clock: Literal["age", "follow_up"] = "age"
    """The time scale: `age`, or `follow_up` since a person's first episode. `from_age`, `to_age`
    and `at` are years on this clock."""
    landmark: bool = False
    """Use only the persons who are observed in the origin at `from_age`. This landmark estimator
    needs no Markov assumption."""
    interval: Interval = "plain"
    """The scale on which the confidence intervals of the probabilities are symmetric."""

    @model_validator(mode="after")
    def _check_landmark(self) -> Self:
        if self.landmark and self.from_age is None:
            raise ValueError("`landmark` needs `from_age`, the age of the landmark")
        return self


class Intervals(TimedSource):
    """One row per person, whose event is after `lower` and no later than `upper`, in years.

    An empty `lower` means left censoring, an empty `upper` right censoring, and equal ends an exact
    time. Current-status data have the columns `age` and `status` (1 once the event has happened)
    instead. Two columns for truncation are optional: `entry`, if a person is in the data only
    because they had not had the event by that time, and `cutoff`, if only because they had.
    """

    weight: str | None = None
    """The column of weights."""


class Turnbull(Estimator):
    """Turnbull's survival curve for an event whose time is known only to lie in an interval."""

    times: Intervals | None = None
    """A table of intervals. Without it they are taken from the panel waves of `[histories]`."""
    origin: Labels | None = Field(default=None, alias="from")
    """For histories: the states at risk. Default: every state that is not in `to`."""
    destination: Labels | None = Field(default=None, alias="to")
    """For histories: the first entry into one of these states is the event. Default: every state
    that is not in `from` or, if neither key is given, the absorbing states."""
    exact: Labels = []
    """For histories: the states whose date of entry is exact, such as death."""
    from_age: Years | None = None
    """For histories: use only the waves from this age on."""
    interval: Interval = "log-log"
    """The scale on which the confidence interval is symmetric."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        for_histories = (self.origin, self.destination, self.exact, self.from_age, self.variable)
        if self.times is not None and any(key not in (None, []) for key in for_histories):
            keys = "`from`, `to`, `exact`, `from_age` and `variable`"
            raise ValueError(f"{keys} apply to histories, not to a table of intervals")
        return self


class Panel(Estimator):
    """Maximum-likelihood rates from states that are observed only at the waves of a panel."""

    ages: Bands
    """The edges of the age bands within which rates are constant."""
    shape: Literal["free", "gompertz"] = "free"
    """`free` gives each band its own rate. `gompertz` makes the log rate linear in the bands'
    midpoints."""
    moves: dict[str, Labels] | None = None
    """For each state, the states that can follow it directly. Default: every pair that is observed
    at consecutive waves."""
    exact: Labels | None = None
    """The absorbing states whose date of entry is exact, such as death. Required if there is an
    absorbing state; write `[]` if it too is observed only at waves."""
    alive: Labels = []
    """Values of `state` that mean only that the person was alive. If deaths are recorded after the
    last wave, give each survivor such a row at the date when recording ended. Otherwise mortality
    is overestimated."""


class LongPeriod(DatedEstimator):
    """The long-period life table compared with the one-year table, and a Markov check."""

    nodes: Bands
    """The ages at which the Markov property is assumed. The table ends at the last."""
    step: float = Field(default=1, gt=0)
    """The years between the ages at which states are read. It is also the period of the one-step
    table."""
    bootstrap: int = Field(default=200, ge=0, le=REPLICATES)
    """The number of resamples of persons from which the confidence intervals are computed."""
    durations: Edges | None = None
    """The lower edges of the bands of duration for the Markov check; the last is open."""

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        if self.bootstrap == 1:
            raise ValueError("one replicate gives no interval; use 200 or so")
        steps = [(node - self.nodes[0]) / self.step for node in self.nodes]
        if any(abs(count - round(count)) > 1e-4 for count in steps):
            raise ValueError("`step` must divide the distance between the nodes")
        if steps[-1] > BANDS:
            raise ValueError(f"there are more than {BANDS:,} steps; use a longer `step`")
        return self


class Sequences(DatedEstimator):
    """The most frequent life paths, and state occupancy by age."""

    top: int = Field(default=10, ge=1, le=10_000)
    """How many paths to list in each stratum."""
    ages: Bands = [float(age) for age in range(131)]
    """The edges of the age bands for state occupancy."""
