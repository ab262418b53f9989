import itertools

import numpy as np
import pytest

from mimac.core.errors import MimacWarning
from tests.model.helpers import baseline, rate_at, refusal

pytestmark = pytest.mark.filterwarnings("error::mimac.core.errors.MimacWarning")
NO_FRAIL_MEN = 'impossible = [{ sex = "m", health = "frail" }]'
BIRTH = '[events.birth]\nwhen = { sex = "f" }\nrates = 0.1\n'


def test_a_fixed_destination_moves_everybody_who_is_not_there(tmp_path):
    model = baseline(tmp_path, '[events.e]\nchanges = "health"\nto = "ill"\nrates = 0.5').model
    assert model.events[0].rates.values[:, 0, 0, 0].tolist() == [[0, 0.5, 0], [0] * 3, [0, 0.5, 0]]


def test_moves_into_an_impossible_combination_are_barred(tmp_path):
    rates = "from,to,rate | well,ill,1 | well,frail,2 | ill,frail,3"
    event = '[events.e]\nchanges = "health"\nrates = "rates.csv"'
    model = baseline(tmp_path, event, top=NO_FRAIL_MEN, rates=rates).model
    moves = [("well", "ill"), ("well", "frail"), ("ill", "frail")]
    found = {
        sex: [rate_at(model, "e", sex=sex, health=origin, to=to) for origin, to in moves]
        for sex in "fm"
    }
    assert found == {"f": [1, 2, 3], "m": [1, 0, 0]}


def test_a_set_variable_is_barred_too(tmp_path):
    event = '[events.e]\nset = { health = { well = "ill", ill = "frail" } }\nrates = 1'
    model = baseline(tmp_path, event, top=NO_FRAIL_MEN).model
    assert model.events[0].sets["health"].tolist() == [1, 2, 2]
    states = itertools.product("fm", ["well", "ill"])
    assert [rate_at(model, "e", sex=sex, health=health) for sex, health in states] == [1, 1, 1, 0]


def test_impossible_groups_need_no_rates(tmp_path):
    rates = "sex,health,rate | f,well,1 | f,ill,2 | f,frail,3 | m,well,4 | m,ill,5"
    event = '[events.e]\nexit = true\nrates = "rates.csv"'
    model = baseline(tmp_path, event, top=NO_FRAIL_MEN, rates=rates).model
    assert rate_at(model, "e", sex="m", health="ill") == 5


def test_a_row_that_contradicts_an_impossible_combination(tmp_path):
    rates = "sex,from,to,rate | f,well,frail,1 | m,well,frail,1"
    event = '[events.e]\nchanges = "health"\nrates = "rates.csv"'
    error = refusal(tmp_path, event, top=NO_FRAIL_MEN, rates=rates)
    assert (error.row, "impossible combination" in str(error)) == (3, True)


def test_a_change_at_a_fixed_age_has_probabilities(tmp_path):
    event = '[events.e]\nat_age = 6\nchanges = "health"\nrates = "rates.csv"'
    rates = "from,to,probability | well,ill,0.75 | well,frail,0.25"
    (found,) = baseline(tmp_path, event, rates=rates).model.events
    assert (found.at_age, found.rates.values[0].ravel().tolist()) == (6, [0, 0.75, 0.25])
    assert "more than 1" in str(refusal(tmp_path, event, rates=rates.replace("0.25", "0.3")))
    assert "`age` is unknown" in str(refusal(tmp_path, event, rates="age,to,rate | 0,ill,1"))


def test_a_child_is_drawn_given_its_mother(tmp_path):
    draw = "sex,mother_health,share | f,well,0.5 | m,well,0.501 | m,ill,1 | f,frail,1"
    child = 'child = { set = { health = "ill" }, draw = "draw.csv" }'
    found = baseline(tmp_path, BIRTH + child, draw=draw).model.events[0].child
    assert (found.fixed, found.given, found.drawn) == ({"health": 1}, ("health",), ("sex",))
    np.testing.assert_allclose(found.shares, [[0.5 / 1.001, 0.501 / 1.001], [0, 1], [1, 0]])


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        ("sex,share | f,49 | m,51", "add up to 100"),
        ("sex,share | f,1.5 | m,-0.5", "negative"),
        ("sex,health,share | f,well,1 | f,ill,1", "health = frail add up to 0"),
        ("sex,age,share | f,0,1", "`age` is unknown"),
        ("health,share | well,1", "draws nothing"),
    ],
)
def test_faulty_shares(tmp_path, draw, words):
    error = refusal(
        tmp_path, BIRTH + 'child = { inherit = "health", draw = "draw.csv" }', draw=draw
    )
    assert (error.file.endswith("draw.csv"), words in str(error)) == (True, True)


def test_births_in_an_open_last_band_are_pointed_out(tmp_path):
    event = '[events.birth]\nrates = "rates.csv"\nchild = { inherit = ["sex", "health"] }'
    with pytest.warns(MimacWarning, match="every age from 45"):
        baseline(tmp_path, event, rates="age,rate | 0,0 | 15,0.1 | 45,0.01")


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ("rates = 1", ""),
        ("exit = true", ""),
        ("exit = true; rates = -1", ".rates"),
        ('exit = true; changes = "health"; rates = 1', ""),
        ('exit = true; to = "ill"; rates = 1', ""),
        ('exit = true; rates = { file = "timed.csv", pre = 1000 }', ".rates.pre"),
        ('changes = "helth"; rates = 1', ".changes"),
        ('changes = "health"; rates = 1', ".rates"),
        ('changes = "health"; to = "sick"; rates = 1', ".to"),
        ('changes = "health"; set = { health = "ill" }; rates = 1', ".set.health"),
        ('set = { health = { sick = "ill" } }; rates = 1', ".set.health"),
        ('exit = true; when = { sex = "x" }; rates = 1', ".when.sex"),
        ("exit = true; when = { sex = [] }; rates = 1", ".when.sex"),
        ('exit = true; when = { sex = "m", health = "frail" }; rates = 1', ".when"),
        ('changes = "health"; to = "frail"; when = { sex = "m" }; rates = 1', ""),
        ('set = { sex = "m", health = "frail" }; rates = 1', ""),
        ('exit = true; rates = "timed.csv"', ".duration_of"),
        ('exit = true; rates = 1; duration_of = "health"', ".duration_of"),
        ('exit = true; rates = 1; macro_rates = "timed.csv"', ".macro_rates"),
        ("exit = true; at_age = 6; rates = 2", ".rates"),
        ('exit = true; at_age = 6; rates = "estimated"', ".rates"),
        ('exit = true; rates = "estimated"', ".rates"),
        ('exit = true; rates = 1; two_sex = "health"', ".two_sex"),
        ('exit = true; rates = 1; two_sex = "sex"; when = { sex = "f" }', ".two_sex"),
        ('exit = true; rates = "timed.csv"; duration_of = "health"; two_sex = "sex"', ".two_sex"),
        ('rates = 1; child = { inherit = "sex" }', ".child"),
        ('rates = 1; child = { inherit = "sex", set = { sex = "f" } }', ".child.set.sex"),
        ('rates = 1; child = { inherit = "health", set = { sex = "m" } }', ".child"),
    ],
)
def test_an_event_that_contradicts_itself_is_refused_with_its_key(tmp_path, keys, key):
    event = "[events.e]\n" + keys.replace("; ", "\n")
    error = refusal(tmp_path, event, top=NO_FRAIL_MEN, timed="duration,rate | 0,1 | 2,3")
    assert error.key == "events.e" + key


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"top": 'impossible = [{ sex = "x" }]'}, "impossible.1.sex"),
        ({"top": 'impossible = [{ sex = ["f", "m"] }]'}, "impossible.1"),
        ({"projection": 'variables = ["region"]'}, "projection.variables"),
        ({"projection": 'by = ["region"]'}, "projection.by"),
        ({"sections": "[events.newborn]\nexit = true\nrates = 1"}, "events.newborn"),
    ],
)
def test_other_sections_that_contradict_the_variables(tmp_path, options, key):
    assert refusal(tmp_path, **options).key == key
