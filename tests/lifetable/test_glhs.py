import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mimac
from mimac.pipeline.run import run_study

pytestmark = pytest.mark.filterwarnings("ignore::mimac.MimacWarning")


@pytest.fixture(scope="module")
def results(cases, tmp_path_factory):
    return run_study(cases / "glhs/study.toml", tmp_path_factory.mktemp("glhs") / "out")


def rates_of(cases, **keys):
    episodes = pd.read_csv(cases / "glhs/episodes.csv")
    return mimac.estimate_rates(episodes, dates="cmc", ages=range(13, 55), **keys)


def test_events_and_exposure(cases, results):
    keys = ["age", "from", "to"]
    expected = pd.read_csv(cases / "glhs/expected_rates.csv").query("exposure > 0").set_index(keys)
    actual = results.tables["rates"].astype({"from": str, "to": str}).set_index(keys)
    assert_allclose(actual[["events", "exposure"]], expected.sort_index(), atol=1e-6)
    totals = actual.groupby("from")[["events", "exposure"]].sum()
    assert_allclose(totals, [[181, 3396.83], [122, 1270.83]], atol=0.005)


def test_years_in_work_and_their_interval(cases, results):
    years = results.tables["expectancies"].query("age == 14 and origin == 'all'")
    assert_allclose(years.years, [28.658, 11.342], atol=5e-4)
    assert_allclose(years[["lower", "upper"]].iloc[0], [26.7, 30.6], atol=0.3)
    assert any("age 53" in warning for warning in results.warnings)
    table = mimac.life_table(rates_of(cases, bootstrap=2000, seed=1), from_age=14, to_age=54)
    assert_allclose(table.years_lower.sel(age=14, origin="J"), years.lower)


def test_the_right_boundary(cases):
    table = mimac.life_table(rates_of(cases, boundary="right"), from_age=14, to_age=54)
    assert table.years.sel(age=14, origin="J", state="J") == pytest.approx(28.629, abs=5e-4)


def test_the_chapters_probabilities(cases):
    # The chapter rounds the exposure to two decimals before it divides.
    rates = rates_of(cases)
    rounded = rates.rate * rates.exposure / rates.exposure.round(2)
    table = mimac.life_table(rounded.sel(age=[18]), to_age=19)
    assert_allclose(table.transition.sel(age=18), [[0.9330, 0.0670], [0.2512, 0.7488]], atol=1e-4)
    table = mimac.life_table(
        rates_of(cases), from_age=20, to_age=54, start={"J": 0.8646, "N": 0.1354}
    )
    printed = [[0.6970, 0.3030], [0.6144, 0.3856], [0.6858, 0.3142]]
    assert_allclose(table.probability.sel(age=30), printed, atol=1e-4)
