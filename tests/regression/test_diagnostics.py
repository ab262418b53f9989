import numpy as np
import pandas as pd
import pytest

from mimac import InputError, MimacWarning, fit_counts
from tests.regression.helpers import real

COUNTS = pd.DataFrame(
    {
        "group": list("aabbccdd"),
        "x": [0, 1] * 4,
        "events": [5, 9, 4, 7, 0, 0, 3, 8],
        "years": [50.0, 60, 70, 40, 30, 20, 45, 55],
    }
)


def fit(data=COUNTS, **options):
    return fit_counts(data, **{"events": "events", "exposure": "years", **options})


def test_a_level_with_no_events_is_named_and_has_rate_zero():
    with pytest.warns(MimacWarning, match=r"Separation.*no finite estimate of group\[T.c\]"):
        model = fit(formula="group + x")
    without = fit(COUNTS[COUNTS.group != "c"], formula="group + x")
    pd.testing.assert_frame_equal(model.coefficients.dropna(), without.coefficients, atol=1e-8)
    rates = model.predict(COUNTS).estimate
    assert model.converged and (rates[COUNTS.group == "c"] == 0).all()
    assert (rates * COUNTS.years).sum() == pytest.approx(COUNTS.events.sum())


def test_a_separated_reference_level_is_replaced_by_the_next():
    with pytest.warns(MimacWarning, match=r"reference level.*\[T.a\] takes its place"):
        model = fit(formula="C(group, base='c') + x")
    without = fit(COUNTS[COUNTS.group != "c"], formula="group + x")
    np.testing.assert_allclose(model.coefficients.dropna(), without.coefficients, atol=1e-8)


@pytest.mark.parametrize("family", ["logit", "cloglog"])
def test_complete_separation_does_not_converge(family):
    data = pd.DataFrame({"x": np.arange(20.0), "events": [0] * 10 + [1] * 10, "years": 1})
    with pytest.warns(MimacWarning) as caught:
        model = fit(data, family=family, formula="x")
    assert "Separation" in str(caught[0].message) and not model.converged
    assert model.coefficients.estimate.isna().all()
    with pytest.raises(InputError, match="did not converge"):
        model.predict(data)


def test_separation_at_a_threshold_leaves_no_misleading_intercept():
    data = pd.DataFrame({"x": [1, 2, 3, 4, 5], "events": [0, 0, 2, 5, 5], "years": 5})
    with pytest.warns(MimacWarning, match="no finite estimate of Intercept, x"):
        model = fit(data, family="logit", formula="x")
    np.testing.assert_allclose(model.predict(data).estimate, [0, 0, 0.4, 1, 1])


def test_one_outcome_of_a_multinomial_may_be_separated():
    data = COUNTS.assign(other=[2, 3, 1, 4, 6, 2, 5, 1])
    with pytest.warns(MimacWarning, match="Separation"):
        model = fit(data, events=["events", "other"], family="multinomial", formula="group")
    shares = data.groupby("group").transform("sum")
    for outcome in ("events", "other"):
        chance = model.predict(data, equation=outcome).estimate
        np.testing.assert_allclose(chance, shares[outcome] / shares.years, atol=1e-9)


def test_collinear_terms_are_named_and_predict_only_what_is_known():
    with pytest.warns(MimacWarning, match="Collinear terms have no estimate: twice.*follow from x"):
        model = fit(COUNTS.assign(twice=2 * COUNTS.x), formula="x + twice")
    rates = model.predict(pd.DataFrame({"x": [1, 1], "twice": [2, 0]})).estimate
    np.testing.assert_allclose(rates, [24 / 175, np.nan])


def test_an_unseen_level_predicts_nothing():
    model = fit(COUNTS[COUNTS.group != "c"], formula="group + C(x)")
    rates = model.predict(pd.DataFrame({"group": list("aca"), "x": [0, 0, 7]})).estimate
    assert list(rates.isna()) == [False, True, True]


def test_raw_powers_of_calendar_years_cost_no_precision():
    years = np.arange(2000, 2021)
    data = pd.DataFrame({"period": years, "events": 50 + (years - 2008) ** 2, "years": 1e4})
    raw = fit(data, formula="period + I(period**2) + I(period**3)")
    centred = fit(data, formula="poly(period, 3)")
    pd.testing.assert_frame_equal(raw.predict(data), centred.predict(data), rtol=1e-5)


@pytest.mark.parametrize("term", ["bs(age, df=4)", "cr(age, df=4)", "poly(age, 2)", "s(age)"])
def test_a_basis_keeps_its_knots_in_prediction(term):
    data = pd.DataFrame({"age": range(20, 50), "years": 1e3})
    data["events"] = 1e3 * np.exp(-5 + 0.05 * data.age)
    model = fit(data, formula=term)
    assert not model.warnings
    np.testing.assert_allclose(model.predict(data[5:9]).estimate, data.events[5:9] / 1e3, 1e-6)


def test_a_variance_at_zero_is_named():
    data = pd.DataFrame({"id": np.repeat(range(50), 2), "events": [1, 2] * 50, "years": 1.0})
    with pytest.warns(MimacWarning, match="variance of the random effect Intercept is at zero"):
        model = fit(data, random="1 | id")
    assert model.converged and model.effect_covariance.iloc[0, 0] == 0
    assert model.coefficients.estimate["Intercept"] == pytest.approx(np.log(1.5), abs=1e-6)
    assert model.coefficients.se["Intercept"] == pytest.approx(150**-0.5, rel=1e-3)


def test_perfectly_correlated_effects_are_named():
    counts = np.random.default_rng(1).poisson(np.exp(np.linspace(-1, 2, 80)))
    data = pd.DataFrame({"id": range(80), "events": counts, "years": 1.0})
    with pytest.warns(MimacWarning, match="perfectly correlated"):
        model = fit(data, random="1 | id", processes={"one": {}, "copy": {}})
    assert model.effect_correlation.iloc[0, 1] == pytest.approx(1)


def test_a_variance_that_single_trials_do_not_identify_does_not_converge():
    data = pd.DataFrame({"id": range(300), "events": [0, 0, 1] * 100, "years": 1})
    with pytest.warns(MimacWarning, match="cannot tell the variances apart"):
        assert not fit(data, family="logit", random="1 | id").converged


def test_a_search_cut_short_is_named_and_gives_no_errors():
    options = {"events": "y", "formula": "lbase", "random": "1 + period | subject"}
    with pytest.warns(MimacWarning, match="did not converge"):
        model = fit_counts(real("MASS", "epil"), max_iterations=8, **options)
    assert not model.converged and model.coefficients.se.isna().all()
    assert "NOT CONVERGED" in repr(model)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"events": -1}, {}, "not a number of zero or more in 8 of 8 rows"),
        ({"x": np.nan}, {"formula": "x"}, "'x' is missing"),
        ({"events": 0}, {}, "no events"),
        ({"years": 1}, {"family": "logit"}, "more events than trials"),
        ({}, {"formula": "z"}, "no column 'z'"),
        ({}, {"formula": "log(x)"}, r"log\(x\) is not a finite number"),
        ({}, {"formula": "log(group)"}, "cannot be used"),
        ({}, {"formula": "s(years):x"}, "stands alone"),
        ({}, {"formula": "x + (1 | group)"}, "andom effects go in `random`"),
        ({}, {"formla": "x"}, "formula"),
        ({}, {"points": 3}, "need `random`"),
        ({"age": range(0, 40, 5)}, {"curve": "gompertz"}, "age_mid"),
        ({"w": range(1, 9)}, {"random": "1 | group", "weight": "w"}, "weight changes within"),
    ],
)
def test_bad_input_is_refused(change, options, message):
    with pytest.raises(InputError, match=message):
        fit(COUNTS.assign(**change), **options)
