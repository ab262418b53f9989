import numpy as np
import pytest

from mimac.core.errors import InputError, MimacWarning
from tests.model.helpers import assumptions_of, baseline, rate_at, refusal, write_study

BY_SEX = 'variables = ["sex"]'
DEATH = '[events.death]\nexit = true\nrates = "death.csv"\n'
ILLNESS = '[events.illness]\nchanges = "health"\nto = "ill"\nrates = 0.1\n'
BY_HEALTH = "health,rate | well,0.1 | ill,0.2 | frail,0.3"


def test_macro_takes_its_own_rates_and_leaves_out_what_it_cannot_see(tmp_path):
    sections = ILLNESS + DEATH + 'macro_rates = "coarse.csv"'
    coarse = "sex,rate | f,0.15 | m,0.25"
    scenario = baseline(tmp_path, sections, projection=BY_SEX, death=BY_HEALTH, coarse=coarse)
    macro = scenario.macro_model
    assert (list(macro.variables), [event.name for event in macro.events]) == (["sex"], ["death"])
    assert rate_at(macro, "death", sex="m") == 0.25
    assert rate_at(scenario.model, "death", health="frail") == 0.3


@pytest.mark.parametrize(
    ("keys", "table", "words"),
    [
        ("", BY_HEALTH, "`death` depend on health, which it does not include"),
        ("", "rate | 20000", "more than 10,000 a year"),
        ('when = { health = "ill" }', "rate | 1", "`death` depend on health"),
        ('duration_of = "sex"', "duration,rate | 0,1 | 1,2", "duration in a category of sex"),
    ],
)
def test_a_dependence_is_never_dropped(tmp_path, keys, table, words):
    scenario = baseline(tmp_path, DEATH + keys, projection=BY_SEX, death=table)
    assert scenario.macro_model is None
    assert words in scenario.macro_limitation
    study = tmp_path / "study.toml"
    study.write_text(study.read_text().replace("[simulation]", ""))
    with pytest.raises(InputError, match=r"no \[simulation\]"):
        assumptions_of(study, tmp_path)


def test_a_column_that_makes_no_difference_is_no_obstacle(tmp_path):
    table = "health,rate | well,0.1 | ill,0.1 | frail,0.1"
    macro = baseline(tmp_path, DEATH, projection=BY_SEX, death=table).macro_model
    assert rate_at(macro, "death") == 0.1


def test_a_child_is_summed_over_what_macro_does_not_include(tmp_path):
    birth = '[events.birth]\nrates = 0.1\nchild = { draw = "draw.csv" }'
    draw = "sex,health,share | f,well,0.3 | f,ill,0.1 | m,well,0.6"
    child = baseline(tmp_path, birth, projection=BY_SEX, draw=draw).macro_model.events[0].child
    assert child.drawn == ("sex",)
    np.testing.assert_allclose(child.shares, [0.4, 0.6])


def test_a_child_that_depends_on_its_mother_in_a_way_that_macro_can_or_cannot_follow(tmp_path):
    birth = '[events.birth]\nrates = 0.1\nchild = { inherit = "health", draw = "draw.csv" }'
    draw = "health,sex,share | well,f,1 | ill,f,1 | frail,f,1"
    child = baseline(tmp_path, birth, projection=BY_SEX, draw=draw).macro_model.events[0].child
    assert (child.inherit, child.given, child.shares.tolist()) == ((), (), [1, 0])
    scenario = baseline(tmp_path, birth, projection=BY_SEX, draw=draw.replace("ill,f", "ill,m"))
    assert "mother's health" in scenario.macro_limitation


def test_macro_rates_that_macro_would_ignore_are_refused(tmp_path):
    error = refusal(tmp_path, ILLNESS + "macro_rates = 0.1", projection=BY_SEX)
    assert error.key == "events.illness.macro_rates"


def test_a_vast_product_of_categories_is_never_built(tmp_path):
    names = [f"v{number}" for number in range(30)]
    study = "\n".join(f"variables.{name} = {list(range(10))}" for name in names)
    study += """
        impossible = [{ v0 = 1, v29 = 1 }]
        population = { file = "people.csv" }
        projection = { from = 2020, to = 2021 }
        simulation = {}
        events.e = { changes = "v0", to = 1, rates = 1, when = { v7 = 0 } }
    """
    people = f"age,{','.join(names)} | 0{',0' * 30}"
    with pytest.warns(MimacWarning, match="broken down by age, v0, v1 only"):
        found = assumptions_of(write_study(tmp_path, study, people=people), tmp_path)
    scenario = found.scenarios["baseline"]
    assert found.by == ("v0", "v1")
    assert scenario.model.events[0].rates.variables == ("v0", "v7", "v29")
    assert f"{99 * 10**28:,} states" in scenario.macro_limitation
