"""A constant death rate, estimated from D deaths, has the variance rate² / D."""

import numpy as np
import pandas as pd
import pytest

from mimac.pipeline.run import run_study
from mimac.stages.shared import replicates
from tests.model.helpers import write_study
from tests.stages.project.test_indicators import pick

PERSONS, YEARS, SCALE = 2000, 2, 2
STUDY = f"""
seed = 3
[histories]
file = "register.csv"
dates = "year"
[estimate]
ages = [0, 120]
[population]
file = "people.csv"
[events.death]
exit = true
rates = {{ estimate = true, to = "dead", outside = "carry" }}
[projection]
from = 2020
to = {2020 + YEARS}
[simulation]
scale = {SCALE}
"""
GIVEN = STUDY.replace('{ estimate = true, to = "dead", outside = "carry" }', "0.2")
KINDER = '[[scenarios.kinder.adjust]]\nevents = "death"\nfactor = 0.5\n'


def write(folder, more, study=STUDY):
    """Returns the study, the register's deaths and its rate."""
    lives = np.random.default_rng(0).exponential(5, 3000).round(4) + 0.001
    died, stop = lives < 5, 2000 + lives.clip(max=5)
    register = {"birth": 1960, "start": 2000, "stop": stop, "from": "alive"}
    frame = pd.DataFrame(register | {"to": np.where(died, "dead", "")})
    frame.to_csv(folder / "register.csv", index_label="id")
    path = write_study(folder, study + more, people=f"age,count|40,{PERSONS}")
    return path, died.sum(), died.sum() / (stop - 2000).sum()


def final(table, column, **keys):
    return pick(table, column, indicator="population", year=2020 + YEARS, **keys)


@pytest.mark.slow
def test_variances_and_intervals_match_the_delta_method(tmp_path):
    draws = 300
    study, deaths, rate = write(tmp_path, f"[uncertainty]\nbootstrap = {draws}\nlevel = 0.8")
    table = run_study(study, tmp_path / "out").tables["intervals"]
    alive = np.exp(-rate * YEARS)
    sampling = (PERSONS * YEARS * alive * rate) ** 2 / deaths
    chance = PERSONS * alive * (1 - alive)
    error = 4 * np.sqrt(2 / draws)
    assert final(table, "sampling_variance", source="macro") == pytest.approx(sampling, rel=error)
    assert final(table, "monte_carlo_variance", source="macro") == 0
    found = final(table, "monte_carlo_variance", source="micro")
    assert found == pytest.approx(chance / SCALE, rel=error)
    found = final(table, "sampling_variance", source="micro")
    assert found == pytest.approx(sampling, abs=error * (sampling + chance / SCALE))
    for source, variance in (("macro", sampling), ("micro", sampling + chance)):
        # The standard error of a normal sample's first decile is 1.71 σ / √n.
        slack = 4 * 1.71 * np.sqrt(variance / draws)
        for end, z in (("lower", -1.2816), ("upper", 1.2816)):
            exact = PERSONS * alive + z * np.sqrt(variance)
            assert final(table, end, source=source) == pytest.approx(exact, abs=slack)


def test_scenarios_share_draws_and_random_numbers(tmp_path):
    study, _, rate = write(tmp_path, "[uncertainty]\nbootstrap = 8\n[scenarios.same]\n" + KINDER)
    results = run_study(study, tmp_path / "out")
    table = results.tables["difference_intervals"]
    same = table.loc[table["scenario"] == "same", ["mean", "lower", "upper", "sampling_variance"]]
    assert (same.dropna() == 0).all(axis=None)
    keys = {"scenario": "kinder", "source": "macro"}
    saved = PERSONS * (np.exp(-rate * YEARS / 2) - np.exp(-rate * YEARS))
    spread = np.sqrt(final(table, "sampling_variance", **keys))
    assert 0 < abs(final(table, "mean", **keys) - saved) < 2 * spread
    groups = results.tables["intervals"].query("indicator == 'population' and age == 40")
    assert pick(groups, "mean", age=40, year=2020, **keys) == pytest.approx(PERSONS)
    assert any("8 draws are too few" in text for text in results.warnings)


def test_a_small_change_has_far_less_noise_than_two_runs_apart(tmp_path):
    more = "[uncertainty]\nbootstrap = 10\n" + KINDER.replace("0.5", "0.98")
    tables = run_study(write(tmp_path, more, GIVEN)[0], tmp_path / "out").tables
    paired, alone = (
        final(tables[name], "monte_carlo_variance", scenario="kinder")
        for name in ("difference_intervals", "intervals")
    )
    # In theory the ratio is 0.012. Ten times that lies past the F distribution's 99.99% point.
    assert 0 < paired / (2 * alone) < 0.12


def test_given_rates_leave_only_chance(tmp_path):
    path, _, _ = write(tmp_path, "[uncertainty]\nbootstrap = 4", GIVEN)
    table = run_study(path, tmp_path / "out").tables["intervals"]
    assert set(table["source"]) == {"micro"}
    assert final(table, "sampling_variance") == 0 < final(table, "monte_carlo_variance")


def test_an_interrupted_run_keeps_its_finished_draws(tmp_path, monkeypatch):
    study, _, _ = write(tmp_path, "[uncertainty]\nbootstrap = 4")
    simulate, runs = replicates.simulate, []

    def failing_once(*arguments, replicate, **options):
        runs.append(replicate)
        if len(runs) == 5:
            raise KeyboardInterrupt
        return simulate(*arguments, replicate=replicate, **options)

    monkeypatch.setattr(replicates, "simulate", failing_once)
    with pytest.raises(KeyboardInterrupt):
        run_study(study, tmp_path / "out")
    run_study(study, tmp_path / "out")
    assert runs == [1, 2, 3, 4, 5, 5, 6, 7, 8]


@pytest.mark.slow
def test_two_workers_give_the_same_bytes(tmp_path):
    study, _, _ = write(tmp_path, "[uncertainty]\nbootstrap = 6\n" + KINDER)
    run_study(study, tmp_path / "alone")
    run_study(study, tmp_path / "spread", workers=2)
    for name in ("population", "events", "indicators", "intervals", "difference_intervals"):
        alone, spread = (tmp_path / run / f"tables/{name}.csv" for run in ("alone", "spread"))
        assert alone.read_bytes() == spread.read_bytes()
