import numpy as np
import pandas as pd
import pytest

from mimac.core.errors import InputError, MimacWarning
from mimac.pipeline.run import run_study
from mimac.study.load import load_study
from tests.histories.helpers import read_text, rows_of, table

HEADER = "id,birth,start,stop,from,to\n"
LOG = {"layout": "events"}
WIDE = {"layout": "wide", "initial": "well", "event_dates": {"dead": "died"}, "exits": "dead"}
FIRST = "77001,1950,2000,2003,well,ill\n"
VALID = "77002,1950,1990,1991,well,\n"


@pytest.mark.parametrize(
    ("row", "words", "repair", "repaired"),
    [
        ("77001,1951,2003,2005,ill,", "another date of birth", None, None),
        ("77001,1950,2005,2004,ill,", "stop is before the start", None, None),
        ("77001,1950,2003,soon,ill,", "not a date", None, None),
        ("77001,1950,2003,2005,sick,", "unknown category", None, None),
        (",1950,2003,2005,ill,", "'id' has no value", None, None),
        ("77001,1950,2001,2002,well,", "overlaps", None, None),
        (
            "77003,1950,1949,1960,well,",
            "before the person's birth",
            "start_at_birth",
            (1950, 1960, "well", ""),
        ),
        ("77001,1950,2000,2003,well,ill", "repeats another", "drop_duplicates", None),
        ("77001,1950,2002,2005,ill,", "overlaps", "trim_overlaps", (2003, 2005, "ill", "")),
        ("77001,1950,2004,2005,ill,", "gap", "fill_gaps", (2003, 2005, "ill", "")),
        ("77001,1950,2003,2005,well,", "does not follow", "carry_state", (2003, 2005, "ill", "")),
        (
            "77002,1950,1991,1992,ill,",
            "censored episode",
            "infer_moves",
            (1990, 1991, "well", "ill"),
        ),
    ],
)
def test_a_fault_stops_or_is_dropped_or_repaired(row, words, repair, repaired):
    text, keys = HEADER + FIRST + VALID + row, {"states": ["well", "ill"]}
    with pytest.raises(InputError, match=words) as caught:
        read_text(text, **keys)
    assert caught.value.row == 3
    assert "7700" not in str(caught.value) and "195" not in str(caught.value)
    with pytest.warns(MimacWarning, match="dropped"):
        dropped = read_text(text, on_fault="drop", **keys).audit
    facts = dropped.facts()
    assert facts["rows"]["set_aside"]["faulty"] == 1
    assert facts["rows"]["used"] == facts["episodes"] == 3 - len(dropped.table())
    if repair:
        with pytest.warns(MimacWarning, match="repaired|removed"):
            rows = rows_of(read_text(text, repairs=[repair], **keys).load())
        assert repaired in rows if repaired else len(rows) == 2


def test_reentry_is_ordinary_after_censoring_and_nothing_follows_an_exit():
    text = HEADER + VALID + "77002,1950,1995,1996,ill,dead\n"
    assert read_text(text).audit.facts()["reentries"] == 1
    with pytest.raises(InputError, match="gap"):
        read_text(text, reentry="never")
    with pytest.raises(InputError, match="follows the person's exit"):
        read_text(text + "77002,1950,1997,1998,ill,", exits=["dead"], reentry="anywhere")


def test_a_death_on_the_day_of_diagnosis_counts():
    episodes = read_text(HEADER + "77001,1950,2003,2003,ill,dead\n" + FIRST).load()
    assert rows_of(episodes) == [(2000, 2003, "well", "ill"), (2003, 2003, "ill", "dead")]


def test_30_february_can_become_the_months_last_day():
    text = HEADER + "1,1950-02-30,2000-01-01,2001-01-01,well,\n"
    with pytest.raises(InputError, match="does not exist"):
        read_text(text, dates="iso")
    with pytest.warns(MimacWarning, match=r"repaired: impossible date \(1\)"):
        repaired = read_text(text, dates="iso", repairs=["last_day"]).load()
    assert repaired.birth == read_text(text.replace("-30", "-28"), dates="iso").load().birth


def test_a_state_called_na_must_be_declared():
    text = HEADER + "1,1950,2000,2001,EU,NA\n1,1950,2001,2002,NA,\n"
    with pytest.raises(InputError, match="could be a state or a missing value"):
        read_text(text)
    assert rows_of(read_text(text, states=["EU", "NA"]).load())[0][-1] == "NA"


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("2,2005,ill,well", "no row in the persons file"),
        ("1,1940,ill,", "before the person's birth"),
        ("1,2009,ill,", "follows the person's exit"),
        ("1,2008,dead,", "repeats another"),
        ("1,2005,,", "lacks its state"),
        ("1,2005,well,ill", "does not follow"),
    ],
)
def test_faults_in_a_log(row, words):
    persons = table("id,birth,start,stop,from\n1,1950,2000,2010,well")
    with pytest.raises(InputError, match=words):
        read_text(
            f"id,date,to,from\n1,2008,dead,\n{row}",
            layout="events",
            persons=persons,
            exits=["dead"],
        )


def test_all_kinds_are_found_in_one_pass_across_files_and_the_counts_add_up(tmp_path):
    (tmp_path / "a.csv").write_text(
        HEADER + FIRST + VALID + "5,1950,2005,2004,well,ill\n6,1950,2000,2001,well,\n"
    )
    (tmp_path / "b.csv").write_text(
        HEADER + "77001,1950,2002,2005,ill,dead\n6,1951,2001,2002,well,\n7,x,1,2,ill,\n"
    )
    keys = {"file": "*.csv", "dates": "year"}
    with pytest.raises(InputError) as caught:
        run_study(load_study({"histories": keys}, folder=tmp_path), tmp_path / "out")
    lines = str(caught.value).splitlines()
    for place, words in {
        "a.csv, row 4": "stop",
        "b.csv, row 2": "overlaps",
        "b.csv, row 3": "birth",
        "b.csv, row 4": "date",
    }.items():
        assert any(place in line and words in line for line in lines)
    study = load_study({"histories": keys | {"on_fault": "drop"}}, folder=tmp_path)
    results = run_study(study, tmp_path / "out")
    facts = results.facts["histories"]
    assert facts["rows"] == {"read": 7, "used": 1, "set_aside": {"faulty": 4, "same_person": 2}}
    assert facts["events"] == {"read": 3, "used": 0, "set_aside": {"faulty": 2, "same_person": 1}}
    assert list(results.tables["faulty_rows"].row) == [2, 4, 5, 2, 3, 4]


def test_a_code_for_no_end_is_not_counted_as_exposure():
    text = HEADER + "1,1950-01-01,2000-01-01,9999-12-31,well,\n"
    with pytest.raises(InputError, match=r"in the year 9999.*observed_until"):
        read_text(text, dates="iso")
    repaired = read_text(text, dates="iso", missing=["9999-12-31"], observed_until=2020)
    assert rows_of(repaired.load()) == [(2000, 2020, "well", "")]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (HEADER + "1,2000-01-01,2005-01-01,2099-12-31,well,\n", {}),
        ("id,birth,date,to\n1,2000-01-01,2005-01-01,well\n1,2000-01-01,2099-12-31,\n", LOG),
        ("id,birth,start,died\n1,2000-01-01,2005-01-01,2099-12-31\n", WIDE),
    ],
)
def test_a_code_within_a_lifetime_stops_the_run_even_where_faults_are_dropped(text, keys):
    with pytest.raises(InputError, match=r"1 date is in the year 2099.*`missing`"):
        read_text(text, dates="iso", on_fault="drop", **keys)
    real = read_text(text, dates="iso", observed_until=2100, **keys)
    assert rows_of(real.load())[-1][1] == pytest.approx(2100, abs=0.01)


def test_histories_that_run_on_into_the_future_hold_no_code():
    rows = "".join(f"{year},1990,2000,{year},well,dead\n" for year in range(2000, 2100))
    assert len(read_text(HEADER + rows).load()) == 100


def test_a_rare_far_date_is_a_fault_of_its_row():
    rows = "".join(f"{person},1950,2000,2020,well,\n" for person in range(1, 1001))
    with pytest.warns(MimacWarning) as caught:
        kept = read_text(HEADER + rows + "0,1950,2000,3020,well,\n", on_fault="drop")
    assert len(kept.load()) == 1000
    assert "year 3020" in str(caught[0].message)


def test_a_code_that_is_not_a_date_points_to_missing():
    text = HEADER + "1,19500101,20000101,99999999,well,\n"
    with pytest.raises(InputError, match=r"does not exist.*`missing`"):
        read_text(text, dates="yyyymmdd")
    repaired = read_text(text, dates="yyyymmdd", missing=[99999999], observed_until=2020)
    assert rows_of(repaired.load()) == [(2000, 2020, "well", "")]


@pytest.mark.parametrize(
    ("cells", "keys", "expected"),
    [
        (["1", "2", "3"], {"recode": {"x": {"1": 10, "3": 2}}}, [2, 2, 10]),
        (["low", "high", "low"], {"recode": {"x": {"low": 0, "high": 1}}}, [0, 0, 1]),
        (["5", '"5,000"', "1.5"], {}, [1.5, 5, 5000]),
    ],
)
def test_an_attributes_numbers_follow_its_format_and_recoding(cells, keys, expected):
    rows = "".join(f"{person},0,1,well,,{cell}\n" for person, cell in enumerate(cells))
    episodes = read_text("id,start,stop,from,to,x\n" + rows, dates="age", **keys).load(
        numbers=["x"]
    )
    assert sorted(episodes.numbers["x"]) == expected


def test_dates_that_were_taken_for_states_stay_out_of_messages():
    with pytest.raises(InputError, match="no state 'dead'") as caught:
        read_text(HEADER + "1,1950,2000,2003,well,2003-06-18\n", exits="dead")
    assert "2003" not in str(caught.value)


def test_an_age_and_a_length_in_days_meet_the_next_episode():
    rows = "".join(f"{i},{i},7,well,ill\n{i},{i + 7},3,ill,\n" for i in range(50))
    forms, units = {"start": "age", "stop": "duration"}, {"start": "days", "stop": "days"}
    episodes = read_text("id,start,stop,from,to\n" + rows, dates=forms, time_unit=units).load()
    np.testing.assert_array_equal(episodes.stop[::2], episodes.start[1::2])


def test_a_log_keeps_someone_who_is_censored_on_entering():
    log = "id,birth,date,to\n1,1950,2000,well\n1,1950,2000,\n"
    assert rows_of(read_text(log, layout="events").load()) == [(2000, 2000, "well", "")]


def test_an_event_on_the_last_day_counts_when_dated_by_a_length():
    persons = pd.DataFrame({"id": range(50), "start": range(50), "stop": range(7, 57)})
    source = {"file": persons, "dates": "age", "time_unit": "days"}
    keys = {"layout": "events", "persons": source, "initial": "well", "time_unit": "days"}
    log = "id,date,to\n" + "".join(f"{i},7,ill\n" for i in range(50))
    assert (read_text(log, dates="duration", **keys).load().destination >= 0).sum() == 50


@pytest.mark.parametrize("code", ["0", "cens", "Censored", "FALSE", "alive"])
def test_a_code_for_censoring_is_not_taken_for_a_state(code):
    text = HEADER + f"1,1950,2000,2003,well,{code}\n"
    with pytest.raises(InputError, match="mean censoring"):
        read_text(text)
    assert rows_of(read_text(text, recode={"to": {code: ""}}).load()) == [(2000, 2003, "well", "")]
    assert rows_of(read_text(text, exits=code).load()) == [(2000, 2003, "well", code)]
