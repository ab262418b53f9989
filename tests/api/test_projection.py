"""A projection from frames, with its results in memory."""

import pickle
import re
import tempfile

import numpy as np
import pandas as pd
import pytest

import mimac
from tests.docs.pages import ROOT, blocks, prose

PEOPLE = pd.DataFrame({"health": ["well", "ill"], "age": 60, "count": [900, 100]})
MORTALITY = pd.DataFrame({"health": ["well", "ill"], "rate": [0.02, 0.2]})
YEARS = {"start": 2025, "stop": 2028}
MODEL = {
    "variables": {"health": ["well", "ill"]},
    "events": {
        "death": {"exit": True, "rates": MORTALITY},
        "illness": {"changes": "health", "to": "ill", "rates": 0.1},
    },
}


@pytest.fixture(scope="module")
def projected():
    return mimac.project(PEOPLE, **MODEL, **YEARS)


def test_illness_and_death_follow_the_closed_form(projected):
    counts = projected.tables["population"].groupby(["health", "year"])["count"].sum()
    years = np.arange(4)
    well = 900 * np.exp(-0.12 * years)
    ill = 100 * np.exp(-0.2 * years) + 0.1 / 0.08 * (well - 900 * np.exp(-0.2 * years))
    np.testing.assert_allclose(counts["well"], well, rtol=1e-9)
    np.testing.assert_allclose(counts["ill"], ill, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::mimac.MimacWarning")
def test_the_results_are_those_of_a_run(tmp_path, no_figures):
    keys = MODEL | {
        "immigration": PEOPLE.assign(period=2025, count=10),
        "scenarios": {"cure": {"adjust": [{"events": "illness", "factor": 0.5}]}},
        "indicators": {"expectancy_ages": [60]},
        "simulation": {},
        "alignment": {"events": "death"},
        "uncertainty": {"bootstrap": 2},
        "seed": 3,
        "title": "Illness",
    }
    projection = {"from": 2025, "to": 2028, "by": "health", "variables": "health"}
    study = keys | {"population": {"file": PEOPLE}, "projection": projection}
    stored = mimac.run(study, tmp_path, progress=False)
    results = mimac.project(PEOPLE, **keys, **YEARS, by=("health",), macro_variables="health")
    assert {"population", "alignment", "intervals"} <= set(results.tables)
    assert (list(results.tables), list(results.cubes)) == (list(stored.tables), list(stored.cubes))
    for name, table in stored.tables.items():
        pd.testing.assert_frame_equal(results.tables[name], table, check_exact=True)
    assert all(results.cubes[name].identical(cube) for name, cube in stored.cubes.items())
    assert results.manifest["study"] == stored.manifest["study"]
    assert (results.summary, results.warnings) == (stored.summary, stored.warnings)


def test_it_draws_no_report_and_leaves_no_file_even_when_it_fails(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.delattr("mimac.pipeline.publish.render")
    results = mimac.project(PEOPLE, **MODEL, **{"from": 2025, "to": 2026})
    with pytest.raises(mimac.InputError, match="sick"):
        mimac.project(PEOPLE.assign(health="sick"), **MODEL, **YEARS)
    assert list(tmp_path.iterdir()) == []
    assert results.folder == "" and results.cubes["macro/population"].sizes["year"] == 2


def test_the_results_can_be_shown_drawn_exported_and_pickled(projected, tmp_path):
    for shown in (repr(projected), projected._repr_html_()):
        assert "population" in shown and "in memory" in shown and "report.html" not in shown
    totals = projected.tables["population"].groupby("year")["count"].sum()
    np.testing.assert_allclose(
        mimac.plot.population(projected).axes[0].lines[0].get_ydata(), totals
    )
    for tables, sheets in ((None, list(projected.tables)), (["events"], ["events"])):
        mimac.write_workbook(projected, tmp_path / "book.xlsx", tables=tables)
        assert list(pd.read_excel(tmp_path / "book.xlsx", sheet_name=None))[2:] == sheets
    with pytest.raises(mimac.InputError, match="no table 'rates'"):
        mimac.write_workbook(projected, tmp_path / "book.xlsx", tables=["rates"])
    copy = pickle.loads(pickle.dumps(projected))
    pd.testing.assert_frame_equal(copy.tables["events"], projected.tables["events"])


def test_its_warnings_are_issued_to_the_caller():
    events = {"death": {"exit": True, "rates": 0.1}, "other": {"exit": True, "rates": 0.1}}
    with pytest.warns(mimac.MimacWarning) as caught:
        results = mimac.project(PEOPLE, **MODEL | {"events": events}, **YEARS)
    assert [str(warning.message) for warning in caught] == results.warnings
    assert caught[0].filename == __file__


def test_a_cube_is_refused_with_advice_that_works():
    lives = pd.DataFrame({"id": [1, 2], "start": 60, "stop": 65, "from": "alive", "to": "dead"})
    rates = mimac.estimate_rates(lives, dates="age", ages=[60, 70])
    people = pd.DataFrame({"age": [60], "count": [100]})
    with pytest.raises(mimac.InputError, match=r"key events\.death\.rates: .*to_series"):
        mimac.project(people, events={"death": {"exit": True, "rates": rates}}, **YEARS)
    table = rates["rate"].sel({"from": "alive", "to": "dead"}).to_series().reset_index()
    results = mimac.project(people, events={"death": {"exit": True, "rates": table}}, **YEARS)
    survivors = results.tables["population"].query("year == 2028")["count"].sum()
    assert survivors == pytest.approx(100 * np.exp(-0.6))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"simulation": {"histories": True}}, "Use `mimac.run`"),
        ({"scenario": {}}, "Did you mean 'scenarios'?"),
        ({"events": {"death": {"exit": True, "rate": 1}}}, "events.death.rate: Unknown key"),
    ],
)
def test_a_wrong_argument_is_explained(keywords, message):
    with pytest.raises(mimac.InputError) as caught:
        mimac.project(PEOPLE, **MODEL | keywords, **YEARS)
    assert message in str(caught.value)


def test_an_error_says_which_frame_is_at_fault():
    events = MODEL["events"] | {"leaving": {"exit": True, "rates": MORTALITY.assign(rate=[0, -1])}}
    with pytest.raises(mimac.InputError, match=r"^the data frame of events\.leaving\.rates, row 2"):
        mimac.project(PEOPLE, **MODEL | {"events": events}, **YEARS)


def test_a_faulty_row_is_refused_with_advice_that_works():
    people = PEOPLE.assign(count=[900, -100])
    with pytest.raises(mimac.InputError, match='`on_fault = "drop"` beside `file`'):
        mimac.project(people, **MODEL, **YEARS)
    with pytest.warns(mimac.MimacWarning, match="1 of 2 rows"):
        results = mimac.project({"file": people, "on_fault": "drop"}, **MODEL, **YEARS)
    assert results.tables["population"].query("year == 2025")["count"].sum() == 900


def test_the_example_of_the_python_page_prints_what_the_page_shows(capsys):
    page = ROOT / "docs/python.md"
    exec(blocks(page)[0].text, {})
    shown = re.search(r"It prints:\n\n((?:    .*\n)+)", prose(page))[1]
    assert capsys.readouterr().out.split() == shown.split()


def test_numpy_numbers_and_arrays_stand_for_plain_ones():
    people = pd.DataFrame({"region": [1], "age": [80], "count": [1000]})
    death = {"exit": True, "rates": np.float32(0.25), "when": {"region": np.int64(1)}}
    variables = {"region": np.array([1, 2])}
    results = mimac.project(
        people, variables=variables, events={"death": death}, start=2025, stop=2026
    )
    alive = results.tables["population"].query("year == 2026")["count"].sum()
    assert alive == pytest.approx(1000 * np.exp(-0.25))
