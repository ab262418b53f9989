import pickle

import numpy as np
import pytest

from mimac.core.errors import MimacWarning
from tests.model.helpers import rate_at, refusal, small

EVENTS = """
[events.death]
exit = true
rates = "death.csv"
{death}
[events.illness]
changes = "health"
rates = "illness.csv"
[events.check_up]
at_age = 50
changes = "health"
to = "ill"
rates = 0.6
[immigration]
file = "arrivals.csv"
set = {{ health = "well" }}
[scenarios.other]
"""
TABLES = {
    "death": "age,rate | 0,0.01 | 60,0.1",
    "illness": "from,to,rate | well,ill,0.2 | well,frail,0.05",
    "arrivals": "period,sex,age,count | 2020,f,0-19,10 | 2020,f,20-39,20 | 2020,m,20-39,40",
    "low": "rate | 0.005",
}


def scenarios(folder, keys, death="", **options):
    found = small(folder, EVENTS.format(death=death) + keys, **TABLES | options).scenarios
    assert list(found) == ["baseline", "other"]
    return found.values()


def test_a_scenario_that_changes_nothing_has_the_baselines_model_to_the_bit(tmp_path):
    keys = """adjust = [
        { events = ["death", "illness"], factor = 1, from_age = 33.3, when = { sex = "f" } },
        { events = ["death", "immigration"], trend = 0, from_year = 2024 },
    ]"""
    base, other = scenarios(tmp_path, keys)
    for one, two in zip(base.model.events, other.model.events, strict=True):
        assert one.rates.variables == two.rates.variables
        for name in ("periods", "ages", "durations", "values"):
            np.testing.assert_array_equal(getattr(one.rates, name), getattr(two.rates, name))
    assert pickle.dumps(base.people[1].load()) == pickle.dumps(other.people[1].load())


def test_a_factor_applies_only_to_its_ages_years_and_groups(tmp_path):
    window = 'from_age = 50, to_age = 70, from_year = 2022, to_year = 2025, when = { sex = "m" }'
    base, other = scenarios(tmp_path, f'adjust = [{{ events = "death", factor = 0.5, {window} }}]')
    for model in (other.model, other.macro_model):
        for sex, age, year in np.ndindex(2, 100, 10):
            at = {"sex": "fm"[sex], "age": age, "year": 2020 + year}
            factor = 0.5 if sex and 50 <= age < 70 and 2 <= year < 5 else 1
            assert rate_at(model, "death", **at) == factor * rate_at(base.model, "death", **at)


def test_a_trend_compounds_on_a_replaced_table_and_then_holds(tmp_path):
    keys = """
        rates = { death = "low.csv" }
        adjust = [{ events = "death", trend = -0.1, from_year = 2022, to_year = 2025 }]
    """
    _, other = scenarios(tmp_path, keys)
    found = [rate_at(other.model, "death", year=year) / 0.005 for year in range(2020, 2028)]
    assert found == pytest.approx([1, 1, 1, 0.9, 0.81, 0.729, 0.729, 0.729])


def test_a_factor_for_one_destination(tmp_path):
    _, other = scenarios(tmp_path, 'adjust = [{ events = "illness", factor = 2, to = "frail" }]')
    found = [rate_at(other.model, "illness", health="well", to=to) for to in ("ill", "frail")]
    assert found == [0.2, 0.1]


def test_immigrants_are_scaled_and_keep_their_rows(tmp_path):
    window = 'from_age = 20, from_year = 2025, when = { sex = "f" }'
    keys = f'adjust = [{{ events = "immigration", factor = 3, {window} }}]'
    base, other = (scenario.people[1] for scenario in scenarios(tmp_path, keys))
    assert (base.count, other.count, other.load().count.sum()) == (700, 900, 900)
    np.testing.assert_array_equal(base.load().row, other.load().row)


def test_tables_of_people_are_replaced_and_net_migration_scaled(tmp_path):
    keys = """
        immigration = { file = "few.csv", set = { health = "ill", sex = "m" } }
        net_migration = { file = "net.csv", set = { health = "well" } }
        adjust = [{ events = "net_migration", factor = 2, from_year = 2025, to_age = 30 }]
    """
    tables = {
        "few": "period,age | 2020,5",
        "net": "sex,age,count | f,20-29,3 | m,20-29,-1 | m,30+,-5",
    }
    base, other = scenarios(tmp_path, keys, **tables)
    assert [file.count for file in other.people] == [1000, 10, 45]
    assert (base.departures, other.departures.counts.sum()) == (None, 65)


def test_a_childs_shares_are_replaced(tmp_path):
    keys = """
        draw = { birth = "girls.csv" }
        [events.birth]
        rates = 0.1
        child = { inherit = "health", draw = "boys.csv" }
    """
    found = scenarios(tmp_path, keys, girls="sex,share | f,1", boys="sex,share | m,1")
    assert [each.macro_model.events[-1].child.shares.tolist() for each in found] == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ('adjust = [{ events = "death", factor = 2, when = { sex = "f" } }]', 0.04),
        ('adjust = [{ events = "death", factor = 2, when = { health = "ill" } }]', None),
        ('rates = { death = "low.csv" }', None),
        ('rates = { death = "low.csv" }\nmacro_rates = { death = 0.007 }', 0.007),
    ],
)
def test_macro_follows_a_scenario_or_says_that_it_cannot(tmp_path, keys, expected):
    base, other = scenarios(tmp_path, keys, "macro_rates = 0.02", projection='variables = ["sex"]')
    assert rate_at(base.macro_model, "death") == 0.02
    if expected is None:
        assert "scenarios.other.macro_rates" in other.macro_limitation
    else:
        assert rate_at(other.macro_model, "death", sex="f") == expected


def test_a_change_that_macro_cannot_see_is_pointed_out(tmp_path):
    keys = 'adjust = [{ events = "illness", factor = 2 }]'
    with pytest.warns(MimacWarning, match="only micro shows"):
        scenarios(tmp_path, keys, projection='variables = ["sex"]')


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ('events = "deth", factor = 2', ".events"),
        ('events = "net_migration", factor = 2', ".events"),
        ('events = "death"', ""),
        ('events = "death", factor = 2, from_age = 9, to_age = 5', ""),
        ('events = "death", factor = 2, from_year = 2030', ""),
        ('events = "death", factor = 2, to = "ill"', ".to"),
        ('events = "illness", factor = 2, to = "sick"', ".to"),
        ('events = "check_up", factor = 2', ""),
        ('events = "check_up", factor = 1, from_age = 51', ""),
        ('events = "immigration", factor = 2, from_age = 25', ".from_age"),
    ],
)
def test_an_adjustment_that_cannot_apply_is_refused_with_its_key(tmp_path, keys, key):
    error = refusal(tmp_path, EVENTS.format(death="") + f"adjust = [{{ {keys} }}]", **TABLES)
    assert error.key == "scenarios.other.adjust.1" + key
