import numpy as np
import pandas as pd
import pytest

from mimac import fit_counts
from tests.regression.helpers import R, agrees, gammopathy, person_years, real

TERMS = "duration + sex + old + sex:duration"


@pytest.fixture(scope="module")
def rows():
    return person_years(gammopathy())


@pytest.mark.parametrize("family", ["poisson", "logit", "cloglog"])
def test_fixed_effects_match_glm(rows, family):
    exposure = "years" if family == "poisson" else "trials"
    model = fit_counts(rows, events="dead", exposure=exposure, family=family, formula=TERMS)
    agrees(model, R[family], 1e-6)


def test_competing_risks_match_multinom(rows):
    options = {"events": "outcome", "no_event": "none", "family": "multinomial"}
    model = fit_counts(rows, formula="duration + sex + old", **options)
    agrees(model, R["multinomial"], 1e-5)
    assert model.coefficients.index[4] == "pcm: Intercept"


def test_likelihood_ratio_and_wald_tests(rows):
    larger, smaller = (
        fit_counts(rows, events="dead", exposure="years", formula=formula)
        for formula in (TERMS, "duration + sex")
    )
    test = larger.likelihood_ratio_test(smaller)
    assert (test.statistic, test.df) == (pytest.approx(R["ratio"], abs=1e-6), 2)
    ratio = R["poisson"]["estimate"][2] / R["poisson"]["se"][2]
    assert larger.wald_test("sex").statistic == pytest.approx(ratio**2, rel=1e-6)


def test_survey_weights_give_the_weighted_estimate_and_a_sandwich(rows):
    rows = rows.assign(weight=1000 * (1 + rows.id % 3))
    model = fit_counts(rows, events="dead", exposure="years", formula=TERMS, weight="weight")
    np.testing.assert_allclose(model.coefficients.estimate, R["weighted"], atol=1e-7)
    male = rows.sex == "M"
    x = np.column_stack([rows.old * 0 + 1, rows.duration, male, rows.old, male * rows.duration])
    bread = np.linalg.inv((x.T * (rows.weight * rows.years * np.exp(x @ R["weighted"])).values) @ x)
    sandwich = bread @ (x.T * (rows.weight**2 * rows.dead).values) @ x @ bread
    np.testing.assert_allclose(model.coefficient_covariance, sandwich, rtol=1e-6)


def test_a_spline_and_its_penalty_match_mgcv(rows):
    model = fit_counts(rows, events="dead", exposure="years", formula="s(duration, k=10)")
    fitted = model.predict(pd.DataFrame({"duration": np.unique(rows.duration)}))
    # mgcv maximises the restricted likelihood itself; our update ignores how the weights move.
    distance = (np.log(fitted.estimate) - R["spline"]["log_rate"]) / R["spline"]["se"]
    assert np.abs(distance).max() < 0.1
    assert model.tests.df.item() == pytest.approx(R["spline"]["df"], abs=0.2)


@pytest.mark.parametrize("points", [1, 15])
@pytest.mark.parametrize("family", ["logit", "cloglog"])
def test_a_random_intercept_matches_glmer(family, points):
    options = {"events": "incidence", "exposure": "size", "formula": "C(period)"}
    model = fit_counts(
        real("lme4", "cbpp"), family=family, random="1 | herd", points=points, **options
    )
    agrees(model, R[f"herds_{family}_{points}"], 1e-4, errors=1e-3)


def test_a_random_slope_matches_glmer_for_counts():
    options = {"events": "y", "formula": "lbase + trt + period", "points": 1}
    model = fit_counts(real("MASS", "epil"), random="1 + period | subject", **options)
    agrees(model, R["seizures"], 1e-4, errors=1e-3)


def test_a_random_slope_matches_glmer_for_a_logit():
    data = real("lme4", "VerbAgg")
    data = data.assign(y=data.r2 == "Y", do=data["mode"] == "do")
    options = {"events": "y", "family": "logit", "formula": "Anger + Gender + do", "points": 1}
    model = fit_counts(data, random="1 + do | id", **options)
    agrees(model, R["verbs"], 1e-4, errors=1e-3)
    assert model.log_likelihood == pytest.approx(R["verbs"]["log_likelihood"], abs=1e-5)


def test_a_continuous_response_matches_lmer():
    options = {"response": "Reaction", "family": "normal", "formula": "Days", "points": 1}
    model = fit_counts(real("lme4", "sleepstudy"), random="1 + Days | Subject", **options)
    agrees(model, R["sleep"], 1e-4, errors=1e-3)
    assert model.coefficients.estimate["sd(residual)"] == pytest.approx(R["sleep"]["residual"])
    assert model.log_likelihood == pytest.approx(R["sleep"]["log_likelihood"], abs=1e-6)
