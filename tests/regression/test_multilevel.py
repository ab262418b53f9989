"""Recovery of known parameters from synthetic data."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from mimac import fit_counts
from tests.regression.helpers import real, within


def marriages(persons=4000, years=24):
    """Separation and conception, whose frailties have a correlation of -0.75.

    Children have no effect on separation. Couples who have them merely have a low frailty.
    """
    random = np.random.default_rng(1)
    frailty = random.multivariate_normal([0, 0], [[1, -0.75], [-0.75, 1]], persons)
    children, rows = np.zeros(persons), []
    for _ in range(years):
        parts, conceives = (random.random((persons, 2)) < special.expit(frailty - [3, 2.2])).T
        columns = {"children": (children > 0) * 1, "parts": parts, "conceives": conceives}
        rows.append(pd.DataFrame({"id": range(persons), **columns}))
        children = np.where(parts, 0, children + conceives)
    return pd.concat(rows)


def test_the_joint_model_recovers_what_the_single_process_model_misses():
    data, shared = marriages(), {"family": "logit", "random": "1 | id"}
    separation = {"events": "parts", "formula": "children"}
    alone = fit_counts(data, **shared, **separation).coefficients.loc["children"]
    assert alone.estimate < -4 * alone.se
    processes = {"separation": separation, "birth": {"events": "conceives"}}
    joint = fit_counts(data, **shared, processes=processes)
    truth = {
        "separation: Intercept": -3,
        "separation: children": 0,
        "birth: Intercept": -2.2,
        "sd(separation: Intercept)": 1,
        "sd(birth: Intercept)": 1,
        "cor(separation: Intercept, birth: Intercept)": -0.75,
    }
    within(joint, truth)
    apart = fit_counts(data, **shared, processes=processes, correlated=False)
    assert apart.coefficients.estimate.iloc[1] == pytest.approx(alone.estimate, abs=0.1 * alone.se)
    test = joint.likelihood_ratio_test(apart)
    assert test.df == 1 and test.p_value < 1e-10


@pytest.mark.slow
def test_five_correlated_effects_with_competing_risks_and_a_continuous_response():
    random, persons, periods = np.random.default_rng(2), 700, 6
    spread = np.array([0.7, 0.6, 0.8, 0.5, 2.0])
    correlation = np.full((5, 5), 0.3) * np.outer(*[[1, -1, 1, 1, -1]] * 2) + 0.7 * np.eye(5)
    effects = random.multivariate_normal([0] * 5, correlation * np.outer(spread, spread), persons)
    u, x = effects.repeat(periods, axis=0), random.integers(0, 2, persons * periods)
    odds = np.exp(np.column_stack([0 * x, -2 + 0.5 * x + u[:, 0], -1.5 + u[:, 1]]))
    ends = random.multinomial(4, odds / odds.sum(axis=1, keepdims=True))
    data = pd.DataFrame(
        {
            "id": np.arange(persons).repeat(periods),
            "x": x,
            "trials": 4,
            "parts": ends[:, 1],
            "marries": ends[:, 2],
            "births": random.poisson(np.exp(-1 + 0.3 * x + u[:, 2])),
            "moves": random.binomial(4, -np.expm1(-np.exp(-1.5 + u[:, 3]))),
            "income": 30 + 2 * x + u[:, 4] + random.normal(0, 3, len(x)),
        }
    )
    processes = {
        "union": {"family": "multinomial", "events": ["parts", "marries"], "exposure": "trials"},
        "birth": {"events": "births"},
        "move": {"family": "cloglog", "events": "moves", "exposure": "trials"},
        "income": {"family": "normal", "response": "income"},
    }
    model = fit_counts(data, formula="x", random="1 | id", processes=processes)
    names = list(model.effect_covariance)
    truth = {"union->parts: x": 0.5, "birth: x": 0.3, "income: x": 2, "income: sd(residual)": 3}
    truth |= {f"sd({name})": value for name, value in zip(names, spread, strict=True)}
    pairs = zip(*np.triu_indices(5, 1), strict=True)
    within(model, truth | {f"cor({names[a]}, {names[b]})": correlation[a, b] for a, b in pairs})


@pytest.fixture(scope="module")
def herds():
    options = {"events": "incidence", "exposure": "size", "family": "logit", "random": "1 | herd"}
    return lambda data=None, **more: fit_counts(
        real("lme4", "cbpp") if data is None else data, **options, **more
    )


def test_population_averaged_chances_are_the_integral(herds):
    model, row = herds(), pd.DataFrame(index=[0])
    mean, spread = model.coefficients.estimate
    average = integrate.quad(lambda u: special.expit(mean + spread * u) * stats.norm.pdf(u), -9, 9)
    assert model.predict(row).estimate[0] == pytest.approx(special.expit(mean))
    assert model.predict(row, averaged=True).estimate[0] == pytest.approx(average[0], rel=1e-8)


def test_the_test_of_a_variance_halves_its_p_value(herds):
    test = herds().tests.iloc[-1]
    assert test.term == "random effects"
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)


def test_a_weight_of_two_estimates_as_a_second_copy_does(herds):
    data = real("lme4", "cbpp")
    copies = pd.concat([data, data[data.herd <= 5].assign(herd=lambda rows: rows.herd + 100)])
    weighted = herds(data.assign(w=np.where(data.herd <= 5, 200, 100)), weight="w")
    np.testing.assert_allclose(
        weighted.coefficients.estimate, herds(copies).coefficients.estimate, atol=1e-5
    )
    assert "likelihood_ratio" not in list(weighted.tests.test)
