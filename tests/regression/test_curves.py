"""Each curve recovers its parameters from expected counts, which are computed here another way."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from mimac import InputError, MimacWarning, fit_counts


def heligman_pollard(age, a, b, c, d, e, f, g, h):
    hump = d * np.exp(-e * np.log(age / f) ** 2) if age else 0
    odds = a ** ((age + b) ** c) + hump + g * h**age
    return -np.log(1 - odds / (1 + odds))


def coale_mcneil(age, mean, spread, ever):
    """From the density as Rodríguez and Trussell standardise it."""

    def density(at):
        x = (at - mean) / spread + 0.805
        constant = 1.896 / special.gamma(1.145 / 1.896) / spread
        return ever * constant * np.exp(-1.145 * x - np.exp(-1.896 * x))

    return density(age) / (1 - integrate.quad(density, 0, age)[0])


def hazard_of(distribution):
    return lambda age: distribution.pdf(age) / distribution.sf(age)


LAW = [5e-4, 0.02, 0.11, 8e-4, 12, 21, 4e-5, 1.1]
CASES = {
    "gompertz": (range(40, 101, 5), lambda age: np.exp(-10 + 0.09 * age), [-10, 0.09]),
    "makeham": (
        range(20, 101, 5),
        lambda age: np.exp(-11 + 0.1 * age) + np.exp(-7),
        [-11, 0.1, -7],
    ),
    "weibull": (range(21), hazard_of(stats.weibull_min(0.7, scale=9)), np.log([9, 0.7])),
    "log_normal": (range(21), hazard_of(stats.lognorm(0.8, scale=5)), np.log([5, 0.8])),
    "coale_mcneil": (
        range(14, 46),
        lambda age: coale_mcneil(age, 24, 5, 0.9),
        [24, np.log(5), special.logit(0.9)],
    ),
    "heligman_pollard": (range(96), lambda age: heligman_pollard(int(age), *LAW), np.log(LAW)),
}


def counts(name):
    edges, hazard, _ = CASES[name]
    width = edges.step
    rate = [integrate.quad(hazard, age, age + width)[0] / width for age in edges]
    frame = pd.DataFrame({"age": edges, "years": 1e5, "rate": rate, "x": 0})
    frame = pd.concat([frame, frame.assign(x=1, rate=frame.rate * 1.5)], ignore_index=True)
    return frame.assign(age_mid=frame.age + width / 2, events=frame.rate * frame.years)


@pytest.mark.parametrize("name", CASES)
def test_a_curve_recovers_its_parameters(name):
    data = counts(name)
    model = fit_counts(data, events="events", exposure="years", curve=name, formula="x")
    assert model.converged
    np.testing.assert_allclose(
        model.coefficients.estimate, [*CASES[name][2], np.log(1.5)], atol=1e-4
    )
    np.testing.assert_allclose(model.predict(data).estimate, data.rate, rtol=1e-5)


def test_gompertz_has_the_errors_of_the_same_line_as_a_formula():
    options = {"data": counts("makeham"), "events": "events", "exposure": "years"}
    curve, line = fit_counts(curve="gompertz", **options), fit_counts(formula="age", **options)
    np.testing.assert_allclose(curve.coefficients.iloc[1], line.coefficients.iloc[1], rtol=1e-6)


def test_a_constant_at_zero_is_named_and_leaves_gompertz():
    data = counts("gompertz")
    data.loc[data.age < 50, "events"] *= 0.8
    options = {"events": "events", "exposure": "years"}
    with pytest.warns(MimacWarning, match="The curve's c is held at its bound of 0"):
        model = fit_counts(data, curve="makeham", **options)
    simpler = fit_counts(data, curve="gompertz", **options)
    pd.testing.assert_frame_equal(model.coefficients, simpler.coefficients)


def test_a_curve_that_the_ages_do_not_determine_does_not_converge():
    adults, options = counts("gompertz"), {"events": "events", "exposure": "years"}
    with pytest.warns(MimacWarning, match=r"do not determine the curve's log\(a\)"):
        assert not fit_counts(adults[adults.age == 60], curve="gompertz", **options).converged
    with pytest.raises(InputError, match="from infancy on"):
        fit_counts(adults, curve="heligman_pollard", **options)


def test_splines_recover_a_surface_and_extrapolate_linearly():
    grid = pd.MultiIndex.from_product([range(30, 80), range(2000, 2012), ["F", "M"]])
    data = grid.to_frame(index=False, name=["age", "period", "sex"]).assign(years=2e4)
    shape = np.sin(data.age / 8) * np.where(data.sex == "F", 0.4, -0.2)
    truth = np.exp(-8 + 0.06 * data.age + shape - 0.0005 * data.age * (data.period - 2000))
    data["events"] = np.random.default_rng(2).poisson(truth * data.years)
    formula = "sex + s(age, by=sex, k=12) + s(age, period, k=5)"
    with pytest.warns(MimacWarning, match="Collinear"):
        model = fit_counts(data, events="events", exposure="years", formula=formula)
    fitted = model.predict(data)
    errors = np.log(fitted.upper / fitted.estimate) / 1.96
    assert np.sqrt(np.mean((np.log(fitted.estimate / truth) / errors) ** 2)) < 1.5
    assert errors.mean() < np.mean(data.events**-0.5) / 4
    beyond = model.predict(pd.DataFrame({"age": [80, 90, 100], "period": 2005, "sex": "F"}))
    assert np.diff(np.log(beyond.estimate), 2) == pytest.approx(0, abs=1e-9)


def test_counts_in_bands_of_mixed_widths_need_their_middles():
    data = pd.DataFrame({"age": [0, 1, 2, 3, 4, 5, 10], "events": 9, "years": 100})
    with pytest.raises(InputError, match="age_mid"):
        fit_counts(data, events="events", exposure="years", curve="gompertz")


def test_counts_may_label_their_ages():
    data = pd.DataFrame({"age": ["0-4", "5+"], "events": [3, 4], "years": [10, 20]})
    model = fit_counts(data, events="events", exposure="years", formula="age")
    np.testing.assert_allclose(model.predict(data).estimate, [0.3, 0.2])
