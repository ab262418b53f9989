from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mimac.rates import draws
from mimac.rates.grid import Grid
from mimac.rates.rates import rate_dataset
from mimac.rates.resampling import Resampling, percentile_interval
from mimac.rates.source import tally_all
from mimac.rates.tally import tally
from tests.rates.helpers import random_episodes, source_of

GRID = Grid(ages=range(0, 16, 3), periods=[1990, 1998, 2004, 2020], by=["sex"])


def resampled(*parts):
    source = source_of(*parts)
    cube = rate_dataset(tally_all(source, GRID))
    return draws.resampled_rates(source, GRID, cube, seed=4, replicates=5)


@pytest.mark.parametrize("persons", [300, 5000])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_replicate_is_a_tally_with_the_drawn_weights(persons, weighted, monkeypatch):
    monkeypatch.setattr(draws, "CELLS_A_PASS", 40_000 if persons == 300 else 200_000)
    episodes, resampling = random_episodes(1, persons, weighted=weighted), Resampling(4, persons)
    unit, keys = resampling.units(episodes.person)
    weight = resampling.weights(keys, 4)[3, unit] * (episodes.weight if weighted else 1)
    expected = rate_dataset(tally(replace(episodes, weight=weight), GRID)).rate
    assert_allclose(resampled(episodes)[3], expected, rtol=1e-10)


@pytest.mark.parametrize("persons", [300, 5000])
def test_draws_do_not_depend_on_the_partitions(persons):
    episodes = random_episodes(2, persons)
    young = episodes.stop - episodes.birth < np.median(episodes.stop - episodes.birth) / 2
    assert_array_equal(resampled(episodes), resampled(episodes.take(~young), episodes.take(young)))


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
