"""Discrete time, where covariates change and observation ends within a step."""

import numpy as np
import pandas as pd
import pytest

import mimac
from mimac import MimacWarning
from tests.estimators.helpers import AGES, episodes, lifetimes, quiet

RATE = 0.3


def lives(years, persons=4000):
    time = np.random.default_rng(0).exponential(1 / RATE, persons)
    return lifetimes(np.minimum(time, years), time < years)


def by_month(frame):
    """The same lives, with a covariate that changes each month and means nothing."""
    rows = frame.loc[frame.index.repeat(np.ceil(frame.stop * 12).astype(int))]
    month = rows.groupby("id").cumcount()
    stop = np.minimum((month + 1) / 12, rows.stop)
    noise = np.random.default_rng(1).integers(0, 2, len(rows))
    return rows.assign(start=month / 12, stop=stop, to=rows.to.where(stop == rows.stop), x=noise)


@quiet
def test_steps_by_hand():
    data = episodes(
        (1, 0.5, 1.75, "a", None, "p"),
        (1, 1.75, 2.75, "a", None, "q"),
        (1, 2.75, 3.0, "a", "b", "p"),
        (2, 0.0, 1.25, "a", None, "q"),
        (3, 0.0, 0.5, "a", "b", "q"),
        (3, 0.5, 2.0, "b", None, "q"),
        extra=["x"],
    )
    keys = {"family": "logit", "formula": "x", "origin": "a", "ages": range(5), **AGES}
    table = mimac.fit_model(data, **keys).fitted_rates.query("exposure > 0")
    cells = {(row.x, row.age): (row.events, row.exposure) for row in table.itertuples()}
    # The first person's steps have their middles at 1, 2 and 3. The last goes wholly to p.
    assert cells == {
        ("p", 1): (0, 1),
        ("p", 2): (0, 0.25),
        ("p", 3): (1, 1),
        ("q", 0): (1, 2),
        ("q", 1): (0, 0.25),
        ("q", 2): (0, 0.75),
    }


def test_a_covariate_that_changes_within_steps_moves_no_trials_or_events():
    keys = {"family": "cloglog", "ages": range(6), **AGES}
    plain = mimac.fit_model(lives(5), formula="C(age)", **keys)
    with pytest.warns(MimacWarning, match="Many steps are cut short"):
        noisy = mimac.fit_model(by_month(lives(5)), formula="C(age) + x", **keys)
    sums = (
        model.fitted_rates.groupby("age")[["events", "exposure"]].sum() for model in (plain, noisy)
    )
    pd.testing.assert_frame_equal(*sums)
    for term, truth in {"Intercept": np.log(RATE), "x": 0}.items():
        estimate, se = noisy.coefficients.loc[term, ["estimate", "se"]]
        assert abs(estimate - truth) < 3 * se


def test_a_step_longer_than_the_follow_up_gives_a_warning():
    data = lives(0.25, 100_000)
    with pytest.warns(MimacWarning, match="by about 9%"):
        yearly = mimac.fit_model(data, family="cloglog", **AGES)
    monthly = mimac.fit_model(data, family="cloglog", step="month", **AGES)
    ratio = yearly.fitted_rates.rate / monthly.fitted_rates.rate
    assert ratio.item() == pytest.approx(0.91, abs=0.015)
    assert not monthly.warnings
