from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import mimac
from mimac import InputError, MimacWarning
from tests.regression.helpers import alternating, gammopathy, within

fit = partial(mimac.fit_model, dates="year")


def frail_lives(persons, *, late):
    """Constant individual hazards of 0.05 e^u from birth, seen from birth or from a later age."""
    random = np.random.default_rng(3)
    death = random.exponential(np.exp(-random.normal(0, 1, persons)) / 0.05)
    entry = random.uniform(0, 30, persons) * late
    columns = {"id": range(persons), "birth": 1950.0, "start": 1950 + entry, "from": "alive"}
    ends = {"stop": 1950 + np.minimum(death, 40), "to": np.where(death < 40, "dead", None)}
    return pd.DataFrame(columns | ends)[death > entry]


def test_the_population_rate_falls_as_the_integral_says():
    model = fit(frail_lives(4000, late=False), ages=range(0, 41, 5), random="1 | id")
    level, spread = model.coefficients.estimate

    def mean(function):
        return integrate.quad(
            lambda u: function(np.exp(level + spread * u)) * stats.norm.pdf(u), -9, 9
        )[0]

    def rate(age):
        deaths = mean(lambda m: np.exp(-m * age) * -np.expm1(-5 * m))
        return deaths / mean(lambda m: np.exp(-m * age) * -np.expm1(-5 * m) / m)

    move = {"from": "alive", "to": "dead"}
    np.testing.assert_allclose(model.rates().rate.sel(move), [*map(rate, range(0, 40, 5))], 1e-5)
    np.testing.assert_allclose(model.rates(averaged=False).rate.sel(move), np.exp(level))


def test_late_entrants_are_survivors():
    data, options = frail_lives(30_000, late=True), {"ages": range(0, 41, 5), "random": "1 | id"}
    model = fit(data, survivors=True, **options)
    within(model, {"Intercept": np.log(0.05), "sd(Intercept)": 1})
    plain = fit(data, **options).coefficients.loc["Intercept"]
    assert plain.estimate < np.log(0.05) - 6 * plain.se


def test_population_rates_are_those_of_lives_that_move_back_and_forth():
    data = alternating(3000)
    model = fit(data, ages=range(20, 51, 5), formula="sex", random="1 | id")
    within(model, {"in->out: sex[T.M]": 0.3, model.coefficients.index[-1]: -0.6})
    rates = model.fitted_rates
    # Persons with many moves cluster the events, so a count's variance is about three times it.
    distance = (rates.events - rates.rate * rates.exposure) / np.sqrt(3 * rates.events)
    assert distance.abs().max() < 3
    with pytest.raises(InputError, match="different random effects"):
        model.frailty()
    assert (
        model.effect_covariance.index[model.frailty(origin="out")["index"]] == "out->in: Intercept"
    )
    with pytest.raises(InputError, match="past there is unknown"):
        fit(data, ages=[20, 50], random="1 | id", survivors=True)


@pytest.mark.parametrize("family", ["poisson", "logit", "cloglog", "multinomial"])
def test_a_saturated_model_gives_the_observed_rates(family):
    step = {} if family == "poisson" else {"step": "month"}
    options = {"durations": [0, 2, 10, 25], "formula": "C(duration) * sex", "family": family}
    model = fit(gammopathy(), **options, **step)
    table = model.fitted_rates
    np.testing.assert_allclose(table.rate, table.observed, rtol=1e-8)
    cube = model.rates().rate.to_series()
    assert cube.loc["M", 2, "mgus", "pcm"] == pytest.approx(
        table.query("sex == 'M' and duration == 2 and to == 'pcm'").events.item()
        / table.query("sex == 'M' and duration == 2 and to == 'pcm'").exposure.item(),
        rel=0.02,
    )


def test_draws_have_the_coefficients_uncertainty():
    model = fit(gammopathy(), destination="dead", ages=[0, 20, 40], formula="sex")
    cube = model.rates(bootstrap=4000, seed=1).sel({"from": "mgus", "to": "dead", "age": 0})
    ratios = np.log(cube.draws.sel(sex="M") / cube.draws.sel(sex="F"))
    truth = model.coefficients.loc["sex[T.M]"]
    assert abs(ratios.mean() - truth.estimate) < 4 * truth.se / 4000**0.5
    assert abs(ratios.std() / truth.se - 1) < 4 / 8000**0.5
    assert cube.attrs["omitted"] == [["mgus", "pcm"]]


def test_a_life_table_warns_of_the_moves_that_its_model_leaves_out():
    model = fit(gammopathy(), destination="dead", ages=[0, 20, 40])
    with pytest.warns(MimacWarning, match="nobody makes them: mgus to pcm"):
        mimac.life_table(model.rates(), to_age=40)


def test_a_curve_reaches_ages_with_no_data_and_steps_do_not():
    options = {"destination": "dead", "ages": range(5, 21, 5), "extend": [0, 32]}
    move = {"from": "mgus", "to": "dead"}
    model = fit(gammopathy(), curve="gompertz", **options)
    rate, (level, slope) = model.rates().rate.sel(move), model.coefficients.estimate
    assert list(rate.age) == list(range(0, 31, 5)) and rate.age.attrs["upper"] == 32
    assert rate[-1] == pytest.approx(np.exp(level + 31 * slope), rel=1e-3)
    steps = fit(gammopathy(), formula="C(age)", **options).rates().rate.sel(move)
    assert list(steps.isnull()) == [True, False, False, False, True, True, True]


def test_a_continuous_covariate_needs_a_value():
    data = gammopathy().assign(dose=lambda rows: rows.id / 1000)
    options = {"destination": "dead", "formula": "dose", "when": {"sex": "F"}}
    with pytest.raises(InputError, match="continuous 'dose'"):
        fit(data, **options).rates()
    model = fit(data, predict_at={"dose": 2}, **options)
    rate = model.rates().rate.sel({"from": "mgus", "to": "dead"})
    assert list(rate.sex) == ["F"]
    assert rate.item() == pytest.approx(np.exp(model.coefficients.estimate @ [1, 2]))


def test_a_model_that_did_not_converge_gives_no_rates():
    with pytest.warns(MimacWarning, match="did not converge"):
        model = fit(gammopathy(), formula="old", max_iterations=1)
    with pytest.raises(InputError, match="did not converge"):
        model.rates()
