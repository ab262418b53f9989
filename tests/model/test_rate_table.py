import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

from mimac.core.errors import MimacWarning
from tests.model.helpers import assumptions_of, baseline, rate_at, refusal, write_study

pytestmark = pytest.mark.filterwarnings("error::mimac.core.errors.MimacWarning")
HEALTH = ["well", "ill", "frail"]


def death(keys=""):
    return f'[events.death]\nexit = true\nrates = {{ file = "rates.csv"{keys and ", " + keys} }}\n'


def change(keys=""):
    return f'[events.change]\nchanges = "health"\nrates = "rates.csv"\n{keys}\n'


@pytest.mark.parametrize("seed", range(8))
def test_every_row_of_a_shuffled_table_is_found_again(tmp_path, seed):
    random = np.random.default_rng(seed)
    axes = {
        "sex": ["m", "f"],
        "age": [0, 17.5, 40],
        "period": [2010, 2022.5, 2026],
        "duration": [0, 0.25, 3],
    }
    axes = {name: values for name, values in axes.items() if random.random() < 0.7}
    pairs = [pair for pair in itertools.product(HEALTH, HEALTH) if random.random() < 0.6]
    rows = [(*cell, *pair) for cell in itertools.product(*axes.values()) for pair in pairs]
    table = pd.DataFrame(rows, columns=[*axes, "from", "to"])
    table["rate"] = random.choice([0, 0.125, 0.5], len(table))
    table = table.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    model = baseline(tmp_path, change(), rates=table.to_csv(index=False)).model
    for row in table.to_dict("records"):
        at = {"age": row.get("age", 5), "duration": row.get("duration", 1)}
        at |= {"year": max(row.get("period", 0), 2020), "sex": row.get("sex", "f")}
        assert rate_at(model, "change", health=row["from"], to=row["to"], **at) == row["rate"]
        for origin, to in set(itertools.product(HEALTH, HEALTH)) - set(pairs):
            assert rate_at(model, "change", health=origin, to=to, **at) == 0


@pytest.mark.parametrize(
    ("table", "row", "words"),
    [
        ("sex,rate | f,0.1 | x,0.1", 3, "unknown category: 'x'"),
        ("sex,rate | f,0.1 | m,-0.1", 3, "negative"),
        ("sex,rate | f,0.1 | m,high", 3, "not a number"),
        ("sex,rate | f,0.1 | m,", 3, "rate is missing"),
        ("sex,rate | f,0.1 | m,0.1 | f,0.2", 4, "same cell as row 2"),
        ("sex,rate | f,0.1", 2, "no rate is given for sex = m"),
        ("sex,age,rate | f,0,1 | f,50,1 | m,0,1", 4, "no rate is given for sex = m, age 50"),
        ("age,rate | 15,1 | 50,1", 2, "ages begin at 15"),
        ("age,rate | 0-49,1 | 50-99,1", 3, "ages end at 100"),
        ("age,rate | 0-4,1 | 10+,1", 2, "gap from age 5 to 10"),
        ("age,rate | 0-9,1 | 5+,1", 2, "overlaps"),
        ("period,rate | 2021,1", 2, "periods begin at 2021"),
        ("period,rate | 2015-2020,1 | 2020-2025,1", 3, "periods end at 2025"),
        ("duration,rate | 1,1 | 2,1", 2, "durations begin at 1"),
        ("region,rate | north,1", None, "column `region` is unknown"),
        ("year,rate | 2020,1", None, 'period = "year"'),
        ("sex,mx | f,1 | m,1", None, "no column 'rate'"),
        ("sex,probability | f,0.1 | m,0.1", None, "probabilities, not rates"),
        ("to,rate | ill,1", None, "no use for the column `to`"),
        ("sex,rate", None, "no rows"),
    ],
)
def test_a_faulty_table_names_the_file_the_row_and_the_fix(tmp_path, table, row, words):
    error = refusal(tmp_path, death(), rates=table)
    assert error.file.endswith("rates.csv")
    assert error.row == row
    assert words in str(error)
    assert error.mend


def test_a_pair_that_one_group_has_is_a_gap_in_the_other(tmp_path):
    rates = "sex,from,to,rate | f,well,ill,1 | m,well,ill,1 | f,ill,well,1"
    assert "sex = m, health = ill, to well" in str(refusal(tmp_path, change(), rates=rates))


def test_only_those_at_risk_need_rows(tmp_path):
    rates = "sex,from,to,rate | f,well,ill,0.5"
    model = baseline(tmp_path, change('when = { sex = "f" }'), rates=rates).model
    assert rate_at(model, "change", sex="f", health="well", to="ill") == 0.5
    assert rate_at(model, "change", sex="m", health="well", to="ill") == 0


def test_a_closed_cohort_needs_only_its_own_ages(tmp_path):
    cohort = "sex,health,age,count | f,well,65-69,10"
    rates = "age,rate | 65-69,0.1 | 70-79,0.2"
    model = baseline(tmp_path, death(), population=cohort, rates=rates).model
    assert rate_at(model, "death", age=79.9) == 0.2
    older = cohort.replace("65-69", "65-70")
    assert "end at 80" in str(refusal(tmp_path, death(), population=older, rates=rates))


@pytest.mark.parametrize(
    ("rule", "table", "expected"),
    [
        ("zero", "15-19,1 | 20-24,2", [0, 1, 2, 0]),
        ("zero", "15,1 | 20,2", [0, 1, 2, 0]),
        ("zero", "15-19,1 | 20+,2", [0, 1, 2, 2]),
        ("carry", "15-19,1 | 20-24,2", [1, 1, 2, 2]),
    ],
)
def test_the_rule_outside_a_tables_ages(tmp_path, rule, table, expected):
    model = baseline(tmp_path, death(f'outside = "{rule}"'), rates="age,rate |" + table).model
    assert [rate_at(model, "death", age=age) for age in (14.9, 15, 24.9, 25)] == expected


def test_periods_as_labels_and_rates_per_thousand(tmp_path):
    rates = "period,rate | 2015-2020,9 | 2020-2025,8 | 2025-2030,7 | 2030-2035,."
    model = baseline(tmp_path, death("per = 1000"), rates=rates).model
    assert model.events[0].rates.periods.tolist() == [2020, 2025]
    assert model.events[0].rates.values.ravel().tolist() == [0.008, 0.007]


def test_competing_probabilities_come_back_from_the_matrix_exponential(tmp_path):
    sections = change().replace('"rates.csv"', '{ file = "rates.csv", probabilities = "year" }')
    rates = "from,to,probability | well,ill,0.3 | well,frail,0.2"
    generator = baseline(tmp_path, sections, rates=rates).model.events[0].rates.values[:, 0, 0, 0]
    moved = expm(generator - np.diag(generator.sum(axis=1)))
    np.testing.assert_allclose(moved[0], [0.5, 0.3, 0.2], atol=1e-14)


def test_a_life_tables_probabilities_cover_their_band(tmp_path):
    rates = "age,probability | 0,0.01 | 1,0.02 | 5,0.9 | 85,1"
    with pytest.warns(MimacWarning, match="last age"):
        model = baseline(tmp_path, death('probabilities = "band"'), rates=rates).model
    assert np.exp(-4 * rate_at(model, "death", age=3)) == pytest.approx(0.98)
    assert np.exp(-80 * rate_at(model, "death", age=90)) == pytest.approx(0.1)


@pytest.mark.parametrize(("figure", "words"), [(1, "No finite rate"), (12, "more than 1")])
def test_probabilities_that_give_no_rate(tmp_path, figure, words):
    rates = f"age,probability | 0,0.1 | 1,{figure} | 2,0.1"
    error = refusal(tmp_path, death('probabilities = "year"'), rates=rates)
    assert (error.row, words in str(error)) == (3, True)


def database(title, header, rows):
    lines = ["".join(f"{cell:>14}" for cell in row) for row in [header, *rows]]
    return f"Nowhere, {title}\tLast modified: 01 Jan 2021\n\n" + "\n".join(lines) + "\n"


def test_the_human_mortality_and_fertility_databases(tmp_path):
    ages = [*range(110), "110+"]
    header = ["Year", "Age", "Female", "Male", "Total"]
    deaths = [
        [year, age, f"{0.001 * (n + 1):.6f}", "." if n > 108 else f"{0.002 * (n + 1):.6f}", "0.5"]
        for year in (2018, 2019)
        for n, age in enumerate(ages)
    ]
    people = [[year, age, year, 2 * year, 3 * year] for year in (2019, 2020) for age in ages]
    births = [[2019, age, "0.01000"] for age in ["12-", *range(13, 55), "55+"]]
    (tmp_path / "Mx.txt").write_text(database("Death rates (period 1x1)", header, deaths))
    (tmp_path / "Pop.txt").write_text(database("Population size (abridged)", header, people))
    title = "Period fertility rates by calendar year and age"
    (tmp_path / "asfr.txt").write_text(database(title, ["Year", "Age", "ASFR"], births))
    study = """
        variables = { sex = ["female", "male"] }
        population = { file = "Pop.txt" }
        projection = { from = 2020, to = 2030 }
        [events.death]
        exit = true
        rates = { file = "Mx.txt", borrow = true }
        [events.birth]
        when = { sex = "female" }
        rates = { file = "asfr.txt", outside = "zero" }
        child = { inherit = "sex" }
    """
    with pytest.warns(
        MimacWarning, match="2 missing rates borrow.*sex = male, period 2019, age 109"
    ):
        scenario = assumptions_of(write_study(tmp_path, study), tmp_path).scenarios["baseline"]
    assert scenario.people[0].count == 111 * 3 * 2020
    assert rate_at(scenario.model, "death", sex="female", age=115) == 0.111
    assert rate_at(scenario.model, "death", sex="male", age=115) == 0.218
    found = [rate_at(scenario.model, "birth", sex="female", age=age) for age in (11, 12, 55, 56)]
    assert found == [0, 0.01, 0.01, 0]
