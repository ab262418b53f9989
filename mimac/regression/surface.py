"""A model's rates at every combination of its bands and categories."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.core.limits import BANDS, CUBE_CELLS, require_within
from mimac.rates.grid import CLOCKS, band_coordinate, label_coordinate
from mimac.regression.cells import Response
from mimac.regression.fit import Fit
from mimac.regression.plan import ORIGIN, Plan, band_columns
from mimac.regression.predict import Prediction, normal_nodes
from mimac.regression.selection import Flows, time_by_age, time_by_duration
from mimac.study.regression import RateModel

_FEWER_CELLS = "Use wider bands or fewer covariates, or fix numeric ones with `predict_at`"


@dataclass(frozen=True)
class Setting:
    """A fit, with the plans and counts that relate it to the histories."""

    model: RateModel
    fit: Fit
    plans: Mapping[str, Plan]
    flows: Mapping[str, Flows]
    """For each process, where the model has random effects and ages."""
    moves: Mapping[str, np.ndarray]
    """For each process, all events of its variable by origin and destination."""

    @property
    def responses(self) -> list[Response]:
        """The equations, in order."""
        return [predictor.response for predictor in self.fit.layout.predictors]


class Surface:
    """The rates [cell, move] of the equations `chosen`, as a function of the parameters.

    Covariates in `fixed` take one value, and the others are dimensions.
    """

    def __init__(
        self, setting: Setting, chosen: Sequence[int], fixed: Mapping[str, Any], *, averaged: bool
    ) -> None:
        self.setting, layout, responses = setting, setting.fit.layout, setting.responses
        self.averaged = averaged and any(layout.randoms[index] for index in chosen)
        self._chosen = list(chosen)
        chosen_plans = [setting.plans[responses[at].process] for at in chosen]
        self.plan, self.states = chosen_plans[0], chosen_plans[0].states
        involved = [*(related_equations(setting, chosen) if self.averaged else ()), *chosen]
        plans = [setting.plans[responses[index].process] for index in involved]
        self.strata = _strata(plans, chosen_plans, fixed)
        read = {"age", *(clock for plan in plans for clock in plan.clocks)}
        banded = [clock for clock in CLOCKS if clock in read and clock in self.plan.grid.banded]
        self.edges = {clock: np.array(self.plan.grid.years[clock], float) for clock in banded}
        if setting.model.extend:
            self.edges["age"] = _extended(self.edges["age"], *setting.model.extend)
        self.shape = (*map(len, self.strata.values()), *(len(e) - 1 for e in self.edges.values()))
        widest = max(len(layout.predictors[index].design.names) for index in involved)
        size = math.prod(self.shape) * max(len(self.states) ** 2, widest)
        require_within(size, CUBE_CELLS, "cells of rates", mend=_FEWER_CELLS)
        self._parts = [part for index in involved for part in self._predictions(index, fixed)]
        self._effects = np.concatenate([np.r_[layout.effects[index]] for index in involved])
        self.moves = self._moves()

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions over which the cells run."""
        return (*self.strata, *self.edges)

    @property
    def coords(self) -> dict[str, Any]:
        """Their labels."""
        labelled = {name: label_coordinate(labels) for name, labels in self.strata.items()}
        return labelled | {clock: band_coordinate(clock, self.edges[clock]) for clock in self.edges}

    def rates(self, parameters: Floats, *, coarse: bool = False) -> Floats:
        """NaN where unknown. A `coarse` average is good enough for slopes."""
        origins, destinations = np.array(self.moves).T
        if not self.averaged:
            return self._individual(parameters, None)[:, 0, origins, destinations]
        covariance = self.setting.fit.layout.covariance(parameters)
        involved = np.ix_(self._effects, self._effects)
        nodes, weights = normal_nodes(covariance[involved], coarse=coarse)
        size = math.prod(self.shape) * len(nodes) * len(self.states) ** 2
        require_within(size, CUBE_CELLS, "cells times quadrature nodes", mend=_FEWER_CELLS)
        effects = np.zeros((len(nodes), len(covariance)))
        effects[:, self._effects] = nodes
        rates = self._individual(parameters, effects)
        time = self._time(rates)[:, :, origins]
        # Where the data never put anybody in a state, there has been no selection either.
        time = np.where(time.any(axis=1, keepdims=True), time, 1.0) * weights[:, None]
        with np.errstate(invalid="ignore"):
            return (time * rates[:, :, origins, destinations]).sum(axis=1) / time.sum(axis=1)

    def to_cube(self, rates: Floats, leading: tuple[str, ...] = ()) -> xr.DataArray:
        """`rates` [*leading, cell, move] with labelled axes, and zero for the other moves."""
        origins, destinations = np.array(self.moves).T
        dense = np.zeros((*rates.shape[:-1], len(self.states), len(self.states)))
        dense[..., origins, destinations] = rates
        states = {name: label_coordinate(self.states) for name in ("from", "to")}
        dense = dense.reshape(*rates.shape[:-2], *self.shape, *dense.shape[-2:])
        return xr.DataArray(dense, self.coords | states, (*leading, *self.dims, *states), "rate")

    def _predictions(self, index: int, fixed: Mapping[str, Any]) -> list[_OriginRates]:
        response = self.setting.responses[index]
        plan, count = self.setting.plans[response.process], math.prod(self.shape)
        at = dict(zip(self.dims, np.indices(self.shape).reshape(-1, count), strict=True))
        constants = {name: fixed[name] for name in (*plan.levels, *plan.numbers) if name in fixed}
        frame = pd.DataFrame(constants, range(count))
        covered = np.ones(count, bool)
        for name, labels in self.strata.items():
            if name in plan.levels:
                codes = plan.levels[name].index.get_indexer(labels)
                frame[name] = plan.covariate(name, codes[at[name]])
            if name in plan.when:
                covered &= plan.when[name][labels].to_numpy()[at[name]]
        for clock in plan.clocks:
            if clock in self.edges:
                frame = frame.assign(**band_columns(clock, self.edges[clock], at[clock]))
            else:
                frame[clock] = 0
        destinations = [self.states.index(outcome) for outcome in response.outcomes]
        step, cells, parts = plan.process.step, np.flatnonzero(covered), []
        for origin in response.origins:
            prediction = Prediction(self.setting.fit, index, frame.assign(**{ORIGIN: origin}))
            code = self.states.index(origin)
            parts.append(_OriginRates(index, prediction, step, cells, code, destinations))
        return parts

    def _moves(self) -> list[tuple[int, int]]:
        given: dict[tuple[int, int], np.ndarray] = {}
        for part in self._parts:
            for to in part.destinations if part.index in self._chosen else ():
                taken = given.setdefault((part.origin, to), np.zeros(math.prod(self.shape), bool))
                if taken[part.cells].any():
                    move = f"{self.states[part.origin]} to {self.states[to]}"
                    problem = f"Two processes give the rate from {move}"
                    raise InputError(problem, mend="Name one with `process`", key="process")
                taken[part.cells] = True
        return sorted(given)

    def _individual(self, parameters: Floats, effects: Floats | None) -> Floats:
        """[cell, node, from, to], NaN for the moves that no equation gives."""
        shape = (math.prod(self.shape), 1 if effects is None else len(effects))
        rates = np.full((*shape, len(self.states), len(self.states)), np.nan)
        for part in self._parts:
            selected = None if effects is None else effects[:, part.prediction.effects]
            with np.errstate(all="ignore"):
                rate = part.prediction.rate(part.prediction.eta(parameters, selected), part.step)
            for outcome, to in enumerate(part.destinations):
                rates[part.cells, :, part.origin, to] = rate[part.cells, :, outcome]
        return rates

    def _time(self, rates: Floats) -> Floats:
        """How long each node is in each state, [cell, node, from], up to a factor in each cell."""
        clock = "duration" if "duration" in self.edges else "age"
        if clock not in self.edges:
            return np.ones(rates.shape[:-1])
        widths = np.diff(self.edges[clock])
        along = rates.reshape(-1, len(widths), *rates.shape[1:])
        if clock == "duration":
            return time_by_duration(along, widths).reshape(rates.shape[:-1])
        flows = self.setting.flows[self.plan.name]
        flows = flows.as_cohort() if self.setting.model.survivors else flows
        first = int(np.searchsorted(self.edges["age"], (self.plan.grid.ages or [0])[0]))
        return time_by_age(along, widths, flows, first).reshape(rates.shape[:-1])


@dataclass(frozen=True)
class _OriginRates:
    """One equation's rates out of one origin, in the cells where its process is at risk."""

    index: int
    prediction: Prediction
    step: float
    cells: np.ndarray
    origin: int
    destinations: list[int]


def related_equations(setting: Setting, chosen: Sequence[int]) -> list[int]:
    """The other equations that move persons between the same states."""
    processes = [setting.plans[response.process].process for response in setting.responses]
    return [
        index
        for index, process in enumerate(processes)
        if index not in chosen
        and process.response is None
        and process.variable == processes[chosen[0]].variable
    ]


def _strata(
    plans: list[Plan], chosen: list[Plan], fixed: Mapping[str, Any]
) -> dict[str, list[str]]:
    """Each categorical dimension's labels, less those for which no chosen process is at risk."""
    strata = {}
    for plan in plans:
        for name, values in {**plan.levels, **plan.when}.items():
            wanted = np.any([each.when.get(name, np.ones(len(values))) for each in chosen], axis=0)
            if name not in fixed or any(name in each.when for each in plans):
                strata[name] = list(values.index[wanted])
    return strata


def _extended(edges: Floats, lowest: float, highest: float) -> Floats:
    """More bands on either side, as wide as the outermost."""
    below, above = edges[1] - edges[0], edges[-1] - edges[-2]
    counts = np.ceil(np.array([(edges[0] - lowest) / below, (highest - edges[-1]) / above]) - 1e-6)
    require_within(int(counts.sum()), BANDS, "bands", mend="Extend less far", key="extend")
    younger = np.maximum(edges[0] - below * np.arange(counts[0], 0, -1), lowest)
    older = np.minimum(edges[-1] + above * np.arange(1, counts[1] + 1), highest)
    return np.concatenate([younger.round(9), edges, older.round(9)])
