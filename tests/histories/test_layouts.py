import numpy as np
import pandas as pd
import pytest

from mimac.core import ticks
from mimac.core.errors import InputError
from mimac.pipeline.run import run_study
from mimac.study.load import load_study
from tests.histories.helpers import read_text, rows_of, table

LIVES = [
    (2000, 2003, "well", "ill"),
    (2001, 2010, "well", ""),
    (2003, 2007, "ill", "dead"),
]
PERSONS = "id,birth,start,stop,from\n1,1950,2000,2010,well\n2,1960,2001,2010,well"


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (
            "id,birth,start,stop,from,to\n1,1950,2003,2007,ill,dead\n2,1960,2001,,well,\n"
            "1,1950,2000,2003,well,ill",
            {"observed_until": 2010},
        ),
        (
            "id,birth,start,stop,from,to\n1,1950,50,53,well,ill\n"
            "1,1950,53,57,ill,dead\n2,1960,41,50,well,",
            {"dates": {"birth": "year", "start": "age", "stop": "age"}},
        ),
        (
            "id,birth,start,stop,from,to\n1,1950,2000,3,well,ill\n1,1950,2003,4,ill,dead\n2,1960,2001,9,well,",
            {"dates": {"birth": "year", "start": "year", "stop": "duration"}},
        ),
        ("id,date,to\n1,2007,dead\n1,2003,ill", {"layout": "events", "persons": table(PERSONS)}),
        (
            "id,date,to\n1,57,dead\n1,53,ill",
            {
                "layout": "events",
                "dates": "age",
                "persons": {"file": table(PERSONS), "dates": "year"},
            },
        ),
        (
            "id,birth,date,to\n1,1950,2000,well\n1,1950,2003,ill\n1,1950,2007,dead\n"
            "2,1960,2001,well\n2,1960,2010,",
            {"layout": "events"},
        ),
        (
            "id,birth,start,stop,onset,death\n1,1950,2000,2010,2003,2007\n2,1960,2001,2010,,2012",
            {"layout": "wide", "initial": "well", "event_dates": {"ill": "onset", "dead": "death"}},
        ),
        (
            "id,birth,start,stop,state\n1,1950,2000,2003,well\n1,1950,2003,2007,ill\n"
            "1,1950,2007,2007,dead\n2,1960,2001,2005,well\n2,1960,2004,2010,well",
            {"layout": "spells"},
        ),
    ],
)
def test_every_layout_gives_the_same_episodes(text, keys):
    assert rows_of(read_text(text, exits=["dead"], **keys).load()) == LIVES


def test_waves_become_pairs_and_an_unknown_state_is_skipped():
    text = "id,birth,date,state\n1,1950,2004,ill\n1,1950,2000,well\n1,1950,2002,\n"
    text += "1,1950,2005,dead\n2,1950,2000,ill"
    histories = read_text(text, layout="panel", exits=["dead"])
    assert rows_of(histories.load()) == [(2000, 2004, "well", "ill"), (2004, 2005, "ill", "dead")]
    assert histories.audit.facts()["rows"]["set_aside"] == {"outside_observation": 2}


def test_ages_and_durations_may_have_different_units():
    text, dates = "id,start,stop,to\n1,50,1461,dead\n2,60,,", {"start": "age", "stop": "duration"}
    keys = {"dates": dates, "initial": "alive", "observed_until": 70}
    episodes = read_text(text, time_unit={"stop": "days"}, **keys).load()
    assert rows_of(episodes) == [(50, 54, "alive", "dead"), (60, 70, "alive", "")]
    with pytest.raises(InputError, match="would be read in days too"):
        read_text(text, time_unit="days", **keys)
    with pytest.raises(InputError, match="no column 'stpo'"):
        read_text(text, time_unit={"stpo": "days"}, **keys)


def test_durations_need_no_birth_or_start():
    episodes = read_text(
        "id,stop,to\n1,6,dead\n2,18,", dates="duration", time_unit="months", initial="alive"
    )
    assert rows_of(episodes.load()) == [(0, 0.5, "alive", "dead"), (0, 1.5, "alive", "")]


def test_events_in_one_month_keep_their_order_whatever_the_rows_order():
    rows = [
        "1,1,100,130,a,b",
        "1,1,130,130,b,c",
        "1,1,130,130,c,a",
        "1,1,130,130,a,d",
        "1,1,130,140,d,",
    ]
    for seed in range(6):
        text = "\n".join(
            ["id,birth,start,stop,from,to", *np.random.default_rng(seed).permutation(rows)]
        )
        episodes = read_text(text, dates="cmc").load()
        assert [episodes.states[code] for code in episodes.origin] == list("abcad")


REGISTER = {
    "layout": "events",
    "exits": ["death"],
    "persons": table(
        "id,birth,start,stop,sex,marital,home,elapsed_home\n1,1980,2000,2020,f,single,parents,4"
    ),
}
LOG = (
    "id,date,variable,to\n1,2005,marital,married\n1,2005,home,partner\n1,2009,home,alone\n"
    "1,2011,marital,divorced\n1,2015,,death"
)


def test_each_variable_sees_the_others_as_they_stood_just_before():
    histories = read_text(LOG, **REGISTER)
    assert rows_of(
        histories.load(variable="marital", attributes=["home", "sex"]), "home", "sex"
    ) == [
        (2000, 2005, "single", "married", "parents", "f"),
        (2005, 2009, "married", "", "partner", "f"),
        (2009, 2011, "married", "divorced", "alone", "f"),
        (2011, 2015, "divorced", "death", "alone", "f"),
    ]
    assert (
        rows_of(histories.load(variable="home", attributes=["marital"]), "marital")[0][-1]
        == "single"
    )
    assert len(histories.load(variable="marital")) == 3
    assert histories.metadata.labels("marital") == ("divorced", "married", "single")
    with pytest.raises(InputError, match="Set `variable` to one of 'home', 'marital'"):
        histories.load()


def test_duration_clocks_are_given_inferred_or_unknown():
    histories = read_text(LOG, **REGISTER)

    def entered(variable, other):
        episodes = histories.load(variable=variable, attributes=[other], durations=True)
        return np.nan_to_num(ticks.to_years(episodes.entered)).tolist()

    assert entered("marital", "home") == [0, 2005, 2005, 2011]
    assert entered("home", "marital") == [1996, 2005, 2009, 2009]


def test_a_move_before_the_start_sets_the_state_and_its_clock():
    keys = {"layout": "wide", "initial": "single", "event_dates": {"married": "wedding"}}
    episodes = read_text("id,birth,start,stop,wedding\n1,1950,2000,2010,1975", **keys).load(
        durations=True
    )
    assert rows_of(episodes) == [(2000, 2010, "married", "")]
    assert ticks.to_years(episodes.entered) == [1975]


def test_attributes_serve_as_categories_or_numbers():
    size = 12_000
    frame = pd.DataFrame({"id": range(size), "stop": 1, "to": "", "income": np.arange(size) / 8})
    frame["grade"] = frame.id % 3
    histories = read_text(frame.to_csv(index=False), dates="age", initial="in")
    episodes = histories.load(attributes=["grade"], numbers=["income", "grade"])
    np.testing.assert_array_equal(episodes.numbers["income"] * 8 % 3, episodes.numbers["grade"])
    np.testing.assert_array_equal(episodes.attributes["grade"].codes, episodes.numbers["grade"])
    with pytest.raises(InputError, match="more categories than the limit"):
        histories.load(attributes=["income"])


@pytest.mark.parametrize(
    "keys",
    [
        {"file": "biograph.csv", "layout": "biograph", "self_moves": "drop", "begin_in": "J"},
        {
            "file": "job_spells.csv",
            "layout": "spells",
            "columns": {"birth": "TB", "start": "TS", "stop": "TF", "end": "TI"},
            "inclusive_ends": True,
            "initial": "J",
            "gap_state": "N",
        },
    ],
)
def test_glhs_gives_the_expected_rates_in_its_other_layouts(cases, tmp_path, keys):
    study = {"histories": keys | {"dates": "cmc"}, "estimate": {"ages": {"from": 13, "to": 54}}}
    rates = run_study(load_study(study, folder=cases / "glhs"), tmp_path).tables["rates"]
    expected = pd.read_csv(cases / "glhs/expected_rates.csv")
    both = expected.merge(rates.astype({"from": str, "to": str}), "left", ["age", "from", "to"])
    both = both.fillna(0)
    np.testing.assert_array_equal(both.events_x, both.events_y)
    np.testing.assert_allclose(both.exposure_x, both.exposure_y, atol=1e-6)
    assert rates.events.sum() == 303


def test_a_status_says_whether_a_dated_move_happened():
    keys = {
        "layout": "wide",
        "dates": "age",
        "initial": "well",
        "event_dates": {"ill": "onset", "dead": "stop"},
        "event_statuses": {"ill": "fell_ill", "dead": "died"},
    }
    text = "id,stop,died,onset,fell_ill\n1,9,1,4,TRUE\n2,7,0,7,no\n3,5,1,5,0\n"
    assert rows_of(read_text(text, **keys).load()) == [
        (0, 4, "well", "ill"),
        (0, 5, "well", "dead"),
        (0, 7, "well", ""),
        (4, 9, "ill", "dead"),
    ]
    with pytest.raises(InputError, match=r"(?s)no date.*unknown category: '2'"):
        read_text(text + "4,5,2,,1\n5,5,0,,1\n", **keys)
