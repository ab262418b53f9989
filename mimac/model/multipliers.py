"""A scenario's multipliers, on rates and on the numbers of immigrants."""

from dataclasses import dataclass, replace

import numpy as np

from mimac.core.arrays import Floats, Mask
from mimac.core.errors import InputError
from mimac.model.event_scope import EventScope
from mimac.model.extent import Extent
from mimac.model.model import Departures, Rates
from mimac.model.people import People
from mimac.model.rate_arithmetic import multiply
from mimac.model.state_space import Condition, StateSpace, meets
from mimac.study.assumptions import Adjustment


@dataclass(frozen=True)
class Multiplier:
    """An adjustment, checked and integer-coded."""

    key: str
    events: tuple[str, ...]
    when: Condition
    to: tuple[str, ...]
    from_age: float
    to_age: float
    start: int
    yearly: Floats
    """The multiplier in each year of the projection."""

    def check(self, event: str, scope: EventScope | None) -> None:
        """Refuse a multiplier that cannot apply to the event. Migration has no `scope`."""
        if self.to:
            if scope is None or scope.changes is None:
                problem = f"`{event}` changes no variable, so it has no destinations"
                raise InputError(problem, mend="Drop this key", key=f"{self.key}.to")
            for category in self.to:
                scope.space.code(scope.changes, category, f"{self.key}.to")
        if scope is None:
            return
        names = scope.space.ordered(self.when)
        reached = scope.at_risk(names) & meets(self.when, scope.space.grid(names))
        age_applies = scope.at_age is None or self.from_age <= scope.at_age < self.to_age
        if not (reached.any() and age_applies):
            problem = f"Nobody in these groups and ages is at risk of `{event}`"
            raise InputError(problem, mend="Change them, or take the event out", key=self.key)

    def fits(self, scope: EventScope) -> bool:
        """Whether an event on these variables can identify to whom the multiplier applies."""
        has_destinations = bool(scope.changes or not self.to)
        return has_destinations and self.when.keys() <= scope.space.variables.keys()

    def on_rates(self, rates: Rates, scope: EventScope) -> Rates:
        """The rates, multiplied."""
        space = scope.space
        names = space.ordered(self.when)
        ages = np.unique([0.0, self.from_age, self.to_age])
        ages = ages[np.isfinite(ages)] if scope.at_age is None else np.zeros(1)
        moment = ages if scope.at_age is None else np.array([scope.at_age])
        applies = meets(self.when, space.grid(names, trailing=4))
        applies = applies & self._covers_age(moment)[:, None, None]
        if self.to and scope.changes:
            applies = applies & np.isin(space.variables[scope.changes], self.to)
        values = np.where(applies, self.yearly[:, None, None, None], 1.0)
        periods = self.start + np.arange(len(self.yearly), dtype=np.float64)
        factor = Rates(names, periods, ages, np.zeros(1), values)
        return multiply(rates, factor, space, keep=scope.changed)

    def on_people(self, people: People, variables: tuple[str, ...]) -> People:
        """The immigrants, with their counts multiplied. Age is that on arrival."""
        grouped = np.isnan(people.birth)
        exact = np.round((people.arrival_from + people.arrival_to) / 2 - people.birth, 9)
        age = np.where(grouped, people.age_from, exact)
        applies = meets(self.when, dict(zip(variables, people.states, strict=True)))
        self._refuse_split_groups(
            people.age_from[applies & grouped], people.age_to[applies & grouped]
        )
        factor = self.yearly[people.arrival_from.astype(np.int64) - self.start]
        return replace(
            people, count=people.count * np.where(applies & self._covers_age(age), factor, 1.0)
        )

    def on_departures(self, departures: Departures) -> Departures:
        """The negative counts of net migration, multiplied."""
        counts, ages = departures.counts, departures.ages
        for name in self.when.keys() - set(departures.variables):
            problem = f"The table of net migration has no column for {name}"
            raise InputError(problem, mend="Take it out", key=f"{self.key}.when.{name}")
        grid = np.indices(counts.shape, sparse=True)
        applies = meets(self.when, {name: grid[at] for at, name in enumerate(departures.variables)})
        filled = (applies & (counts > 0)).reshape(-1, len(ages)).any(axis=0)
        self._refuse_split_groups(ages[filled], np.r_[ages[1:], np.inf][filled])
        factor = np.where(applies & self._covers_age(ages), self.yearly[:, None], 1.0)
        return replace(departures, counts=counts * factor)

    def _covers_age(self, age: Floats) -> Mask:
        return (age >= self.from_age) & (age < self.to_age)

    def _refuse_split_groups(self, lower: Floats, upper: Floats) -> None:
        for name, edge in (("from_age", self.from_age), ("to_age", self.to_age)):
            if ((lower < edge) & (edge < upper)).any():
                problem = f"Age {edge:g} cuts through an age group of the migrants"
                mend = "Use an edge of their groups"
                raise InputError(problem, mend=mend, key=f"{self.key}.{name}")


def build_multiplier(
    section: Adjustment, space: StateSpace, extent: Extent, key: str
) -> Multiplier:
    """Check an adjustment against the variables and the projection's years."""
    years = np.arange(extent.start, extent.stop)
    first = extent.start if section.from_year is None else section.from_year
    last = extent.stop if section.to_year is None else section.to_year
    if first >= extent.stop or (last <= extent.start and (section.trend is None or last <= first)):
        mend = f"Choose years between {extent.start} and {extent.stop}"
        raise InputError("Its years lie outside the projection", mend=mend, key=key)
    if section.factor is not None:
        yearly = np.where((years >= first) & (years < last), section.factor, 1.0)
    else:
        yearly = (1.0 + (section.trend or 0.0)) ** (np.clip(years, first, last) - first)
    when = space.condition(section.when, f"{key}.when")
    ages = section.from_age or 0.0, section.to_age or np.inf
    events, to = tuple(section.events), tuple(section.to)
    return Multiplier(key, events, when, to, *ages, extent.start, yearly)
