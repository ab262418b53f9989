"""Times that tie in days must tie on every clock, however the days are written."""

import numpy as np
import pytest

import mimac
from tests.estimators.helpers import close, lifetimes, quiet

RANDOM = np.random.default_rng(5)
BIRTH, ENTRY, LENGTH = (RANDOM.integers(1, high, 400) for high in (9000, 20, 20))
DIED, GROUP = RANDOM.integers(0, 2, (2, 400))


def in_years(days_per_year):
    """With 100 days to a year every time is a whole number of ticks, and ties are exact."""
    birth, start, stop = 1970 + np.cumsum([BIRTH, ENTRY, LENGTH], axis=0) / days_per_year
    return lifetimes(stop, DIED, start, birth=birth, group=GROUP)


@quiet
@pytest.mark.parametrize("clock", ["age", "follow_up", "duration"])
def test_curves_keep_ties_in_days(clock):
    keys = {"dates": "year", "clock": clock, "first_duration": "zero"}
    result, exact = (mimac.kaplan_meier(in_years(days), **keys).curve for days in (365.25, 100))
    columns = ["at_risk", "events", "censored", "survival"]
    close(result[columns], exact[columns])


@quiet
def test_turnbull_keeps_ties_in_days():
    keys = {"dates": "year"}
    result, exact = (mimac.turnbull(in_years(days), **keys) for days in (365.25, 100))
    close(result.survival, exact.survival)


def test_cox_keeps_ties_in_days():
    keys = {"dates": "year", "family": "cox", "formula": "group"}
    result, exact = (mimac.fit_model(in_years(days), **keys) for days in (365.25, 100))
    close(result.coefficients[["estimate", "se"]], exact.coefficients[["estimate", "se"]])
