"""Life tables on the rates of other stages, against those on the estimated rates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mimac
from mimac.histories import partitions
from mimac.pipeline.run import run_study
from mimac.synthetic.register import known_rates, synthetic_register
from tests.rates.helpers import run

HISTORIES = 'histories = { file = "episodes.csv", dates = "year" }\n'
TABLE = "[life_table]\nto_age = 90\nstart = { healthy = 1 }\nbootstrap = 999\n"
MOVES = [
    ("healthy", "disabled"),
    ("disabled", "healthy"),
    ("healthy", "dead"),
    ("disabled", "dead"),
]


@pytest.fixture(scope="module")
def register():
    return synthetic_register(3000, entry_ages=(70, 85), sexes=["male"])


@pytest.fixture(scope="module")
def estimated(register):
    rates = mimac.estimate_rates(register, dates="year", ages=[70, 80, 90], bootstrap=999)
    table = mimac.life_table(rates, to_age=90, start={"healthy": 1})
    return table.sel(age=70, origin="all", state=["disabled", "healthy"])


def years_at_70(results):
    years = results.tables["expectancies"].query("age == 70 and origin == 'all'")
    return years.astype({"state": str}).sort_values("state")


def test_saturated_models_fill_one_matrix(tmp_path, register, estimated):
    models = "".join(
        f'[models.m{number}]\nfrom = "{origin}"\nto = "{destination}"\nformula = "C(age)"\n'
        for number, (origin, destination) in enumerate(MOVES)
    )
    named = ", ".join(f'{{ model = "m{number}" }}' for number in range(4))
    study = f"{HISTORIES}estimate.ages = [70, 80, 90]\n{models}{TABLE}rates = [{named}]"
    years = years_at_70(run(tmp_path, study, episodes=register))
    assert_allclose(years.years, estimated.years, rtol=1e-6)
    # From 999 draws a 95% width has a relative standard error of 3%, and groups play no part.
    width = estimated.years_upper - estimated.years_lower
    assert_allclose(years.upper - years.lower, width, rtol=3 * 0.03 * np.sqrt(2))


@pytest.mark.slow
def test_two_workers_give_the_same_bytes_under_weights(tmp_path, monkeypatch):
    monkeypatch.setattr(partitions, "PARTITION_EPISODES", 2000)
    weighted = synthetic_register(6000).assign(w=lambda rows: 1 + rows.id % 7 / 3)
    study = HISTORIES.replace(" }", ', weight = "w" }') + f"estimate.ages = [0, 70, 90]\n{TABLE}"
    run(tmp_path, study, episodes=weighted)
    run_study(tmp_path / "study.toml", tmp_path / "again", workers=2)
    for name in ("rates", "expectancies", "probabilities"):
        one, two = (tmp_path / out / f"tables/{name}.csv" for out in ("out", "again"))
        assert one.read_bytes() == two.read_bytes()


def test_a_model_that_leaves_out_moves_is_warned_of(tmp_path, register):
    model = '[models.onset]\nfrom = "healthy"\nto = "disabled"\nages = [70, 90]\n'
    results = run(tmp_path, f'{HISTORIES}{model}{TABLE}rates.model = "onset"', episodes=register)
    assert any("nobody makes them: healthy to dead" in warning for warning in results.warnings)


def test_estimated_moves_beside_a_table_of_deaths(tmp_path, register, estimated):
    first = run(tmp_path, f"{HISTORIES}estimate.ages = [70, 80, 90]", episodes=register)
    deaths = first.tables["rates"].query("to == 'dead'")
    moves = '{ estimate = true, to = "healthy" }, { estimate = true, to = "disabled" }'
    study = f'{HISTORIES}estimate.ages = [70, 80, 90]\n{TABLE}rates = [{moves}, "deaths.csv"]'
    years = years_at_70(run(tmp_path, study, deaths=deaths))
    assert_allclose(years.years, estimated.years)
    assert (
        years.upper - years.lower < (estimated.years_upper - estimated.years_lower).values
    ).all()


@pytest.mark.slow
def test_panel_rates_recover_the_true_expectancy(tmp_path, register):
    waves = [
        register[(register.start <= year) & (register.stop > year)].assign(
            date=year, state=lambda rows: rows["from"]
        )
        for year in range(2015, 2025, 2)
    ]
    died = register[(register.to == "dead") & (register.stop < 2023)]
    waves.append(died.assign(date=died.stop, state="dead"))
    panel = pd.concat(waves)[["id", "birth", "date", "state"]]
    study = f"""
histories = {{ file = "waves.csv", dates = "year", layout = "panel" }}
panel = {{ ages = {{ from = 70, to = 94, by = 2 }}, shape = "gompertz", exact = "dead" }}
{TABLE}rates.panel = true"""
    years = years_at_70(run(tmp_path, study, waves=panel))
    truth = mimac.life_table(known_rates().sel(sex="male"), from_age=70, to_age=90)
    truth = truth.years.sel(age=70, origin="healthy", state=["disabled", "healthy"])
    error = (years.upper - years.lower) / 3.92
    assert (abs(years.years - truth.values) < 3 * error).all()
    assert (error < 0.4).all()


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ("[life_table]", r"come from \[estimate\]"),
        (
            f'{HISTORIES}estimate.ages = [70, 90]\nlife_table.rates.estimate = "x"',
            "There is no 'x'",
        ),
        (
            f"{HISTORIES}estimate = {{ ages = [70, 90], durations = [0, 9] }}\n[life_table]",
            "duration",
        ),
        ('life_table = { rates = "episodes.csv", bootstrap = 9 }', "no persons to resample"),
    ],
)
def test_rates_that_cannot_serve_are_refused(tmp_path, register, study, message):
    with pytest.raises(mimac.InputError, match=message):
        run(tmp_path, study, episodes=register)
