"""Fitted rates beside the observed ones."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mimac.core.arrays import Floats
from mimac.rates.grid import CLOCKS
from mimac.rates.rate_intervals import log_interval
from mimac.regression.cells import Cells, Index, sum_by
from mimac.regression.fit import qualified
from mimac.regression.inference import LEVEL
from mimac.regression.plan import ORIGIN
from mimac.regression.predict import Prediction
from mimac.regression.surface import Setting, Surface, related_equations
from mimac.study.regression import DISCRETE

MAX_LEVELS = 30
"""A numeric covariate with more values than this is continuous."""
_MAX_STRATA = 100
_FIRST = ("model", "process", "from", "to")
_LAST = (*CLOCKS, "events", "exposure", "observed", "rate", "lower", "upper")


def compare_rates(setting: Setting, cells: Sequence[Cells]) -> tuple[pd.DataFrame, list[str]]:
    """The table for every equation of moves, and warnings where the two kinds of rate disagree."""
    tables, warnings = [], []
    for index, response in enumerate(setting.responses):
        if response.equation.family != "normal":
            tables.append(_Comparison(setting, index, cells).table())
            if setting.fit.layout.randoms[index]:
                warnings += _mismatch_warnings(response.name, tables[-1])
    return join_comparisons(tables) if tables else pd.DataFrame(), warnings


def join_comparisons(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Tables with different keys as one: the move, the categories, the clocks, the figures."""
    table = pd.concat(tables, ignore_index=True)
    first = [name for name in _FIRST if name in table]
    last = [name for name in _LAST if name in table]
    return table[first + [name for name in table if name not in first + last] + last]


class _Comparison:
    """One equation's cells, summed by its clocks and its first few categorical covariates."""

    def __init__(self, setting: Setting, index: int, cells: Sequence[Cells]) -> None:
        self.setting, self.index, self.cells = setting, index, cells[index]
        self.response = setting.responses[index]
        self.plan = setting.plans[self.response.process]
        fixed = _typical_values(setting, index, cells)
        self.surface = Surface(setting, [index], fixed, averaged=True)
        self.keys, self.row = self._table_rows()
        self.sums = sum_by(self.row, self.cells.sums[:, 0], len(self.keys))
        self.typical = {name: value for name, value in fixed.items() if name in self.cells.frame}
        if self.typical:
            frames = (self.cells.frame, self.cells.frame.assign(**self.typical))
            self.actual_and_typical = [Prediction(setting.fit, index, frame) for frame in frames]

    def table(self) -> pd.DataFrame:
        """A row for each move and cell that has exposure or a rate."""
        fit = self.setting.fit
        rate = self._rates(fit.solution.parameters, coarse=False)
        slopes = fit.each_slope(lambda at: np.log(self._rates(at, coarse=True)), self.index)
        variance = sum(slope**2 for slope in slopes)
        with np.errstate(all="ignore"):
            lower, upper = log_interval(rate, np.asarray(variance), LEVEL)
            size, events = self.sums[:, :1], self.sums[:, 1:]
            exposure = size * self.plan.process.step
            observed = np.where(size > 0, events / exposure, np.nan)
            if self.plan.process.family in DISCRETE:
                observed /= special.exprel(np.log1p(-events.sum(axis=1, keepdims=True) / size))
        figures = {"observed": observed, "rate": rate, "lower": lower, "upper": upper}
        finite = {name: np.where(np.isfinite(x), x, np.nan) for name, x in figures.items()}
        parts = []
        for at, outcome in enumerate(self.response.outcomes):
            part = self.keys.assign(to=outcome, events=events[:, at], exposure=exposure[:, 0])
            parts.append(part.assign(**{name: values[:, at] for name, values in finite.items()}))
        table = pd.concat(parts)
        if self.response.process:
            table["process"] = self.response.process
        return table[(table["exposure"] > 0) | (table["events"] > 0) | table["rate"].notna()]

    def _table_rows(self) -> tuple[pd.DataFrame, Index]:
        """The keys of the table's rows, origin first, and the row of each cell."""
        frame, origins = self.cells.frame, pd.Index(self.response.origins)
        axes, codes = {"from": origins}, [origins.get_indexer(frame[ORIGIN].astype(object))]
        for name, labels in self.surface.strata.items():
            if name in self.plan.levels:
                axes[name] = pd.Index(labels)
                codes.append(pd.Index(self.plan.levels[name][labels]).get_indexer(frame[name]))
        for clock in self.surface.edges:
            if clock in frame:
                axes[clock] = pd.Index(self.surface.coords[clock].values)
                codes.append(axes[clock].get_indexer(frame[clock]))
        keys = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
        return keys, np.ravel_multi_index(codes, [len(axis) for axis in axes.values()])

    def _rates(self, parameters: Floats, *, coarse: bool) -> Floats:
        """[row, outcome], averaged over the covariates that the table does not show."""
        surface, code = self.surface, self.surface.states.index
        moves = [
            [surface.moves.index((code(origin), code(to))) for to in self.response.outcomes]
            for origin in self.response.origins
        ]
        rates = surface.rates(parameters, coarse=coarse)[:, moves]
        unread = tuple(at for at, dim in enumerate(surface.dims) if dim not in self.keys)
        rates = rates.reshape(*surface.shape, *rates.shape[1:]).mean(axis=unread)
        rates = np.moveaxis(rates, -2, 0).reshape(len(self.keys), -1)
        if not self.typical:
            return rates
        with np.errstate(all="ignore"):
            actual, typical = (
                sum_by(self.row, self._expected(each, parameters), len(rates))
                for each in self.actual_and_typical
            )
            return rates * np.where(typical > 0, actual / typical, 1.0)

    def _expected(self, prediction: Prediction, parameters: Floats) -> Floats:
        rates = prediction.rate(prediction.eta(parameters), self.plan.process.step)[:, 0]
        return np.where(self.cells.size[:, None] > 0, rates * self.cells.size[:, None], 0.0)


def _typical_values(setting: Setting, index: int, cells: Sequence[Cells]) -> Mapping[str, Any]:
    """A typical value of each covariate that would make the table too long."""
    fixed, shown, strata = {}, set(), 1
    for at in (index, *related_equations(setting, [index])):
        plan = setting.plans[setting.responses[at].process]
        for name in (*plan.levels, *plan.numbers):
            count = len(plan.levels[name]) if name in plan.levels else MAX_LEVELS + 1
            if name in shown or name in fixed:
                continue
            few = count <= MAX_LEVELS and strata * count <= _MAX_STRATA
            if at == index and few and name not in (*_FIRST, *_LAST):
                shown.add(name)
                strata *= count
            else:
                fixed[name] = _median(cells[at].frame[name], cells[at].size)
    return fixed


def _median(values: pd.Series, weights: Floats) -> Any:
    order = values.argsort().to_numpy()
    running = weights[order].cumsum()
    return values.iloc[order[np.searchsorted(running, running[-1] / 2)]]


def _mismatch_warnings(name: str, table: pd.DataFrame) -> list[str]:
    """Population-averaged rates rest on assumptions, so they are checked against the data."""
    strata = [key for key in table if key not in (*_FIRST, *_LAST)]
    seen = (table["observed"] * table["exposure"]).fillna(table["events"])
    counts = table.assign(events=seen, exposure=table["rate"] * table["exposure"])
    sums = counts.groupby(["to", *strata])[["events", "exposure"]].sum()
    gaps = (sums["exposure"] - sums["events"]).abs()
    gaps = gaps[(gaps > 0.1 * sums["events"]) & (gaps > 5 * np.sqrt(sums.max(axis=1)))]
    if gaps.empty:
        return []
    (seen, expected), worst = sums.loc[gaps.idxmax()], np.atleast_1d(gaps.idxmax())
    where = "".join(f", {key} {label}" for key, label in zip(strata, worst[1:], strict=True))
    problem = (
        f"The population-averaged rates give {expected / max(seen, 1):.2f} times the observed "
        f"events (to {worst[0]}{where}), perhaps because frailty differs between categories. "
        "For a life table or macro, use a model without `random`"
    )
    return [qualified(name, problem)]
