import numpy as np
import pandas as pd
import pytest

from mimac.pipeline.run import run_study
from mimac.study.load import load_study
from mimac.study.simulation import Simulation
from tests.micro.test_against_macro import standardised


def at_scale(path, scale, **keys):
    return load_study(path).model_copy(update={"simulation": Simulation(scale=scale, **keys)})


@pytest.fixture(scope="module")
def countries(cases, tmp_path_factory):
    out = tmp_path_factory.mktemp("countries")
    return run_study(cases / "three-countries/study.toml", out), out


def test_three_countries_agree_with_the_outside_simulator(countries, cases):
    tables = countries[0].tables
    for row in pd.read_csv(cases / "three-countries/expected.csv").itertuples():
        if row.measure == "population":
            rows = tables["population"].query("source == 'micro' and year == 2019")
        else:
            rows = tables["events"].query("source == 'micro' and event == @row.measure")
        if row.group != "all":
            name, category = row.group.split("=")
            rows = rows[rows[name] == category]
        # The reference is a mean of 3,000 runs, and this run is as large as ten.
        error = row.standard_error * np.sqrt(3000 / 10 + 1)
        assert rows["count"].sum() == pytest.approx(row.expected, abs=4 * error), row


def test_aligned_cells_meet_targets_that_keep_macros_totals(countries):
    tables = countries[0].tables
    cells = tables["alignment"]
    assert (cells.after - cells.target).abs().max() <= 1
    for source, column in (("macro", "target"), ("aligned", "after")):
        events = tables["events"].query(f"source == {source!r} and event in @cells.event")
        totals = (events.groupby(["year", "event"])["count"].sum() * 10).round()
        assert cells.groupby(["year", "event"])[column].sum().to_dict() == totals.to_dict()


@pytest.mark.parametrize("source", ["micro", "aligned"])
def test_accounts_balance_exactly_by_country(countries, source):
    tables = countries[0].tables
    population, events = (
        tables[name]
        .query(f"source == {source!r}")
        .assign(count=lambda t: (t["count"] * 10).round())
        for name in ("population", "events")
    )
    sign = {"death": -1, "emigration": -1, "move": -1, "birth": 0, "newborn": 1, "immigration": 1}
    net = events["count"] * events.event.astype(str).map(sign)
    moves = events[events.event == "move"]
    change = net.groupby([events.country, events.year]).sum().unstack().to_numpy()
    change = change + moves.groupby(["to", "year"])["count"].sum().unstack().to_numpy()
    stock = population.groupby(["country", "year"])["count"].sum().unstack()
    np.testing.assert_array_equal(np.diff(stock), change)


def test_the_shard_size_changes_no_byte(countries, cases, tmp_path):
    run_study(at_scale(cases / "three-countries/study.toml", 10, shard_size=33_333), tmp_path)
    tables = sorted((countries[1] / "tables").glob("*.csv"))
    assert len(tables) >= 4
    for table in tables:
        assert table.read_bytes() == (tmp_path / "tables" / table.name).read_bytes(), table.name


def test_riskpaths_agree_with_openm(cases, tmp_path):
    results = run_study(cases / "riskpaths/study.toml", tmp_path)
    pregnancies = results.tables["events"].query("event == 'pregnancy'")
    shares = pregnancies.groupby("union")["count"].sum() / 1e6
    found = {"none": 1 - shares.sum(), **shares}
    expected = {"none": 0.0721, "never": 0.2577, "first": 0.6568, "after_first": 0.0032}
    for name, share in (expected | {"second": 0.0100, "after_second": 0.00016}).items():
        error = np.sqrt(share * (1 - share) * (1 / 1e6 + 1 / 4e6))
        printed = 5e-6 if name == "after_second" else 5e-5
        assert found[name] == pytest.approx(share, abs=3.5 * error + printed), name
    assert any("acro" in warning for warning in results.warnings)


@pytest.mark.slow
def test_brazil_is_macro_plus_noise(cases, tmp_path):
    tables = run_study(at_scale(cases / "brazil/study.toml", 0.03), tmp_path).tables
    for name in ("population", "events"):
        micro, macro = (tables[name].query(f"source == {s!r}") for s in ("micro", "macro"))
        scores = standardised(micro, macro, 0.03)
        assert len(scores) > 3000
        assert abs(scores.mean()) < 0.1
        assert scores.std() < 1.05
