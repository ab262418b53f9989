from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mimac.core import ticks
from mimac.core.errors import InputError
from mimac.rates.grid import Grid
from mimac.rates.tally import tally
from tests.rates.helpers import random_episodes, slow_tally

GRIDS = [
    Grid(),
    Grid(ages=range(2, 12)),
    Grid(ages=[0, 0.25, 1, 5, 6.5, 30], by=["sex"]),
    Grid(ages=range(1, 11), periods=range(1995, 2004), by=["sex"]),
    Grid(ages=[0.5, 2.5, 4.5, 6.5], periods=[1994, 1996, 1998, 2000, 2002]),
    Grid(ages=[0, 1, 5, 10], periods=[1993, 1999.5, 2003]),
    Grid(periods=range(1995, 2004), cohorts=[1991, 1992, 1995]),
    Grid(ages=[1, 4, 9], periods=[1993, 1999, 2006], durations=[0, 0.5, 2, 5], by=["sex"]),
    Grid(ages=[1, 2, 5, 7, 12]),
    Grid(ages=[1, 3, 7, 9], periods=[1994.5, 1998.5, 2000.5]),
    Grid(durations=[0.5, 1, 3]),
]
seeds, grids = st.integers(0, 10_000), st.sampled_from(GRIDS)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("boundary", ["left", "right"])
@pytest.mark.parametrize("weighted", [False, True])
def test_agrees_with_the_slow_tally(grid, boundary, weighted):
    episodes, grid = random_episodes(1, 200, weighted=weighted), replace(grid, boundary=boundary)
    tallied = tally(episodes, grid)
    events, exposure = slow_tally(episodes, grid)
    assert events.sum() > 20
    assert_allclose(tallied.events, events, rtol=1e-12)
    assert_allclose(tallied.exposure, exposure, rtol=1e-12)


@given(seeds, grids)
def test_shuffled_parts_add_up_exactly(seed, grid):
    episodes = random_episodes(seed)
    rows = np.random.default_rng(seed).permutation(len(episodes))
    whole = tally(episodes, grid)
    parts = tally(episodes.take(rows[:25]), grid) + tally(episodes.take(rows[25:]), grid)
    for name in ("counts", "time", "moves", "left_out"):
        assert_array_equal(getattr(parts, name), getattr(whole, name))


@given(seeds, grids, st.sampled_from(["left", "right"]))
def test_splitting_episodes_changes_nothing(seed, grid, boundary):
    episodes, grid = random_episodes(seed), replace(grid, boundary=boundary)
    cut = episodes.start + (episodes.stop - episodes.start) // 3
    early = replace(episodes, stop=cut, destination=np.full(len(episodes), -1, np.int16))
    split = tally(early, grid) + tally(replace(episodes, start=cut), grid)
    assert_array_equal(split.counts, tally(episodes, grid).counts)
    assert_array_equal(split.time, tally(episodes, grid).time)


@given(seeds, grids)
def test_a_weight_of_two_is_a_duplicate(seed, grid):
    episodes = random_episodes(seed)
    copies = np.random.default_rng(seed).integers(1, 3, len(episodes))
    weighted = tally(replace(episodes, weight=copies.astype(float)), grid)
    repeated = tally(episodes.take(np.repeat(np.arange(len(episodes)), copies)), grid)
    assert_array_equal(weighted.events, repeated.events)
    assert_array_equal(weighted.exposure, repeated.exposure)


def test_unknown_durations_and_missing_attributes_are_counted():
    episodes = random_episodes(3)
    unknown = episodes.entered == ticks.MISSING
    lacking = episodes.attributes["sex"].codes < 0
    tallied = tally(episodes, Grid(durations=[0, 100], by=["sex"]))
    assert tallied.left_out.tolist() == [unknown.sum(), (lacking & ~unknown).sum()]
    assert tallied.time.sum() == (episodes.stop - episodes.start)[~unknown & ~lacking].sum()


def test_a_huge_cube_is_refused():
    with pytest.raises(InputError, match="past the limit"):
        tally(random_episodes(0), Grid(ages=range(999), periods=range(999), durations=range(999)))
