"""Fit the study's rate models over the partitions, for their tables and for later stages."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from mimac.core.errors import InputError, warn
from mimac.core.sentences import Sentence
from mimac.histories.layouts import WEIGHT, Layout
from mimac.rates.grid import indices_of
from mimac.reading.labels import fold
from mimac.regression.plan import covariates, model_grid, refuse_weighted_cox
from mimac.stages.protocol import Context, StageResult
from mimac.stages.shared.episode_sources import TALLIED_PER_SECOND, run_source
from mimac.stages.shared.history_headers import open_headers, require_dated_histories
from mimac.stages.shared.rate_sources.model import FittedModels, errors_in_model
from mimac.study.regression import RateModel

if TYPE_CHECKING:
    from mimac.regression.rates import HistoryModel

_MULTILEVEL_EPISODES_PER_SECOND = 20_000
_COX_EPISODES_PER_SECOND = 3_000
_BYTES_PER_EPISODE = 400


def check(context: Context) -> list[str]:
    """Refuse a model that lacks histories, bands, columns or the model it is compared with."""
    study = context.study
    require_dated_histories(study, "models")
    layout = open_headers(context).layout if context.reads_all_rows else None
    for name, model in study.models.items():
        with errors_in_model(name):
            model_grid(model, study.estimate)
            if model.test_against is not None:
                others = [other for other in study.models if other != name]
                indices_of(others, [model.test_against], "test_against")
            if layout is not None:
                _check_columns(model, layout)
    return [f"Rate models: {', '.join(study.models)}."]


def cost(context: Context) -> tuple[float, float]:
    """Seconds on one core and peak bytes, roughly. Random effects and Cox keep the episodes."""
    rows, models = open_headers(context).rows, context.study.models.values()
    kept = max(len(model.parts) * (model.has_random or model.family == "cox") for model in models)
    return sum(2 + rows / _speed(model) for model in models), 3e8 + kept * rows * _BYTES_PER_EPISODE


def _speed(model: RateModel) -> float:
    if model.family == "cox":
        return _COX_EPISODES_PER_SECOND
    speed = _MULTILEVEL_EPISODES_PER_SECOND if model.has_random else TALLIED_PER_SECOND
    return speed / len(model.parts)


def _check_columns(model: RateModel, layout: Layout) -> None:
    refuse_weighted_cox(model, weighted=WEIGHT in layout.extras)
    # A log's variables are not known until it is read.
    for process in () if layout.is_log else model.parts.values():
        known = [fold(name) for name in layout.extras]
        indices_of(known, [fold(name) for name in covariates(process)], "formula")


def run(context: Context) -> StageResult[FittedModels]:
    """Fit each model in turn."""
    from mimac.regression.history_fit import fit_histories

    fitted = {}
    for name, model in context.study.models.items():
        with errors_in_model(name):
            grid = model_grid(model, context.study.estimate)
            fitted[name] = fit_histories(run_source(context, name, _speed(model)), model, grid)
        for warning in fitted[name].warnings:
            warn(Sentence(f"Model {name}: ", warning, "."))
    facts = {
        name: {"converged": each.converged, "points": each.fit.solution.points or None}
        | ({"log_likelihood": each.log_likelihood} if each.converged else {})
        for name, each in fitted.items()
    }
    summary = [_sentence(name, each) for name, each in fitted.items()]
    return StageResult(_tables(fitted), facts=facts, summary=summary, product=FittedModels(fitted))


def _tables(fitted: Mapping[str, HistoryModel]) -> dict[str, pd.DataFrame]:
    from mimac.regression.fitted_rates import join_comparisons
    from mimac.regression.inference import covariance_table

    parts: dict[str, list[pd.DataFrame]] = {}
    for name, model in fitted.items():
        frames = {
            "coefficients": model.coefficients.reset_index(),
            "model_tests": _tests(name, fitted),
            "random_effects": covariance_table(model.fit),
            "fitted_rates": model.fitted_rates,
        }
        for table, frame in frames.items():
            if len(frame):
                parts.setdefault(table, []).append(frame.assign(model=name)[["model", *frame]])
    return {
        key: join_comparisons(part) if key == "fitted_rates" else pd.concat(part, ignore_index=True)
        for key, part in parts.items()
    }


def _tests(name: str, fitted: Mapping[str, HistoryModel]) -> pd.DataFrame:
    model = fitted[name]
    tests, smaller = model.tests, model.setting.model.test_against
    if smaller is not None:
        try:
            test = model.likelihood_ratio_test(fitted[smaller])
        except InputError as error:
            # Both fits may have taken hours, and are worth keeping without their test.
            warn(f"Model {name}: {error.problem}. {error.mend}.")
        else:
            tests.loc[len(tests)] = ["likelihood_ratio", smaller, *test]
    return tests


def _sentence(name: str, model: HistoryModel) -> str:
    if not model.converged:
        return f"Model {name} did not converge."
    count = len(model.fit.solution.parameters)
    return f"Model {name}: {count:,} parameters, log-likelihood {model.log_likelihood:,.1f}."
