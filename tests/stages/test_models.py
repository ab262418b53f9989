import numpy as np
import pandas as pd
import pytest

import mimac
from mimac import InputError
from mimac.stages import partitions
from mimac.stages.execute import run_study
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
    models = {"small": small, "large": small | {"formula": "C(age) + sex", "compare": "small"}}
    tables = run_study(study | {"models": models | {"work": WORK}}, tmp_path / "out").tables
    table = tables["coefficients"]
    assert list(table) == ["model", "term", "estimate", "se", "lower", "upper"]
    direct = mimac.fit_model(lives, ages=range(20, 51, 5), **WORK)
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
    starting = from_twenty[first == 20].groupby("id").first()["from"].value_counts() * 200
    rows = "".join(f"F,{state},20,{count}\n" for state, count in starting.items())
    (tmp_path / "people.csv").write_text("sex,work,age,count\n" + rows)
    events = run_study(study, tmp_path / "out").tables["events"]
    counts = events.query("year >= 2024").groupby(["event", "source"])["count"].sum().unstack()
    # The frail move often, so a count's variance is about four times it.
    distance = (counts.micro - counts.macro) / np.sqrt(4 * counts.macro)
    assert distance.abs().max() < 4, counts


def test_a_model_that_did_not_converge_feeds_nothing(study, tmp_path):
    study["models"] = {"cut": {"formula": "sex", "iterations": 1}}
    results = run_study(study, tmp_path / "alone")
    assert any("did not converge" in warning for warning in results.warnings)
    assert results.tables["coefficients"].estimate.isna().all()
    with pytest.raises(InputError, match="models.cut.*did not converge"):
        run_study(projecting(study, tmp_path, moves={"model": "cut"}), tmp_path / "out")


def test_partitions_change_no_estimate(study, tmp_path, monkeypatch):
    study["models"] = {"work": WORK}
    whole = run_study(study, tmp_path / "whole").tables["coefficients"]
    monkeypatch.setattr(partitions, "PART_EPISODES", 400)
    results = run_study(study, tmp_path / "parts")
    assert results.facts["histories"]["partitions"] > 3
    pd.testing.assert_frame_equal(results.tables["coefficients"], whole, rtol=1e-6)


@pytest.mark.slow
def test_workers_change_no_byte(study, tmp_path, monkeypatch):
    monkeypatch.setattr(partitions, "PART_EPISODES", 400)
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
