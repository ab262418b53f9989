import pandas as pd
import pytest

from mimac.core.errors import MimacWarning
from tests.model.helpers import assumptions_of, rate_at, write_study

pytestmark = pytest.mark.filterwarnings("error::mimac.core.errors.MimacWarning")


def test_three_countries(cases, tmp_path):
    folder = cases / "three-countries"
    found = assumptions_of(folder / "study.toml", tmp_path)
    scenario = found.scenarios["baseline"]
    assert found.by == ("sex", "country", "parity")
    assert [file.count for file in scenario.people] == [72_965, 3_758]
    for row in pd.read_csv(folder / "fertility.csv", dtype={"from": str}).to_dict("records"):
        at = {"country": row["country"], "parity": row["from"], "to": row["to"], "age": row["age"]}
        assert rate_at(scenario.macro_model, "birth", sex="f", **at) == pytest.approx(row["rate"])
        assert rate_at(scenario.model, "birth", sex="m", **at) == 0


def test_brazil(cases, tmp_path):
    scenario = assumptions_of(cases / "brazil/study.toml", tmp_path).scenarios["baseline"]
    assert scenario.people[0].count == pd.read_csv(cases / "brazil/population.csv")["count"].sum()
    for row in pd.read_csv(cases / "brazil/mortality.csv").itertuples():
        found = rate_at(scenario.model, "death", sex=row.sex, age=row.age, year=row.period + 4.9)
        assert found == pytest.approx(row.rate)


def test_riskpaths_runs_on_two_clocks_which_macro_cannot_include(cases, tmp_path):
    scenario = assumptions_of(cases / "riskpaths/study.toml", tmp_path).scenarios["baseline"]
    assert scenario.model.clocks == ("union",)
    assert "`dissolution`, `second_union` and `pregnancy`" in scenario.macro_limitation
    for row in pd.read_csv(cases / "riskpaths/pregnancy.csv").to_dict("records"):
        expected = row.pop("rate")
        assert rate_at(scenario.model, "pregnancy", **row) == pytest.approx(expected)


def test_the_population_as_published_is_repaired_to_the_prepared_one(cases, tmp_path):
    folder = cases / "three-countries"
    study = f"""
        projection = {{ from = 2014, to = 2015 }}
        [population]
        file = "{folder}/population_as_published_first_400.csv"
        columns = {{ birth = "birthDate" }}
        repairs = ["last_day"]
    """
    with pytest.warns(MimacWarning, match="repaired, for impossible date"):
        repaired = assumptions_of(write_study(tmp_path, study), tmp_path / "a")
    prepared = assumptions_of(folder / "study.toml", tmp_path / "b")
    births = [each.scenarios["baseline"].people[0].load().birth for each in (repaired, prepared)]
    assert births[0].tolist() == births[1][:400].tolist()
