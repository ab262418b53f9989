import numpy as np
import pytest

from mimac.macro.prediction_intervals import intervals, is_noisy


def nested(draws, runs, figures, sampling, chance, seed=0):
    random = np.random.default_rng(seed)
    effects = random.normal(5, np.sqrt(sampling), (draws, 1, figures))
    return effects + random.normal(0, np.sqrt(chance), (draws, runs, figures))


def assert_mean(values, truth):
    assert abs(values.mean() - truth) < 4 * values.std() / np.sqrt(len(values))


@pytest.mark.parametrize(("scale", "predicted"), [(1, 4 + 1), (0.1, 4 + 1), (10, 4 + 10)])
def test_variances_and_coverage_of_a_normal_model(scale, predicted):
    from scipy.special import ndtr

    found = intervals(nested(200, 2, 2000, 4, 1), level=0.9, scale=scale)
    assert_mean(found["sampling_variance"], 4)
    assert_mean(found["monte_carlo_variance"], 1)
    lower, upper = (ndtr((found[end] - 5) / np.sqrt(predicted)) for end in ("lower", "upper"))
    assert (upper - lower).mean() == pytest.approx(0.9, abs=0.003)
    fan = {"lower_80": 0.1, "lower_50": 0.25, "median": 0.5, "upper_50": 0.75, "upper_80": 0.9}
    for name, share in fan.items():
        assert_mean(ndtr((found[name] - 5) / np.sqrt(predicted)), share)


def test_expectations_have_no_monte_carlo_variance():
    values = nested(39, 1, 3, 4, 0)
    found = intervals(values, level=0.95, scale=10)
    assert not found["monte_carlo_variance"].any()
    assert found["sampling_variance"] == pytest.approx(values.var(axis=0, ddof=1)[0])
    assert found["lower"] == pytest.approx(values.min(axis=0)[0])


def test_fixed_rates_have_no_sampling_variance():
    values = nested(20, 2, 3, 0, 1)
    found = intervals(values, level=0.9, drawn=False)
    assert not found["sampling_variance"].any()
    assert found["monte_carlo_variance"] == pytest.approx(values.var(axis=(0, 1), ddof=1))


def test_a_constant_stays_exact_and_a_missing_figure_missing():
    values = np.full((30, 2, 2), 0.1)
    values[7, 1, 1] = np.nan
    found = intervals(values, level=0.9)
    assert [column[0] for column in found.values()] == [0.1, 0, 0, *[0.1] * 7]
    assert all(np.isnan(column[1]) for column in found.values())


def test_noise_is_judged_against_the_sampling_variance():
    assert is_noisy(1, 100, draws=200, runs=2)
    assert not is_noisy(1, 1, draws=200, runs=2)
