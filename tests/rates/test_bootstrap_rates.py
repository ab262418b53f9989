from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mimac.rates import bootstrap_rates
from mimac.rates.episode_source import tally_all
from mimac.rates.grid import Grid
from mimac.rates.occurrence_exposure import rate_dataset
from mimac.rates.resampling import Resampling
from mimac.rates.tally import tally
from tests.rates.helpers import random_episodes, source_of

GRID = Grid(ages=range(0, 16, 3), periods=[1990, 1998, 2004, 2020], by=["sex"])


def resampled(*parts):
    source = source_of(*parts)
    cube = rate_dataset(tally_all(source, GRID))
    return bootstrap_rates.resampled_rates(source, GRID, cube, seed=4, replicates=5)


@pytest.mark.parametrize("persons", [300, 5000])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_replicate_is_a_tally_with_the_drawn_weights(persons, weighted, monkeypatch):
    monkeypatch.setattr(
        bootstrap_rates, "MAX_CELLS_PER_PASS", 40_000 if persons == 300 else 200_000
    )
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
