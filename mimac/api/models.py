"""Rate models of histories that are in a DataFrame."""

from __future__ import annotations

from typing import Any

from mimac.core.errors import InputError, warn
from mimac.rates.source import dated_source
from mimac.regression.histories import fit_histories
from mimac.regression.plan import model_grid
from mimac.regression.rates import HistoryModel
from mimac.study.keys import split_keys
from mimac.study.regression import RateModel


def fit_model(histories: Any, **keys: Any) -> HistoryModel:
    """Fit a rate model, with the keys of `[models.NAME]` and `[histories]`.

    The keys `from` and `to` may be spelled `origin` and `destination`. The result is a
    `FittedModel` that also has `fitted_rates`, and `rates()` for life tables.
    """
    model, reading = split_keys(RateModel, keys)
    if model.test_against is not None:
        mend = "Fit both, and call the larger one's likelihood_ratio_test"
        raise InputError("`test_against` names a model of a study", mend=mend, key="test_against")
    grid = model_grid(model)
    fitted = fit_histories(dated_source(histories, reading), model, grid)
    for note in fitted.warnings:
        warn(f"{note}.")
    return fitted
