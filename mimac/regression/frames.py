"""Rate models of histories that are in a DataFrame."""

from __future__ import annotations

from typing import Any

from mimac.core.errors import InputError, warn
from mimac.core.parts import InProcess
from mimac.histories.frames import histories_from_frame
from mimac.regression.histories import fit_histories
from mimac.regression.plan import make_plans, model_grid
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

    grid, held = model_grid(model), histories_from_frame(histories, **reading)
    fitted = fit_histories(model, make_plans(model, grid, held.catalogue), InProcess([held.load]))
    for note in fitted.notes:
        warn(f"{note}.")
    return fitted
