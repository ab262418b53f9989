import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

import mimac
from mimac.lifetable.transition_matrices import generator_of, transition_and_sojourn
from mimac.rates.grid import band_coordinate
from tests.rates.helpers import episode_frame, run

STATES = ["well", "ill", "dead"]


def cube_of(rates, edges):
    coords = {"age": band_coordinate("age", edges), "from": STATES, "to": STATES}
    return xr.DataArray(np.array(rates, float), coords, list(coords))


def illness(onset=0.1, recovery=0.0, death=0.05, fatality=0.25):
    return [[0, onset, death], [recovery, 0, fatality], [0, 0, 0]]


def random_rates(seed, bands=4):
    return np.random.default_rng(seed).uniform(0.01, 0.6, (bands, 3, 3)) * (
        np.array(illness(recovery=1)) > 0
    )


@given(st.integers(0, 9999), st.sampled_from([1e-3, 0.1, 1, 5, 400]))
def test_matrices_are_the_blocks_of_one_exponential(seed, width):
    generator = generator_of(random_rates(seed) * 10.0 ** np.arange(-2, 2)[:, None, None])
    transition, sojourn = transition_and_sojourn(generator, width)
    for q, blocks in zip(generator, np.concatenate([transition, sojourn], -1), strict=True):
        expected = expm(np.block([[q, np.eye(3)], [np.zeros((3, 6))]]) * width)[:3]
        assert_allclose(blocks, expected, rtol=1e-9, atol=1e-13)


def test_an_open_table_has_the_closed_form():
    table = mimac.life_table(cube_of([illness()] * 3, [0, 1, 5, 20]), start={"well": 3, "ill": 1})
    well, ill = 1 / 0.15, 0.1 / 0.15 / 0.25
    assert_allclose(table.years.sel(origin="well"), [[well, ill, 0]] * 3)
    assert_allclose(table.total.sel(age=0), [well + ill, 4, 0.75 * (well + ill) + 1])
    assert_allclose(
        table.moves.sel(age=1, origin="well"), [[0, 2 / 3, 1 / 3], [0, 0, 2 / 3], [0] * 3]
    )
    alive = [0.75 * np.exp(-0.75), np.exp(-1.25) / 4 + 0.75 * (np.exp(-0.75) - np.exp(-1.25))]
    assert_allclose(table.probability.sel(age=5, origin="all"), [*alive, 1 - sum(alive)])
    assert_allclose(
        table.total.sel(age=5, origin="all"), np.average([well + ill, 4], weights=alive)
    )


@given(st.integers(0, 9999), st.sampled_from([None, 9.5]))
def test_the_measures_agree_with_each_other(seed, to_age):
    rates, keys = random_rates(seed), {"from_age": 0.5, "to_age": to_age, "start": {"well": 1}}
    table = mimac.life_table(cube_of(rates, [0, 1, 3, 6, 10]), **keys)
    assert_allclose(table.probability.sum("state"), 1)
    assert_allclose(table.transition[:4].sum("state"), 1)
    first = table.isel(age=0)
    net = first.moves.sum("from").values - first.moves.sum("to").values
    last = [0, 0, 1] if to_age is None else table.probability[-1].values
    assert_allclose(net, last - first.probability.values, atol=1e-12)
    finer = mimac.life_table(cube_of(rates.repeat(2, 0), [0, 0.7, 1, 2, 3, 4, 6, 7, 10]), **keys)
    assert_allclose(finer.years.sel(age=table.age), table.years, atol=1e-12)


def test_an_open_table_without_exit_is_refused():
    rates = cube_of([illness(), illness(fatality=0)], [0, 50, 90])
    with pytest.raises(mimac.InputError, match="from age 50 on there is no exit from: state ill"):
        mimac.life_table(rates)
    assert_allclose(mimac.life_table(rates, absorbing="ill").total, 1 / 0.15)


def test_an_open_band_that_leaves_out_older_events_is_warned_of():
    lives = episode_frame((1, 1900, 1980, 1983, "a", "b"), (2, 1900, 1980, 1995, "a", "b"))
    with pytest.warns(mimac.MimacWarning, match="ages 80 to 85 .* ignore 1 events"):
        mimac.life_table(mimac.estimate_rates(lives, dates="year", ages=[80, 85]))


def test_a_replicate_without_exit_makes_the_upper_limit_infinite():
    rate, stuck = cube_of([illness()], [0, 90]), cube_of([illness(fatality=0)], [0, 90])
    draws = xr.concat([rate] * 90 + [stuck] * 10, "replicate")
    with pytest.warns(mimac.MimacWarning, match="infinite"):
        table = mimac.life_table(xr.Dataset({"rate": rate, "draws": draws})).sel(
            age=0, origin="well"
        )
    assert_allclose(table.years_upper, [1 / 0.15, np.inf, 0])
    assert_allclose(table.years_lower, table.years)


def test_unknown_rates_affect_only_what_depends_on_them():
    known = cube_of([illness(recovery=0.1)] * 2, [0, 5, 9])
    unreached = cube_of([illness(0, np.nan, 0.05, np.nan)] * 2, [0, 5, 9])
    reached = cube_of([illness(0.1, np.nan, 0.05, np.nan)] * 2, [0, 5, 9])
    rates = xr.concat([known, unreached, reached], pd.Index(["a", "b", "c"], name="group"))
    with pytest.warns(mimac.MimacWarning, match="group b, origin ill; group c, origin well"):
        table = mimac.life_table(rates, start={"well": 1}).sel(origin="all")
    assert_allclose(table.total.sel(age=0), [mimac.life_table(known).total[0, 0], 20, np.nan])
    assert table.probability.sel(group="c", age=5).isnull().all()


def test_tables_with_different_bands_fill_one_matrix(tmp_path):
    moves = pd.DataFrame({"age": [0, 30], "from": "well", "to": "ill", "rate": [0.1, 0.2]})
    deaths = pd.DataFrame(
        [
            (sex, age, state, "dead", rate * factor)
            for sex, factor in (("f", 1), ("m", 2))
            for age in (0, 10)
            for state, rate in (("well", 50), ("ill", 250))
        ],
        columns=["sex", "age", "from", "to", "rate"],
    )
    study = '[life_table]\nrates = ["moves.csv", { file = "deaths.csv", per = 1000 }]'
    years = run(tmp_path, study, moves=moves, deaths=deaths).tables["expectancies"]
    assert list(years) == ["sex", "age", "origin", "state", "years", "lower", "upper"]
    men = cube_of([illness(onset, 0, 0.1, 0.5) for onset in (0.1, 0.1, 0.2)], [0, 10, 30, 99])
    expected = mimac.life_table(men).years.sel(state=["well", "ill"]).to_series()
    actual = years[years.sex == "m"].set_index(["age", "origin", "state"]).years
    assert_allclose(actual[expected.index], expected)
    with pytest.raises(mimac.InputError, match="Two sources give the move from well to ill"):
        mimac.life_table([moves, moves])


def test_a_table_of_yearly_probabilities_of_dying():
    probabilities = pd.DataFrame({"age": [0, 1], "probability": [0.1, 0.5]})
    table = mimac.life_table({"file": probabilities, "probabilities": "year"})
    assert_allclose(table.total.sel(age=0, origin="all"), -0.1 / np.log(0.9) + 0.9 / np.log(2))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start": {"wel": 1}}, "There is no 'wel'"),
        ({"start": {"dead": 1}}, "There is no 'dead'"),
        ({"from_age": 5}, "cover ages 10 to 90"),
        ({"to_age": 95}, "cover ages 10 to 90"),
        ({"from_age": 95}, "cover ages 10 to 90"),
        ({"from_age": 50, "to_age": 50}, "above"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(mimac.InputError, match=message):
        mimac.life_table(cube_of([illness()], [10, 90]), **keys)


def test_a_stratum_called_state_must_be_renamed():
    rates = pd.DataFrame({"state": ["Ohio"], "age": 0, "rate": 0.1})
    with pytest.raises(mimac.InputError, match='my_state = "state"'):
        mimac.life_table(rates)
    assert_allclose(mimac.life_table({"file": rates, "columns": {"region": "state"}}).total, 10)


def test_a_gap_in_a_table_is_refused():
    rates = pd.DataFrame({"sex": ["f", "f", "m"], "age": [0, 1, 0], "rate": 0.1})
    with pytest.raises(mimac.InputError, match="no row is given for sex m, age 1"):
        mimac.life_table(rates)
    with pytest.warns(mimac.MimacWarning, match="sex m, age 1"):
        assert_allclose(mimac.life_table({"file": rates, "borrow": True}).total, 10)
