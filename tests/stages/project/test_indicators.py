import numpy as np
import pytest

from mimac.core.errors import InputError
from mimac.macro.yearly_indicators import life_expectancies
from mimac.pipeline.plan import plan_run
from mimac.pipeline.run import Run, run_study
from mimac.stages.shared import scenarios
from tests.model.helpers import write_study

STUDY = """
[variables]
sex = ["f", "m"]
health = ["well", "ill"]
[population]
file = "people.csv"
[events.death]
exit = true
rates = "deaths.csv"
[events.leaving]
exit = true
rates = 0.01
[events.birth]
when = { sex = "f" }
rates = "births.csv"
child = { set = { health = "well" }, draw = "babies.csv" }
[projection]
from = 2000
to = 2002
"""
SCENARIOS = """
[scenarios.same]
[[scenarios.baby_boom.adjust]]
events = "birth"
factor = 1.5
from_year = 2001
"""
TABLES = {
    "people": "sex,health,age,count|f,well,0-104,210000|m,well,0-104,105000|m,ill,0-104,105000",
    "deaths": "sex,age,rate|f,0,0.005|f,65,0.05|m,0,0.01|m,65,0.1",
    "births": "age,rate|0,0|20,0.1|37.5,0",
    "babies": "sex,share|f,0.5|m,0.5",
}


def run(folder, more="", study=STUDY, **tables):
    return run_study(write_study(folder, study + more, **TABLES | tables), folder / "out")


def pick(table, column="value", **keys):
    """The one row with these keys, and nothing in its other optional keys."""
    for name in ("event", "category", "age", "sex"):
        if name in table and name not in keys:
            table = table[table[name].isna()]
    for name, key in keys.items():
        table = table[table[name].isin([key])]
    (value,) = table[column]
    return value


def expectancy(young, old):
    return -np.expm1(-65 * young) / young + np.exp(-65 * young) / old


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    more = '[simulation]\n[indicators]\nby = "sex"\n' + SCENARIOS
    return run(tmp_path_factory.mktemp("indicators"), more)


def test_macro_gives_back_the_indicators_of_its_rates(results):
    def value(indicator, **keys):
        keys = {"scenario": "baseline", "source": "macro", "year": 2000} | keys
        return pick(results.tables["indicators"], indicator=indicator, **keys)

    assert value("life_expectancy", age=0, sex="f") == pytest.approx(expectancy(0.005, 0.05))
    assert value("life_expectancy", age=0, sex="m") == pytest.approx(expectancy(0.01, 0.1))
    assert value("life_expectancy", age=65, sex="m") == pytest.approx(10)
    assert value("total_fertility") == pytest.approx(1.75, abs=1e-4)
    assert value("young_dependency") == pytest.approx(15 / 50)
    assert value("old_dependency", sex="m") == pytest.approx(40 / 50)
    assert value("total_dependency") == pytest.approx(55 / 50)
    assert value("prevalence", category="ill") == pytest.approx(0.25)
    assert value("prevalence", category="ill", sex="m") == pytest.approx(0.5)
    assert value("population", sex="f") == pytest.approx(210_000)
    assert not results.tables["indicators"]["value"].isna().any()


def test_micro_agrees_within_its_noise(results):
    def value(indicator, **keys):
        keys |= {"scenario": "baseline", "source": "micro", "year": 2001}
        return pick(results.tables["indicators"], indicator=indicator, **keys)

    births = value("events", event="birth")
    assert abs(value("total_fertility") / 1.75 - 1) < 4 / np.sqrt(births)
    old_mens_deaths = 0.1 * 40 * 2000
    assert abs(value("life_expectancy", age=65, sex="m") / 10 - 1) < 8 / np.sqrt(old_mens_deaths)


@pytest.mark.parametrize("name", ["population", "event", "indicator"])
def test_a_scenario_that_changes_nothing_differs_by_exactly_zero(results, name):
    table = results.tables[f"{name}_differences"]
    assert set(table["scenario"]) == {"same", "baby_boom"}
    same = table[table["scenario"] == "same"]
    assert set(same["source"]) == {"macro", "micro"}
    assert (same["difference"] == 0).all()


@pytest.mark.parametrize("source", ["macro", "micro"])
def test_differences_add_up_to_those_of_the_totals(results, source):
    keys = {"scenario": "baby_boom", "source": source, "year": 2002}
    total = pick(
        results.tables["indicator_differences"], "difference", indicator="population", **keys
    )
    cells = results.tables["population_differences"]
    cells = cells[(cells[list(keys)] == list(keys.values())).all(axis=1)]
    assert total == pytest.approx(cells["difference"].sum())
    assert total > 1000
    assert set(cells.loc[cells["difference"].abs() > 1e-6, "age"]) == {0}


def test_a_young_population_has_no_life_expectancy(tmp_path):
    results = run(tmp_path, "[indicators]", people="sex,health,age,count|f,well,0-59,6000")
    table = results.tables["indicators"]
    assert table.loc[table["indicator"] == "life_expectancy", "value"].isna().all()
    assert any("life_expectancy are missing" in text for text in results.warnings)


def test_deaths_and_women_can_be_named(tmp_path):
    more = '[indicators]\ndeaths = "leaving"\nwomen = {}\n'
    more += "expectancy_ages = [30]\nworking_ages = [20, 70]"
    table = run(tmp_path, more).tables["indicators"]
    assert pick(table, year=2000, indicator="life_expectancy", age=30) == pytest.approx(100)
    assert pick(table, year=2000, indicator="total_fertility") == pytest.approx(1.75 / 2, abs=0.002)
    assert pick(table, year=2000, indicator="young_dependency") == pytest.approx(20 / 50)


def test_micro_gets_no_fertility_from_tables_without_sex(tmp_path):
    results = run(tmp_path, 'by = ["health"]\n[simulation]\nscale = 0.01')
    table = results.tables["indicators"]
    assert set(table.loc[table["indicator"] == "total_fertility", "source"]) == {"macro"}
    assert any("Add sex to `projection.by`" in text for text in results.warnings)


def test_a_variable_may_be_called_exposure(tmp_path):
    study, people = (text.replace("health", "exposure") for text in (STUDY, TABLES["people"]))
    table = run(tmp_path, '[indicators]\nby = "exposure"', study, people=people).tables[
        "indicators"
    ]
    found = pick(table, year=2000, indicator="life_expectancy", age=65, exposure="ill")
    assert found == pytest.approx(10)


def test_a_scenario_that_macro_cannot_run_has_micro_alone(tmp_path):
    more = "[simulation]\nscale = 0.001\n[scenarios.exodus.rates]\nleaving = 2e4"
    tables = run(tmp_path, more).tables
    assert set(tables["indicator_differences"]["source"]) == {"micro"}
    sources = tables["indicators"].groupby("scenario")["source"].agg(set)
    assert sources.to_dict() == {"baseline": {"macro", "micro"}, "exodus": {"micro"}}


def test_the_open_band_begins_lower_where_the_oldest_are_few():
    exposure = np.where(np.arange(105) < 90, 1000.0, 0)
    assert life_expectancies(0.02 * exposure, exposure, 100)[0] == pytest.approx(50)
    exposure[70:] = 0
    assert np.isnan(life_expectancies(0.02 * exposure, exposure, 100)).all()


@pytest.mark.parametrize(
    ("more", "key"),
    [
        ('[indicators]\nby = "helth"', "indicators.by"),
        ('by = ["sex"]\n[indicators]\nby = "health"', "indicators.by"),
        ('[indicators]\ndeaths = "birth"', "indicators.deaths"),
        ('[indicators]\nwomen = { sex = "w" }', "indicators.women"),
        ("[indicators]\nexpectancy_ages = [105]", "indicators"),
        ("[uncertainty]", "uncertainty"),
    ],
)
def test_options_that_do_not_fit_are_refused(tmp_path, more, key):
    with pytest.raises(InputError, match=f"key {key}"):
        run(tmp_path, more)


def test_the_summary_gives_each_scenarios_total(results):
    keys = {"indicator": "population", "source": "macro", "year": 2002}
    baseline, boom = (
        pick(results.tables["indicators"], scenario=name, **keys)
        for name in ("baseline", "baby_boom")
    )
    assert results.summary[-2:] == [
        f"Scenario `same` has {baseline:,.0f} persons in 2002, as many as the baseline (macro).",
        f"Scenario `baby_boom` has {boom:,.0f} persons in 2002, "
        f"{round(boom) - round(baseline):,} more than the baseline (macro).",
    ]


def test_no_cause_of_death_is_left_out_in_silence(tmp_path):
    results = run(tmp_path, "[events.cancer_death]\nexit = true\nrates = 0.15")
    found = pick(results.tables["indicators"], indicator="life_expectancy", age=65, year=2000)
    assert 1 / 0.25 < found < 1 / 0.2
    (warning,) = results.warnings
    assert "`death` and `cancer_death` for all deaths, and leaves out `leaving`" in warning


def test_a_model_without_deaths_or_births_summarises_its_events(tmp_path):
    study = STUDY[: STUDY.index("[events.death]")] + STUDY[STUDY.index("[projection]") :]
    results = run(tmp_path, "[events.leaving]\nexit = true\nrates = 0.5", study=study)
    left = -420_000 * np.expm1(-1)
    assert results.summary[-1] == f"Events over all the years: {left:,.0f} of `leaving` (macro)."


def test_the_checks_build_the_model_once(tmp_path, monkeypatch):
    built, build = [], scenarios.build_model_spec
    monkeypatch.setattr(scenarios, "build_model_spec", lambda s: built.append(s) or build(s))
    more = '[simulation]\nhistories = 1\n[alignment]\nevents = "death"\ntarget = "macro"'
    with Run(plan_run(write_study(tmp_path, STUDY + more, **TABLES)), tmp_path / "out") as started:
        started.prepare()
    assert len(built) == 1
