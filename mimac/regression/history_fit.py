"""Fit a rate model to life histories, one partition at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from mimac.core.errors import InputError
from mimac.core.limits import require_within
from mimac.core.parts import Parts
from mimac.core.sentences import Count, Sentence
from mimac.histories.episodes import Episodes
from mimac.rates.episode_source import EpisodeSource, Loader
from mimac.rates.grid import Grid
from mimac.regression import cox
from mimac.regression.blocks import Layout, PersonBlock
from mimac.regression.cells import Cells, Response, Rows
from mimac.regression.equations import cells_of, responses_of, rows_of
from mimac.regression.fit import Fit, fit_equations, join_equations, qualified
from mimac.regression.fitted_rates import compare_rates
from mimac.regression.plan import Plan, make_plans
from mimac.regression.rates import HistoryModel
from mimac.regression.selection import count_flows
from mimac.regression.surface import Setting
from mimac.regression.tabulate import (
    Tabulated,
    batch_count,
    person_rows,
    risk_rows,
    rows_before_entry,
    tabulate,
)
from mimac.study.regression import RateModel

_MAX_BIAS = 0.02
_LEFT_OUT = " episodes lack a covariate or a duration, and are left out"


def fit_histories(source: EpisodeSource, model: RateModel, grid: Grid) -> HistoryModel:
    """Tabulate each process on the model's `grid`, and fit all their equations."""
    plans, loaders = make_plans(model, grid, source.metadata), source.loaders
    _check_predict_at(model, plans)
    tabulated, flows = {}, {}
    for name, plan in plans.items():
        tabulated[name] = reduce(add, loaders.map(_on_partition, tabulate, plan))
        if model.has_random and plan.grid.ages and not plan.process.response:
            flows[name] = reduce(add, loaders.map(_on_partition, count_flows, plan))
    responses = [
        response
        for name, sums in tabulated.items()
        for response in responses_of(plans[name], sums.cells, sums.moves)
    ]
    cells = [cells_of(r, plans[r.process], tabulated[r.process].cells) for r in responses]
    if model.survivors:
        for response in responses:
            _check_survivors(response, plans[response.process], tabulated[response.process].moves)

    def blocks(layout: Layout, scale: float) -> Parts:
        return loaders.keep(_make_blocks, plans, layout, scale, model.survivors)

    if model.family == "cox":
        fit = _fit_cox(model, plans[""], responses, cells, loaders)
    else:
        fit = fit_equations(responses, cells, model, blocks)
    moves = {name: each.moves for name, each in tabulated.items()}
    setting = Setting(model, fit, plans, flows, moves)
    converged = fit.solution.converged
    table, warnings = compare_rates(setting, cells) if converged else (pd.DataFrame(), [])
    warnings += _left_out_warnings(tabulated)
    for response, equation_cells in zip(responses, cells, strict=True):
        warnings += _partial_step_warnings(response, equation_cells, tabulated[response.process])
    fit = replace(fit, solution=replace(fit.solution, notes=fit.solution.notes + warnings))
    return HistoryModel(replace(setting, fit=fit), table)


def _left_out_warnings(tabulated: Mapping[str, Tabulated]) -> list[str]:
    return [
        Sentence(qualified(name, ""), Count(sums.left_out), _LEFT_OUT)
        for name, sums in tabulated.items()
        if sums.left_out
    ]


def _partial_step_warnings(response: Response, cells: Cells, tabulated: Tabulated) -> list[str]:
    partial, seen = tabulated.partial
    bias = cells.events.sum() / cells.size.sum() * partial / seen if partial else 0.0
    if bias < _MAX_BIAS:
        return []
    warning = (
        "Many steps are cut short by censoring or by a change of covariate, which can bias the "
        f'rates by about {bias:.0%}. Shorten `step`, or use family = "poisson"'
    )
    return [qualified(response.name, warning)]


def _on_partition(loader: Loader, function: Callable[[Episodes, Plan], Any], plan: Plan) -> Any:
    return function(plan.load(loader), plan)


def _make_blocks(
    loader: Loader, plans: Mapping[str, Plan], layout: Layout, scale: float, survivors: bool
) -> list[PersonBlock]:
    loaded = {name: plan.load(loader) for name, plan in plans.items()}
    responses = [predictor.response for predictor in layout.predictors]
    count, blocks = max(map(batch_count, loaded.values())), []
    for batch in range(count):
        seen, before = {}, {}
        for name, plan in plans.items():
            episodes = loaded[name]
            among = episodes.person % np.uint64(count) == batch
            seen[name] = person_rows(episodes, plan, plan.clocks, among)
            if survivors:
                measured = plan.process.response is not None
                nothing = seen[name].take(np.arange(0))
                before[name] = nothing if measured else rows_before_entry(episodes, plan, among)
        rows = [rows_of(r, plans[r.process], seen[r.process]) for r in responses]
        earlier = [rows_of(r, plans[r.process], before[r.process]) for r in responses if survivors]
        if any(len(each.person) for each in rows):
            blocks.append(PersonBlock(layout, rows, earlier, scale))
    return blocks


def _fit_cox(
    model: RateModel,
    plan: Plan,
    responses: Sequence[Response],
    cells: Sequence[Cells],
    loaders: Parts,
) -> Fit:
    mend = 'Use family = "poisson" with C(age), which has no such limit'
    parts: list[Rows] = []
    for part in loaders.map(_on_partition, risk_rows, plan):
        parts.append(part)
        count = sum(len(each.sums) for each in parts)
        require_within(count, cox.MAX_EPISODES, "episodes in Cox regression", mend=mend)
    frame = pd.concat([part.frame for part in parts], ignore_index=True)
    sums = np.vstack([part.sums for part in parts])
    rows = Rows(frame, sums, np.zeros(len(sums), np.uint64))
    estimates = [
        cox.fit_cox(r, rows_of(r, plan, rows), equation_cells, iterations=model.max_iterations)
        for r, equation_cells in zip(responses, cells, strict=True)
    ]
    return join_equations(estimates, cells)


def _check_predict_at(model: RateModel, plans: Mapping[str, Plan]) -> None:
    numeric = set()
    for plan in plans.values():
        numeric |= {*plan.numbers, *(n for n in plan.levels if plan.levels[n].dtype != object)}
    if unused := sorted(set(model.predict_at) - numeric):
        problem = f"{unused[0]!r} is not a numeric covariate of the model"
        raise InputError(problem, mend="Leave it out of `predict_at`", key="predict_at")


def _check_survivors(response: Response, plan: Plan, moves: np.ndarray) -> None:
    """A late entrant's past is known only in states that nobody moves into or repeats."""
    if plan.process.response is not None or "duration" in plan.clocks:
        return
    if plan.grid.ages is None:
        raise InputError("`survivors` needs ages", mend="Give the model's `ages`", key="survivors")
    inside = np.isin(plan.states, response.origins)
    if moves[np.ix_(~inside, inside)].any() or set(response.outcomes) & set(response.origins):
        states = " and ".join(response.origins)
        problem = f"Persons move into {states}, so their past there is unknown"
        mend = "Leave out `survivors`; it is for events that happen once, such as death"
        raise InputError(problem, mend=mend, key="survivors")
