"""Cases that look like valid data and give a wrong number."""

import datetime

import pytest

from mimac.core import ticks
from mimac.core.errors import InputError, MimacWarning
from tests.histories.helpers import read_text, rows_of, table

HEADER = "id,birth,start,stop,from,to"


def test_rows_that_differ_in_an_attribute_are_not_duplicates():
    text, keys = f"{HEADER},sex\n1,1950,2000,2003,a,b,f\n", {"repairs": ["drop_duplicates"]}
    with pytest.raises(InputError, match="other values"):
        read_text(text + "1,1950,2000,2003,a,b,m", **keys)
    with pytest.warns(MimacWarning, match="duplicate"):
        assert len(read_text(text + "1,1950,2000,2003,a,b,f", **keys).load()) == 1
    persons = table("id,birth,start,stop,from\n1,1950,2000,2010,a\n1,1950,2000,2010,b")
    with pytest.raises(InputError, match="other values"):
        read_text("id,date,to\n1,2005,c", layout="events", persons=persons, **keys)


def test_the_duplicate_of_a_trimmed_row_adds_no_event():
    text = f"{HEADER}\n1,1950,2000,2003,a,\n1,1950,2002,2005,a,a\n1,1950,2002,2005,a,a"
    with pytest.warns(MimacWarning):
        mended = read_text(text, repairs=["trim_overlaps", "drop_duplicates"])
    assert rows_of(mended.load()) == [(2000, 2003, "a", ""), (2003, 2005, "a", "a")]
    with pytest.raises(InputError, match="cannot fix"):
        read_text(text.removesuffix("a"), repairs=["trim_overlaps"])


def test_nobody_is_at_risk_in_an_exit():
    with pytest.raises(InputError, match="follows the person's exit"):
        read_text(f"{HEADER}\n1,1950,2000,2003,dead,", exits="dead")
    persons = table("id,birth,start,stop,from\n1,1950,2000,2010,dead\n2,1950,2000,2010,a")
    with pytest.raises(InputError, match="follows the person's exit"):
        read_text("id,date,to\n2,2005,dead", layout="events", persons=persons, exits="dead")


def test_the_end_of_observation_cannot_date_an_event_and_uses_the_datas_time_scale():
    with pytest.raises(InputError, match="The event has no date"):
        read_text(f"{HEADER}\n1,1950,2000,,a,b", observed_until=2010)
    with pytest.raises(InputError, match="not a year"):
        read_text(f"{HEADER}\n1,0,100,,a,", dates="stata", observed_until=21915)
    text, keys = "id,stop,to\n1,,", {"dates": "duration", "time_unit": "months", "initial": "a"}
    assert rows_of(read_text(text, observed_until=18, **keys).load()) == [(0, 1.5, "a", "")]
    with pytest.raises(InputError, match="no dates"):
        read_text(text, observed_until=datetime.date(2020, 1, 1), **keys)


def test_elapsed_time_is_in_the_time_unit_and_within_the_life():
    text = f"{HEADER},elapsed\n1,1980,2000,2003,a,b,36"
    dates = {"birth": "year", "start": "year", "stop": "duration"}
    episodes = read_text(text.replace("2003", "6"), dates=dates, time_unit="months").load(
        durations=True
    )
    assert ticks.to_years(episodes.entered) == [1997]
    with pytest.raises(InputError, match="longer than the person has lived"):
        read_text(text)


def test_an_event_from_an_unknown_state_is_set_aside_with_a_warning():
    persons = table("id,birth,start,stop,from\n1,1950,2000,2010,\n2,1950,2000,2010,a")
    with pytest.warns(MimacWarning, match="state of 1 persons is unknown"):
        log = read_text(
            "id,date,to\n1,2003,b\n1,2004,a\n2,2005,b", layout="events", persons=persons
        )
    facts, episodes = log.audit.facts(), log.load()
    assert facts["events"] == {"read": 3, "used": 2, "set_aside": {"unknown_origin": 1}}
    assert (episodes.destination >= 0).sum() == 2 and facts["episodes"] == len(episodes)


def test_a_standalone_log_allows_reentry_and_refuses_a_start():
    text = "id,birth,date,to\n1,1950,2000,a\n1,1950,2002,\n1,1950,2005,b\n1,1950,2006,a"
    log = read_text(text, layout="events", observed_until=2010)
    assert rows_of(log.load()) == [
        (2000, 2002, "a", ""),
        (2005, 2006, "b", "a"),
        (2006, 2010, "a", ""),
    ]
    assert log.audit.facts()["events"]["used"] == 1
    with pytest.raises(InputError, match="persons"):
        read_text(text, layout="events", initial="a")


def test_moves_between_spells_are_counted_as_inferred():
    text = (
        "id,birth,start,stop,state\n1,1950,2000,2002,job\n1,1950,2003,2005,job\n1,1950,2006,,dead"
    )
    spells = read_text(text, layout="spells", gap_state="idle", exits="dead")
    assert [row[3] for row in rows_of(spells.load())] == ["idle", "job", "idle", "dead"]
    assert spells.audit.facts()["events"] == {
        "read": 0,
        "used": 0,
        "set_aside": {},
        "inferred": 4,
    }
