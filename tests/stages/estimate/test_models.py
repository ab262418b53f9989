import numpy as np
import pandas as pd
import pytest

import mimac
from mimac import InputError
from mimac.cluster.runner import Runner
from mimac.histories import partitions
from mimac.pipeline.run import run_study
from mimac.stages.estimate import models
from mimac.stages.protocol import Context
from tests.regression.helpers import alternating

WORK = {"formula": "sex", "random": "1 | id", "points": 3}
PROJECTION = {
    "variables": {"sex": ["F", "M"], "work": ["in", "out"]},
    "projection": {"from": 2020, "to": 2030},
}


@pytest.fixture(scope="module")
def lives():
    return alternating(500)


@pytest.fixture
def study(lives, tmp_path):
    lives.to_csv(tmp_path / "lives.csv", index=False)
    (tmp_path / "people.csv").write_text("sex,work,age,count\nF,in,20,50000\n")
    return {
        "histories": {"file": str(tmp_path / "lives.csv"), "dates": "year"},
        "estimate": {"ages": {"from": 20, "to": 50, "by": 5}},
    }


def projecting(study, folder, **references):
    events = {
        name: {"changes": "work", "rates": {"outside": "carry", **reference}}
        for name, reference in references.items()
    }
    return (
        study | PROJECTION | {"population": {"file": str(folder / "people.csv")}, "events": events}
    )


def test_a_study_fits_what_python_fits(study, lives, tmp_path):
    small = {"from": "in", "to": "out", "formula": "sex"}
    nested = {"small": small, "large": small | {"formula": "C(age) + sex", "test_against": "small"}}
    tables = run_study(study | {"models": nested | {"work": WORK}}, tmp_path / "out").tables
    table = tables["coefficients"]
    assert list(table) == ["model", "term", "estimate", "se", "lower", "upper"]
    direct = mimac.fit_model(lives, dates="year", ages=range(20, 51, 5), **WORK)
    np.testing.assert_allclose(table[table.model == "work"].iloc[:, 2:], direct.coefficients, 1e-6)
    assert tables["model_tests"].set_index("term").df["small"] == 5
    assert len(tables["random_effects"]) == 4
    fitted = tables["fitted_rates"].query("model == 'large'").groupby("age")[["events", "exposure"]]
    observed = tables["rates"].query("to == 'out'")[["events", "exposure"]]
    np.testing.assert_allclose(fitted.sum(), observed)


def test_a_saturated_model_gives_the_life_table_of_the_observed_rates(study, tmp_path):
    table = {"to_age": 50, "start": {"in": 1.0}, "bootstrap": 400}
    study["models"] = {"steps": {"formula": "C(age)"}}
    raw = run_study(study | {"life_table": table}, tmp_path / "raw").tables["expectancies"]
    table["rates"] = {"model": "steps"}
    found = run_study(study | {"life_table": table}, tmp_path / "out").tables["expectancies"]
    np.testing.assert_allclose(found.years, raw.years, rtol=1e-8)
    assert ((found.lower < found.years) & (found.years < found.upper)).all()


def test_macro_has_the_population_rates_that_micro_reaches_through_its_frailties(study, tmp_path):
    from_twenty = pd.read_csv(study["histories"]["file"])
    first = (from_twenty.start - from_twenty.birth).groupby(from_twenty.id).transform("min")
    from_twenty[first == 20].to_csv(study["histories"]["file"], index=False)
    study |= {"models": {"work": WORK}, "estimate": {"ages": {"from": 20, "to": 50}}}
    moves = {state: {"model": "work", "from": state} for state in ("in", "out")}
    study = projecting(study, tmp_path, **moves) | {"simulation": {"scale": 1}}
    for event in study["events"].values():
        event["macro_rates"] = event["rates"]
    starting = from_twenty[first == 20].groupby("id").first()["from"].value_counts() * 200
    rows = "".join(f"F,{state},20,{count}\n" for state, count in starting.items())
    (tmp_path / "people.csv").write_text("sex,work,age,count\n" + rows)
    events = run_study(study, tmp_path / "out").tables["events"]
    counts = events.query("year >= 2024").groupby(["event", "source"])["count"].sum().unstack()
    # The frail move often, so a count's variance is about four times it.
    distance = (counts.micro - counts.macro) / np.sqrt(4 * counts.macro)
    assert distance.abs().max() < 4, counts


@pytest.mark.slow
def test_the_coefficients_uncertainty_reaches_the_projection(study, tmp_path):
    study |= {"models": {"leave": {"from": "in"}}, "uncertainty": {"bootstrap": 100}}
    study = projecting(study, tmp_path, leave={"model": "leave", "to": "out"})
    study["events"]["leave"] = {"exit": True, "rates": study["events"]["leave"]["rates"]}
    study |= {"projection": {"from": 2020, "to": 2021}}
    tables = run_study(study, tmp_path / "out").tables
    level, error = tables["coefficients"].loc[0, ["estimate", "se"]]
    left = 50_000 * np.exp(-np.exp(level))
    found = tables["intervals"].query("year == 2021 and indicator == 'population'").iloc[0]
    # A standard deviation of 100 draws has a relative standard error of 7%.
    assert found.sampling_variance**0.5 == pytest.approx(left * np.exp(level) * error, rel=0.21)
    assert found.lower < left < found.upper


def test_a_model_that_did_not_converge_feeds_nothing(study, tmp_path):
    study["models"] = {"cut": {"formula": "sex", "max_iterations": 1}}
    results = run_study(study, tmp_path / "alone")
    assert any("did not converge" in warning for warning in results.warnings)
    assert results.tables["coefficients"].estimate.isna().all()
    with pytest.raises(InputError, match=r"models\.cut.*did not converge"):
        run_study(projecting(study, tmp_path, moves={"model": "cut"}), tmp_path / "out")


def test_partitions_change_no_estimate(study, tmp_path, monkeypatch):
    study["models"] = {"work": WORK}
    whole = run_study(study, tmp_path / "whole").tables["coefficients"]
    monkeypatch.setattr(partitions, "PARTITION_EPISODES", 400)
    results = run_study(study, tmp_path / "parts")
    assert results.facts["histories"]["partitions"] > 3
    pd.testing.assert_frame_equal(results.tables["coefficients"], whole, rtol=1e-6)


@pytest.mark.slow
def test_workers_change_no_byte(study, tmp_path, monkeypatch):
    monkeypatch.setattr(partitions, "PARTITION_EPISODES", 400)
    study["models"] = {"work": WORK, "smooth": {"formula": "s(age)", "family": "cloglog"}}
    for workers in (None, 2):
        run_study(study, tmp_path / str(workers), workers=workers)
    for name in ("coefficients", "fitted_rates", "model_tests", "random_effects"):
        here, there = (tmp_path / run / "tables" / f"{name}.csv" for run in ("None", "2"))
        assert here.read_bytes() == there.read_bytes()


def test_the_job_histories_fit_with_their_empty_ages_named(cases, tmp_path):
    model = {"from": "J", "to": "N", "formula": "C(age) + sex", "random": "1 | id"}
    study = mimac.load_study(cases / "glhs" / "study.toml").model_dump(
        by_alias=True, exclude_unset=True
    )
    results = run_study(study | {"models": {"job_exit": model}}, tmp_path)
    assert any("job_exit: Separation" in warning for warning in results.warnings)
    rates = results.tables["fitted_rates"]
    assert rates.events.sum() == 181 and rates.exposure.sum() == pytest.approx(3396.83, abs=0.01)
    assert (rates.rate * rates.exposure).sum() == pytest.approx(181, abs=0.01)


def family_log(persons):
    """Unions and births from age 20 to 45, with frailties correlated at -0.75.

    Births happen in unions. Children do nothing to separation.
    """
    random = np.random.default_rng(8)
    frailty = np.exp(random.multivariate_normal([0, 0], [[1, -0.75], [-0.75, 1]], persons))
    log = []
    for person, (parts, bears) in enumerate(frailty * [0.08, 0.15]):
        date, married, children = 1980.0, True, False
        while True:
            date += random.exponential(1 / (parts + bears if married else 1.0))
            if date >= 2005:
                break
            if married and random.random() < bears / (parts + bears):
                moves = [("childbirth", "woman")] + [("children", "some")] * (not children)
                children = True
            else:
                moves = [("union", "single" if married else "married")]
                moves += [("children", "none")] * children
                married, children = not married, False
            log += [(person, date, *move) for move in moves]
    states = {"union": "married", "children": "none", "childbirth": "woman"}
    people = pd.DataFrame({"id": range(persons), "birth": 1960.0, "start": 1980.0, "stop": 2005.0})
    return pd.DataFrame(log, columns=["id", "date", "variable", "to"]), people.assign(**states)


def test_two_processes_of_an_event_log_are_fitted_together(tmp_path):
    log, people = family_log(2000)
    log.to_csv(tmp_path / "log.csv", index=False)
    people.to_csv(tmp_path / "people.csv", index=False)
    separation = 'variable = "union"\nfrom = "married"\nformula = "children"\nrandom = "1 | id"'
    (tmp_path / "study.toml").write_text(f"""
[histories]
file = "log.csv"
persons = "people.csv"
layout = "events"
dates = "year"
[estimate]
variable = "union"
ages = [20, 30, 45]
[models.alone]
{separation}
[models.joint.processes.separation]
{separation}
[models.joint.processes.births]
variable = "childbirth"
when = {{ union = "married" }}
random = "1 | id"
""")
    results = run_study(tmp_path / "study.toml", tmp_path / "out")
    table = results.tables["coefficients"].set_index(["model", "term"])
    alone = table.loc["alone", "children[T.some]"]
    assert alone.estimate < -4 * alone.se
    joint = table.loc["joint"]
    truth = [np.log(0.08), 0, np.log(0.15), 1, 1, -0.75]
    assert (np.abs(joint.estimate - truth) < 3 * joint.se).all(), joint
    assert set(results.tables["fitted_rates"].process.dropna()) == {"separation", "births"}
    # The stable sort gather among parents, which a table within each category cannot know.
    assert any("separation: The population-averaged" in text for text in results.warnings)


def test_the_check_names_a_misspelt_covariate(study):
    study = mimac.load_study(study | {"models": {"work": {"formula": "C(age) + sexx"}}})
    with pytest.raises(InputError, match=r"models\.work\.formula.*sexx"):
        models.check(Context(study, Runner(), "memory://check", {}, reads_all_rows=True))
