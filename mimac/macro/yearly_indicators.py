"""Yearly indicators from any source's tables of population, events and prevalence."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mimac.core.arrays import Floats
from mimac.macro.dense_sums import Axes, sum_onto
from mimac.model.model import IMMIGRATION, NEWBORN, Model
from mimac.rates.rate_intervals import divide
from mimac.study.projection import Indicators

Tables = Mapping[str, pd.DataFrame]
_Series = tuple[dict[str, Any], Floats]
"""An indicator's keys, and its values by year and group."""

KEYS = ("indicator", "event", "variable", "category", "age")
_CHILDBEARING = slice(15, 50)
# In a small population the open band may begin below `open_age`, but not below this.
_MIN_OPEN_AGE = 80


def life_expectancies(deaths: Floats, exposure: Floats, open_age: int) -> Floats:
    """By exact age up to `open_age`, from single ages on the last axis at constant rates."""
    later_deaths, later_exposure = (
        np.cumsum(values[..., ::-1], axis=-1)[..., ::-1] for values in (deaths, exposure)
    )
    rates, if_open = divide(deaths, exposure), divide(later_exposure, later_deaths)
    if_open[later_exposure == 0] = np.nan
    lived = np.where(rates == 0, 1, divide(-np.expm1(-rates), rates))
    years = if_open[..., : open_age + 1]
    for age in reversed(range(open_age)):
        closed = lived[..., age] + np.exp(-rates[..., age]) * years[..., age + 1]
        may_open = np.isnan(closed) & (age >= _MIN_OPEN_AGE)
        years[..., age] = np.where(may_open, years[..., age], closed)
    return years


def is_death(exit_event: str) -> bool:
    """Whether an exit counts as a death, where the study does not say."""
    return "death" in exit_event.casefold()


def childbearing_categories(model: Model) -> dict[str, list[str]]:
    """The categories that can give birth, for each unchanging variable in which only some can."""
    births = [event.rates for event in model.events if event.child]
    changed = {name for event in model.events for name in (event.changes, *event.sets)}
    childbearing = {}
    for name, labels in model.variables.items():
        if births and name not in changed and all(name in rates.variables for rates in births):
            first = [np.moveaxis(r.values, r.variables.index(name), 0) for r in births]
            fertile = [c for i, c in enumerate(labels) if any(values[i].any() for values in first)]
            if 0 < len(fertile) < len(labels):
                childbearing[name] = fertile
    return childbearing


@dataclass(frozen=True)
class IndicatorSet:
    """Which indicators one source has. Its rows are the same whatever the numbers."""

    options: Indicators
    variables: Mapping[str, Sequence[str]]
    years: range
    """Every 1 January."""
    events: tuple[str, ...]
    deaths: tuple[str, ...]
    births: tuple[str, ...]
    women: Mapping[str, Sequence[str]]
    age_groups: tuple[int, ...] = ()

    @classmethod
    def for_models(
        cls, options: Indicators, models: Sequence[Model], women: Mapping[str, Sequence[str]]
    ) -> IndicatorSet:
        """For a source's models, one a scenario."""
        events = {event.name: event for model in models for event in model.events}
        deaths = [name for name, event in events.items() if event.exit and is_death(name)]
        return cls(
            options,
            models[0].variables,
            range(models[0].start, models[0].stop + 1),
            (*events, IMMIGRATION, NEWBORN),
            tuple(deaths if options.deaths is None else options.deaths),
            tuple(name for name, event in events.items() if event.child),
            women,
        )

    def table(self, tables: Tables) -> pd.DataFrame:
        """`year, *KEYS, *by, value`. A table `exposure` is used where there is one."""
        by = self.options.by
        parts = [self._frame({}, tables)]
        if by and set(by) <= set(tables["population"].columns):
            parts.append(self._frame({name: self.variables[name] for name in by}, tables))
        table = pd.concat(parts).reindex(columns=["year", *KEYS, *by, "value"])
        table = table.astype(dict.fromkeys((*KEYS[:-1], *by), "str") | {"age": "Int64"})
        kind = table.groupby(list(KEYS), sort=False, dropna=False).ngroup()
        return table.iloc[np.lexsort([kind, table["year"]])].reset_index(drop=True)

    def identifies_women(self, tables: Tables) -> bool:
        """Whether the tables have the variables that identify women."""
        return self.women.keys() <= set(tables.get("exposure", tables["population"]).columns)

    def _frame(self, by: Axes, tables: Tables) -> pd.DataFrame:
        series = list(self._series(by, tables))
        indices = [np.indices(values.shape).reshape(values.ndim, -1) for _, values in series]
        places = np.concatenate(indices, axis=1)
        keys = pd.DataFrame([keys for keys, _ in series])
        frame = keys.take(np.arange(len(series)).repeat([values.size for _, values in series]))
        frame["year"] = places[0] + self.years[0]
        frame["value"] = np.concatenate([values.ravel() for _, values in series])
        applies = np.ones(len(frame), dtype=bool)
        for name, codes in zip(by, places[1:], strict=True):
            frame[name] = np.array(by[name], dtype=object)[codes]
            if name in self.women:
                applies &= frame[name].isin(self.women[name]).to_numpy()
        return frame[applies | (frame["indicator"] != "total_fertility").to_numpy()]

    def _series(self, by: Axes, tables: Tables) -> Iterator[_Series]:
        by_age = tables["population"], tables["events"]
        oldest = max(table["age"].to_numpy().max(initial=0) for table in by_age)
        ages = range(max(oldest + 1, self.options.open_age, _CHILDBEARING.stop) + 1)
        stocks = {"year": self.years, **by, "age": ages}
        people = sum_onto(tables["population"], stocks)
        events = sum_onto(tables["events"], {"event": self.events, **stocks})[:, :-1]
        yield {"indicator": "population"}, people.sum(axis=-1)
        for lower, upper in zip(self.age_groups, (*self.age_groups[1:], None), strict=False):
            yield {"indicator": "population", "age": lower}, people[..., lower:upper].sum(axis=-1)
        for name, counts in zip(self.events, events, strict=True):
            yield {"indicator": "events", "event": name}, counts.sum(axis=-1)
        if self.deaths:
            deaths = events[np.isin(self.events, self.deaths)].sum(axis=0)
            years = life_expectancies(deaths, _exposure(tables, stocks, {}), self.options.open_age)
            for age in sorted(set(self.options.expectancy_ages) & set(range(years.shape[-1]))):
                yield {"indicator": "life_expectancy", "age": age}, years[..., age]
        if self.births and self.identifies_women(tables):
            births = events[np.isin(self.events, self.births)].sum(axis=0)
            rates = divide(births, _exposure(tables, stocks, self.women))
            known = np.isfinite(rates[..., _CHILDBEARING]).all(axis=-1)
            fertility = np.where(known, np.nansum(rates, axis=-1), np.nan)
            yield {"indicator": "total_fertility"}, fertility
        yield from self._dependency(people)
        yield from self._prevalence(by, tables)

    def _dependency(self, people: Floats) -> Iterator[_Series]:
        parts = np.split(people, self.options.working_ages, axis=-1)
        young, working, old = (part.sum(axis=-1) for part in parts)
        for name, dependants in {"young": young, "old": old, "total": young + old}.items():
            yield {"indicator": f"{name}_dependency"}, divide(dependants, working)

    def _prevalence(self, by: Axes, tables: Tables) -> Iterator[_Series]:
        for name, labels in self.variables.items():
            if not by:
                rows = tables["prevalence"][tables["prevalence"]["variable"] == name]
                counts = sum_onto(rows, {"category": labels, "year": self.years})
            elif name in tables["population"].columns and name not in by:
                counts = sum_onto(tables["population"], {name: labels, "year": self.years, **by})
            else:
                continue
            for label, shares in zip(labels, divide(counts, counts.sum(axis=0)), strict=True):
                yield {"indicator": "prevalence", "variable": name, "category": label}, shares


def _exposure(tables: Tables, axes: Axes, among: Mapping[str, Sequence[str]]) -> Floats:
    """Person-years: exact where given, and otherwise the mean of the two 1 January counts."""
    table = tables.get("exposure", tables["population"])
    for name, categories in among.items():
        table = table[table[name].isin(categories)]
    people = sum_onto(table, axes)
    return people[:-1] if "exposure" in tables else (people[:-1] + people[1:]) / 2
