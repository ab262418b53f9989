import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from mimac import InputError, MimacWarning
from mimac.rates.fill_ages import complete_rates
from mimac.rates.grid import band_coordinate, band_edges
from mimac.regression.curves import CURVES, fit_curve


def by_age(rates, edges):
    return xr.DataArray(np.array(rates, float), {"age": band_coordinate("age", edges)}, "age")


def test_the_nearest_age_is_borrowed_and_named():
    rate = by_age([np.nan, 1, np.nan, 2, np.nan, np.nan, 3], [0, 1, 2, 3, 4, 5, 6, 30])
    with pytest.warns(MimacWarning, match="age 0; age 2; age 4; age 5"):
        filled = complete_rates(rate, outside=None, ages=(0, 30))
    assert_array_equal(filled, [1, 1, 1, 2, 2, 2, 3])


@pytest.mark.parametrize(("rule", "ends"), [("zero", (0, 0)), ("carry", (1, 2))])
def test_zero_and_carry(rule, ends):
    whole = complete_rates(by_age([1, 2], [20, 30, 40]), outside=rule, ages=(0, 100))
    assert_array_equal(band_edges(whole, "age"), [0, 20, 30, 40, 100])
    assert_array_equal(whole, [ends[0], 1, 2, ends[1]])


@pytest.mark.parametrize(("rule", "constant"), [("gompertz", 0), ("makeham", 0.004)])
def test_extrapolation_recovers_an_exact_curve(rule, constant):
    truth = constant + 2e-5 * np.exp(0.1 * (np.arange(30, 110) + 0.5))
    whole = complete_rates(by_age(truth[10:50], range(40, 81)), outside=rule, ages=(30, 110))
    assert_allclose(whole, truth, rtol=1e-4)


@pytest.mark.parametrize("rule", ["gompertz", "makeham"])
def test_curves_weigh_ages_as_the_rate_models_do(rule):
    ages, exposure = np.arange(50.0, 80), np.linspace(20_000, 500, 30)
    events = np.random.default_rng(0).poisson(exposure * (0.005 + 2e-5 * np.exp(0.1 * ages)))
    rate = by_age(events / exposure, range(50, 81)).assign_coords(exposure=("age", exposure))
    fitted = fit_curve(CURVES[rule], ages, ages + 1, events, exposure)
    expected = np.exp(CURVES[rule].log_rate(fitted, ages + 30, ages + 31))
    assert_allclose(complete_rates(rate, outside=rule, ages=(50, 110))[30:], expected, rtol=1e-3)


def test_ages_without_a_rule_are_refused_and_empty_series_stay_missing():
    with pytest.raises(InputError, match=r"cover ages 20 to 40.*outside"):
        complete_rates(by_age([1, 2], [20, 30, 40]), outside=None, ages=(20, 41))
    empty = by_age([np.nan, np.nan], [20, 30, 40]).expand_dims(sex=["m"])
    assert complete_rates(empty, outside="gompertz", ages=(0, 50)).isnull().all()
