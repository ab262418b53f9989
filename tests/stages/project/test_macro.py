import numpy as np
import pandas as pd
import pytest

from mimac.core.errors import InputError
from mimac.pipeline.run import run_study
from tests.macro.helpers import count, imbalance
from tests.model.helpers import write_study

SEXES = """
[variables]
sex = ["f", "m"]
[population]
file = "people.csv"
[projection]
from = 2000
to = 2003
"""
PEOPLE = "sex,age,count|f,20-24,1000|m,20-24,3000"


def macro_of(study, folder):
    return run_study(study, folder / "out", only=["macro"])


def test_three_countries(cases, tmp_path):
    tables = macro_of(cases / "three-countries/study.toml", tmp_path).tables
    population, events = tables["population"], tables["events"]
    for row in pd.read_csv(cases / "three-countries/expected.csv").itertuples():
        group = {} if row.group == "all" else dict([row.group.split("=")])
        if row.measure == "population":
            found = count(population, year=2019, **group)
        else:
            found = count(events, event=row.measure, **group)
        assert abs(found - row.expected) < 4 * row.standard_error + 0.05
        assert row.expected < 400 or found == pytest.approx(row.expected, rel=0.005)
    assert count(population, year=2019) == pytest.approx(74_322, rel=0.0005)
    assert imbalance(population, events, ["death", "emigration"]).abs().max() < 1e-6


def test_brazil(cases, tmp_path):
    results = macro_of(cases / "brazil/study.toml", tmp_path)
    population = results.tables["population"]
    assert count(population, year=2050) == pytest.approx(228_980_400, rel=0.003)
    assert round(count(population, year=2050) / 1e6, 2) == 228.57
    published = pd.read_csv(cases / "brazil/expected_un_medium.csv").query("year == 2050")
    cube = results.cubes["macro/population"]["count"]
    for row in published.itertuples():
        if (age := int(row.age.split("-")[0].rstrip("+"))) < 80:
            found = cube.sel(year=2050, sex=row.sex, age=slice(age, age + 4)).sum()
            assert float(found) == pytest.approx(row.count, rel=0.01)
    assert imbalance(population, results.tables["events"], ["death"]).abs().max() < 1e-4


def test_cubes_agree_with_the_tables(tmp_path):
    study = SEXES + "[events.death]\nexit = true\nrates = 0.1\n[scenarios.worse.rates]\ndeath = 0.2"
    results = macro_of(write_study(tmp_path, study, people=PEOPLE), tmp_path)
    people, events = (results.cubes[f"macro/{name}"]["count"] for name in ("population", "events"))
    assert people.dims == ("scenario", "year", "age", "sex")
    alive = people.sel(scenario="worse", year=2003).sum("age")
    assert alive.values == pytest.approx(np.array([1000, 3000]) * np.exp(-0.6))
    cell = {"scenario": "baseline", "year": 2001, "event": "death", "age": 22, "sex": "m"}
    assert float(events.sel(cell)) == count(results.tables["events"], **cell) > 0


def test_macro_on_a_subset_of_the_variables(tmp_path):
    study = SEXES.replace("sex = [", 'eyes = ["blue", "brown"]\nsex = [') + 'variables = ["sex"]\n'
    study += '[events.death]\nexit = true\nrates = 0.1\nwhen = { sex = "m" }'
    people = "eyes,sex,age,count|brown,f,20,10|blue,m,20,30|brown,m,20,5"
    population = macro_of(write_study(tmp_path, study, people=people), tmp_path).tables[
        "population"
    ]
    assert list(population.columns) == ["source", "year", "age", "sex", "count"]
    assert list(population["count"][-2:]) == pytest.approx([10, 35 * np.exp(-0.3)])


@pytest.mark.parametrize(
    ("rates", "reason"),
    [('"spells.csv"\nduration_of = "sex"', "duration"), ("2e4", "10,000 a year")],
)
def test_the_run_says_why_macro_did_not_run(tmp_path, rates, reason):
    study = f"{SEXES}[events.death]\nexit = true\nrates = {rates}\n"
    tables = {"people": PEOPLE, "spells": "duration,rate|0,0.1|1,0.2"}
    results = macro_of(write_study(tmp_path, study + "[simulation]", **tables), tmp_path)
    assert any("Macro did not run" in text and reason in text for text in results.warnings)
    with pytest.raises(InputError, match=reason):
        run_study(write_study(tmp_path, study, **tables), tmp_path / "out")


def test_net_migration_is_met_or_its_shortfall_reported(tmp_path):
    study = SEXES + '[net_migration]\nfile = "net.csv"\n[events.death]\nexit = true\nrates = 0.1'
    net = "sex,age,count|f,20-29,50|m,20-29,-200|m,60-69,-3"
    results = macro_of(write_study(tmp_path, study, people=PEOPLE, net=net), tmp_path)
    events = results.tables["events"]
    for year in range(2000, 2003):
        assert count(events, year=year, event="immigration", sex="f") == pytest.approx(50)
        assert count(events, year=year, event="net_emigration") == pytest.approx(200, rel=1e-10)
    assert any("by 9 of 609 in 3 of the years" in text for text in results.warnings)
    assert results.facts["macro"]["shortfalls"][0]["missing"] == pytest.approx(3)
