import numpy as np
from numpy.testing import assert_allclose

from mimac.rates.resampling import Resampling, percentile_interval


def test_weights_are_independent_poisson_counts():
    weights = Resampling(0, 10).weights(np.arange(500, dtype=np.uint64), 400)
    error = weights.size**-0.5
    assert abs(weights.mean() - 1) < 4 * error
    assert abs(weights.var() - 1) < 4 * error * np.sqrt(3)
    for shifted in (np.roll(weights, 1, 0), np.roll(weights, 1, 1)):
        assert abs(np.mean((weights - 1) * (shifted - 1))) < 4 * error


def test_percentiles_skip_a_few_missing_draws_and_keep_infinite_ones():
    values = np.tile(np.arange(199.0)[:, None], 4)
    values[-5:, 1], values[-50:, 2], values[-20:, 3] = np.nan, np.nan, np.inf
    few = np.quantile(values[:-5, 1], [0.025, 0.975], method="weibull")
    assert_allclose(percentile_interval(values).T, [[4, 194], few, [np.nan] * 2, [4, np.inf]])
