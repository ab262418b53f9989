"""Times that tie in days must tie on every clock, however the days are written."""

import numpy as np
import pytest

import mimac
from tests.estimators.helpers import close, lifetimes, quiet

RANDOM = np.random.default_rng(5)
BIRTH, ENTRY, LENGTH = (RANDOM.integers(1, most, 400) for most in (9000, 20, 20))
DIED, GROUP = RANDOM.integers(0, 2, (2, 400))


def in_years(days_a_year):
    """With 100 days to a year every time is a whole number of ticks, and ties are exact."""
    birth, start, stop = 1970 + np.cumsum([BIRTH, ENTRY, LENGTH], axis=0) / days_a_year
    return lifetimes(stop, DIED, start, birth=birth, group=GROUP)


@quiet
@pytest.mark.parametrize("clock", ["age", "follow_up", "duration"])
def test_curves_keep_ties_in_days(clock):
    keys = {"dates": "year", "clock": clock, "first_duration": "zero"}
    found, exact = (mimac.kaplan_meier(in_years(of), **keys).curve for of in (365.25, 100))
    columns = ["at_risk", "events", "censored", "survival"]
    close(found[columns], exact[columns])


@quiet
def test_turnbull_keeps_ties_in_days():
    keys = {"dates": "year"}
    found, exact = (mimac.turnbull(in_years(of), **keys) for of in (365.25, 100))
    close(found.survival, exact.survival)


def test_cox_keeps_ties_in_days():
    keys = {"dates": "year", "family": "cox", "formula": "group"}
    found, exact = (mimac.fit_model(in_years(of), **keys) for of in (365.25, 100))
    close(found.coefficients[["estimate", "se"]], exact.coefficients[["estimate", "se"]])
