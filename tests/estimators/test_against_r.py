"""Real data with ties and late entry, against the values that references.R stored."""

import numpy as np
import pytest

import mimac
from tests.estimators import real_data
from tests.estimators.helpers import AGES, MONTHS, R, close, quiet

pytestmark = quiet
OLD_AGES = {"from_age": 60, "at": range(65, 96, 5), **MONTHS}


@pytest.mark.parametrize("interval", ["plain", "log", "log-log"])
def test_kaplan_meier(interval):
    result = mimac.kaplan_meier(
        real_data.mgus(), by="sex", interval=interval, to_age=95, **OLD_AGES
    )
    for column, expected in R["kaplan_meier"][interval].items():
        column = column.replace("mean", "restricted_mean")
        close((result.curve if column in result.curve else result.summary)[column], expected)


def test_weighted_kaplan_meier():
    close(
        mimac.kaplan_meier(real_data.mgus(), weight="w", **OLD_AGES).curve.survival, R["weighted"]
    )


@pytest.mark.parametrize("ties", ["none", "rounded"])
def test_nelson_aalen(ties):
    keys = {"origin": "mgus", "destination": "dead", "ties": ties, **OLD_AGES}
    expected = R["nelson_aalen"][ties]
    result = mimac.nelson_aalen(real_data.mgus(), **keys)
    close(result.cumulative_hazard, expected["hazard"])
    close(result.se, expected["se"])
    close(
        mimac.nelson_aalen(real_data.mgus(), variance="greenwood", **keys).se, expected["greenwood"]
    )


def agree(table, expected, column="probability"):
    close(table[column], expected["probability"])
    close(table.se, np.sqrt(np.abs(expected["variance"])))


def test_aalen_johansen_with_deaths_in_the_month_of_illness():
    frame = real_data.mgus()
    assert (frame.start == frame.stop).sum() == 9
    result = mimac.aalen_johansen(frame, **OLD_AGES)
    agree(result.probabilities, R["mgus"])
    exits = {name: np.reshape(x, (-1, 3)).T[[0, 2]].ravel() for name, x in R["incidence"].items()}
    agree(result.incidence[result.incidence["from"] == "mgus"], exits, "incidence")


def test_aalen_johansen_with_recovery_and_its_landmark_version():
    # Days are read as years, so that no time is rounded.
    keys = {"from_age": 1000, "at": [1500, 2000, 3000], **AGES}
    agree(mimac.aalen_johansen(real_data.prothrombin(), **keys).probabilities, R["prothrombin"])
    landmark = mimac.aalen_johansen(real_data.prothrombin(), landmark=True, **keys).probabilities
    agree(landmark.query("origin == 'low'"), R["landmark"])


def test_expected_time_in_each_state():
    result = mimac.aalen_johansen(real_data.prothrombin(), to_age=3000, **AGES).expectancies
    close(result.query("origin == 'low'").years, R["days_in_state"])


def test_panel_rates_with_exact_deaths_and_age_bands():
    fitted = mimac.panel_rates(
        real_data.bilirubin(), alive="alive", ages=[20, 50, 60, 90], exact="dead", **AGES
    )
    np.testing.assert_allclose(fitted.table.rate, R["panel"]["rate"], rtol=1e-3)
    np.testing.assert_allclose(fitted.table.se, R["panel"]["se"], rtol=1e-3)
    close(fitted.fits.log_likelihood, R["panel"]["log_likelihood"], 1e-5)


def test_turnbull():
    curve = mimac.turnbull(times=real_data.cosmesis(), by="treat").query("treat == '1'")
    # R puts each fall in the middle of its interval, and stops its EM early.
    row = np.searchsorted((curve.after + curve.age) / 2, R["turnbull"]["month"], side="right") - 1
    close(curve.survival.to_numpy()[row], R["turnbull"]["survival"], 1e-3)


def test_right_truncation():
    curve = mimac.turnbull(times=real_data.aids())
    close(curve.age, R["aids"]["age"])
    close(curve.survival, R["aids"]["survival"])
