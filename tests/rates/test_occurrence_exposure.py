from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mimac
from mimac.core import ticks
from mimac.histories.episodes import CodedColumn, Episodes
from mimac.rates.grid import Grid
from mimac.rates.occurrence_exposure import rate_dataset
from mimac.rates.tally import tally
from tests.rates.helpers import episode_frame, mgus2, r_reference, random_episodes, run

BIRTHDAY = episode_frame((1, 1990, 2000, 2002, "a", "b"), (2, 1990, 2000, 2001.5, "a", None))


def test_agrees_with_pyears():
    bands = {"ages": range(20, 111, 10), "periods": range(1960, 2011, 10)}
    cube = mimac.estimate_rates(mgus2(), dates="year", by="sex", boundary="right", **bands)
    died = cube.sel({"from": "alive", "to": "dead"})
    assert_array_equal(died.events.values.ravel(), r_reference()["pyears"]["events"])
    assert_allclose(died.exposure.values.ravel(), r_reference()["pyears"]["exposure"], rtol=1e-10)


def test_an_event_on_a_birthday_has_the_new_age_and_no_rate_without_exposure():
    with pytest.warns(mimac.MimacWarning, match="no exposure are kept.*age 12, from a"):
        cube = mimac.estimate_rates(BIRTHDAY, dates="year", ages=range(10, 15))
    moved = cube.sel({"from": "a", "to": "b"})
    assert moved.events.values.tolist() == [0, 0, 1, 0]
    assert_array_equal(moved.rate, [0, 0, np.nan, np.nan])
    assert (cube.rate.sel({"from": "b"}) == 0).all()
    right = mimac.estimate_rates(BIRTHDAY, dates="year", ages=range(10, 15), boundary="right")
    assert_allclose(right.rate.sel({"from": "a", "to": "b"}), [0, 1 / 1.5, np.nan, np.nan])


def test_intervals_are_exact_and_do_not_depend_on_the_scale_of_weights():
    episodes, grid = random_episodes(5, 40), Grid(ages=range(0, 13, 2))
    cube = rate_dataset(tally(episodes, grid), level=0.9)
    moved = cube.sel({"from": "well", "to": "dead"})
    assert moved.events.min() == 0 < moved.events.max()
    lower = np.nan_to_num(stats.chi2.ppf(0.05, 2 * moved.events))
    assert_allclose(moved.lower, lower / 2 / moved.exposure)
    assert_allclose(moved.upper, stats.chi2.ppf(0.95, 2 * moved.events + 2) / 2 / moved.exposure)
    weighted = rate_dataset(tally(replace(episodes, weight=np.full(40, 750.0)), grid), level=0.9)
    for name in ("rate", "lower", "upper"):
        assert_allclose(weighted[name], cube[name])


def test_intervals_cover_under_informative_weights():
    """A fifth of each sample has ten times the weight and three times the rate."""
    samples, size, random = 2000, 400, np.random.default_rng(2)
    heavy = random.random(samples * size) < 0.2
    life = random.exponential(np.where(heavy, 1 / 0.6, 1 / 0.2))
    zero, sample = np.zeros(len(life), np.int64), np.arange(len(life), dtype=np.int32) // size
    episodes = Episodes(
        *(zero.astype(np.uint64), zero, zero, ticks.from_years(np.minimum(life, 1))),
        *(zero.astype(np.int16), np.where(life < 1, 1, -1).astype(np.int16), ("a", "b")),
        weight=np.where(heavy, 10.0, 1.0),
        attributes={"sample": CodedColumn(sample, tuple(map(str, range(samples))))},
    )
    cube = rate_dataset(tally(episodes, Grid(by=["sample"]))).sel({"from": "a", "to": "b"})
    rates, shares = np.array([0.6, 0.2]), np.array([2, 0.8])
    truth = shares @ -np.expm1(-rates) / (shares @ (-np.expm1(-rates) / rates))
    covered = ((cube.lower < truth) & (truth < cube.upper)).mean()
    # Exact intervals are conservative, by about a point at 100 events.
    assert abs(covered - 0.96) < 3 * np.sqrt(0.05 * 0.95 / samples)


def test_glhs_rates(cases):
    episodes = pd.read_csv(cases / "glhs/episodes.csv")
    cube = mimac.estimate_rates(episodes, dates="cmc", ages=range(13, 55), interval="log")
    # Table 2.3 of Willekens's chapter, which rounds the exposure before it divides.
    printed = {
        (20, "J", "N"): (0.1164, 0.1737, 0.2592),
        (30, "J", "N"): (0.0039, 0.0157, 0.0626),
        (50, "J", "N"): (0.0134, 0.0537, 0.2147),
        (30, "N", "J"): (0.0171, 0.0530, 0.1644),
        (40, "N", "J"): (0.0414, 0.1103, 0.2940),
    }
    for (age, origin, destination), figures in printed.items():
        cell = cube.sel({"age": age, "from": origin, "to": destination})
        assert_allclose([cell.lower, cell.rate, cell.upper], figures, atol=6e-5)
    cumulative = cube.rate.sel(age=slice(13, 29)).sum("age").values
    assert_allclose([cumulative[0, 1], cumulative[1, 0]], [1.3455, 3.2957], atol=1e-3)


def test_sets_have_their_own_clocks_and_strata(tmp_path):
    episodes = episode_frame(
        (1, 1990, 2000, 2003, "a", "b"),
        (1, 1990, 2003, 2005.5, "b", "a"),
        (1, 1990, 2005.5, 2007, "a", None),
        (2, 1980, 2001, 2004, "a", None),
    ).assign(sex=["f", "f", "f", "m"])
    study = """
        [histories]
        file = "episodes.csv"
        dates = "year"
        [estimate]
        ages = [0, 50]
        by = "sex"
        [estimate.sets.spells]
        durations = [0, 2, 10]
        """
    results = run(tmp_path, study, episodes=episodes)
    rates = results.tables["rates"]
    assert list(rates) == [
        "sex",
        "age",
        "from",
        "to",
        "events",
        "exposure",
        "rate",
        "lower",
        "upper",
    ]
    assert rates.exposure.tolist() == [4.5, 2.5, 3]
    spells = results.tables["rate_sets"]
    assert spells[["duration", "from", "events", "exposure"]].values.tolist() == [
        [0, "a", 0, 1.5],
        [0, "b", 0, 2],
        [2, "b", 1, 0.5],
    ]
    assert results.facts["rates"]["sets"]["spells"]["episodes_of_unknown_duration"] == 2
    assert any("2 episodes with an unknown" in warning for warning in results.warnings)
    assert results.cubes["rates"].rate.dims == ("sex", "age", "from", "to")


def test_a_set_counts_another_variable_at_its_value_at_the_time(tmp_path):
    persons = pd.DataFrame({"id": [1, 2], "birth": 1980, "start": 2000, "stop": 2010})
    persons = persons.assign(marital="single", school=["low", "high"])
    log = pd.DataFrame(
        [(1, 2003, "school", "high"), (1, 2007, "marital", "married")],
        columns=["id", "date", "variable", "to"],
    )
    study = """
        histories = { file = "log.csv", persons = "persons.csv", layout = "events", dates = "year" }
        [estimate]
        ages = [0, 50]
        variable = "school"
        by = "marital"
        sets.wed = { variable = "marital", by = "school" }
        """
    tables = run(tmp_path, study, persons=persons, log=log).tables
    columns = ["from", "events", "exposure"]
    assert tables["rates"][["marital", *columns]].values.tolist() == [["single", "low", 1, 3]]
    wed = tables["rate_sets"][["school", *columns]].values.tolist()
    assert sorted(wed) == [["high", "single", 1, 14], ["low", "single", 0, 3]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ages": [70, 80]}, "nobody is observed"),
        ({"ages": [10]}, "have no width"),
        ({"ages": [10, 20], "by": "age"}, "already have a column"),
        ({"ages": [10, 20], "boundry": "left"}, "boundary"),
        ({"ages": [10, 20], "window": {"after": "c"}}, "There is no 'c'"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(mimac.InputError, match=message):
        mimac.estimate_rates(BIRTHDAY, dates="year", **keys)


@pytest.mark.parametrize(
    ("estimator", "keys", "key"),
    [
        (mimac.estimate_rates, {"ages": [50, 80], "window": {"to_date": 2000}}, "window.to_date"),
        (mimac.estimate_rates, {"ages": [50, 80], "periods": [0, 2000, 2010]}, "periods"),
        (mimac.kaplan_meier, {"window": {"from_date": 0}}, "window.from_date"),
        (mimac.fit_model, {"formula": "C(period)", "periods": [0, 60, 2010]}, "periods"),
        (mimac.fit_model, {"formula": "id", "family": "cox", "clock": "period"}, "clock"),
        (mimac.lexis, {"ages": [50, 80], "periods": [1990, 2020]}, "periods"),
    ],
)
def test_dates_are_refused_where_births_are_unknown(estimator, keys, key):
    lives = pd.DataFrame({"id": [1, 2], "start": [50, 60], "stop": [70, 75], "to": ["dead", None]})
    with pytest.raises(mimac.InputError, match=f"{key}.*no column `birth`"):
        estimator(lives, initial="alive", **keys)
