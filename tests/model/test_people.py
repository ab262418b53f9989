import dataclasses

import numpy as np
import pandas as pd
import pytest

from mimac.core.errors import MimacWarning
from mimac.core.ticks import from_calendar, to_years
from mimac.stages.project import assumptions
from tests.model.helpers import baseline, context_of, refusal

pytestmark = pytest.mark.filterwarnings("error::mimac.core.errors.MimacWarning")
IMMIGRATION = '[immigration]\nfile = "arrivals.csv"\nset = { health = "well" }\n'
NET = IMMIGRATION.replace("immigration", "net_migration")
TIMED = '[events.e]\nexit = true\nrates = "rates.csv"\nduration_of = "health"'


def by_year(people):
    return pd.Series(people.count).groupby(people.arrival_from.astype(int)).sum().to_dict()


def test_groups_spread_over_their_ages_and_an_open_one_sits_in_its_first_year(tmp_path):
    table = "age,health,sex,count | 37,ill,m,2 | 5-9,well,f,3.5 | 60,well,f,0 | 100+,frail,f,1"
    people = baseline(tmp_path, population=table).people[0].load()
    assert people.age_from.tolist() == [37, 5, 100]
    assert people.age_to.tolist() == [38, 10, 101]
    assert people.states.tolist() == [[1, 0, 0], [1, 0, 2]]
    assert (people.count.tolist(), people.row.tolist()) == ([2, 3.5, 1], [0, 1, 3])
    assert set(people.arrival_from) == set(people.arrival_to) == {2020}


@pytest.mark.parametrize("column", ["duration", "duration_health"])
def test_persons_bring_their_elapsed_durations(tmp_path, column):
    table = f"id,note,birth,sex,health,{column} | 1,x,1990-07-01,f,ill,2.5 | 2,y,2020-01-01,m,well,"
    scenario = baseline(tmp_path, TIMED, population=table, rates="duration,rate | 0,1 | 2,3")
    people = scenario.people[0].load()
    assert (people.birth.tolist(), people.count.tolist()) == ([1990.5, 2020], [1, 1])
    assert people.durations["health"].tolist() == [2.5, 0]
    assert scenario.model.clocks == ("health",)


def test_every_kind_of_faulty_row_is_reported_at_once(tmp_path):
    table = """
        birth,sex,health,count,duration_health
        1990-01-01,f,well,1,0
        1990-02-30,f,well,1,0
        2020-01-02,f,well,1,
        1990-01-01,x,well,1,0
        1990-01-01,f,well,-1,0
        1990-01-01,m,frail,1,0
        1990-01-01,f,well,1,31
        1790-01-01,f,well,1,0
    """
    top = 'impossible = [{ sex = "m", health = "frail" }]'
    lines = str(refusal(tmp_path, top=top, population=table)).splitlines()
    expected = {3: "not exist", 4: "after", 5: "unknown category", 6: "negative"}
    expected |= {7: "impossible.1", 8: "longer than the life", 9: "0 to 130"}
    assert len(lines) == len(expected) + 1
    for row, words in expected.items():
        assert any(f"population.csv, row {row}:" in line and words in line for line in lines)
    assert not any("1990" in line.split("population.csv")[-1] for line in lines)


def test_faulty_rows_can_be_repaired_or_dropped_and_are_accounted_for(tmp_path):
    table = """
        date,birth,sex
        2021-01-01,1990-02-30,f
        soon,1990-01-01,f
        2021-01-01,1990-01-01,x
        2031-01-01,1990-01-01,f
        2021-01-01,1990-01-01,m
    """
    refusal(tmp_path, IMMIGRATION + 'repairs = ["last_day"]', arrivals=table)
    study = tmp_path / "study.toml"
    study.write_text(study.read_text() + '\non_fault = "drop"')
    with pytest.warns(MimacWarning) as warned:
        result = assumptions.run(context_of(study, tmp_path))
    assert any("2 of 5 rows were dropped" in str(warning.message) for warning in warned)
    people = result.product.scenarios["baseline"].people[1].load()
    assert people.birth.tolist() == to_years(from_calendar(1990, [2, 1], [28, 1])).tolist()
    assert result.tables["faulty_rows"].drop(columns="file").values.tolist() == [
        [2, "impossible_date", "repaired"],
        [3, "unreadable_date", "dropped"],
        [4, "unknown_category", "dropped"],
    ]
    assert list(result.facts["people"]["immigration"].values()) == [5, 2, 2, 1, 2]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("sex,health,age,persons | f,well,5,100", "`persons` is unknown"),
        ("sex,health,age,Freq | f,well,5,100", 'count = "Freq"'),
        ("sex,health,count | f,well,5", "no column `birth` or `age`"),
        ("sex,age | f,5", "no column 'health'"),
        ("sex,health,age | f,well,5.5", "completed years"),
        ("sex,health,birth", "no rows"),
        ("sex,health,age,count | f,well,5,0", "nobody"),
        ("year,sex,health,age,count | 2019,f,well,5,1", "No row is for 2020"),
    ],
)
def test_a_population_that_would_be_misread_is_refused(tmp_path, table, words):
    assert words in str(refusal(tmp_path, population=table))


def test_lower_edges_of_five_year_groups_are_pointed_out(tmp_path):
    table = "sex,health,age|" + "|".join(f"f,well,{age}" for age in range(0, 90, 5))
    with pytest.warns(MimacWarning, match="single year"):
        baseline(tmp_path, population=table)


def test_groups_of_immigrants_arrive_in_every_year_of_their_period(tmp_path):
    table = "period,sex,age,count | 2015,f,20-24,10 | 2015,m,20-24,1 | 2022.5,f,20-24,100"
    people = baseline(tmp_path, IMMIGRATION, arrivals=table).people[1].load()
    assert by_year(people) == {2020: 11, 2021: 11, 2022: 55.5} | dict.fromkeys(
        range(2023, 2030), 100
    )
    assert len(set(people.row)) == len(people)
    assert (people.arrival_to <= np.floor(people.arrival_from) + 1).all()


def test_years_that_the_immigrants_do_not_reach_need_a_rule(tmp_path):
    table = "period,sex,age,count | 2021-2022,f,20,10 | 2023-2024,f,20,20"
    assert "begin at 2021" in str(refusal(tmp_path, IMMIGRATION, arrivals=table))
    for rule, total in (("zero", 60), ("carry", 170)):
        section = f'{IMMIGRATION}outside_periods = "{rule}"'
        assert baseline(tmp_path, section, arrivals=table).people[1].count == total


def test_persons_arrive_once_and_only_within_the_projection(tmp_path):
    dates = ["2019-12-31", "2020-01-01", "2029-07-01", "2030-01-01"]
    table = "date,birth,sex|" + "|".join(f"{date},2000-01-01,f" for date in dates)
    with pytest.warns(MimacWarning, match="2 of 4 rows arrive outside"):
        people = baseline(tmp_path, IMMIGRATION, arrivals=table).people[1].load()
    assert people.arrival_from.tolist() == people.arrival_to.tolist() == [2020, 2029.5]
    table = "period,birth,sex | 2021,2000-01-01,f | 2022,2022-07-01,m"
    people = baseline(tmp_path, IMMIGRATION, arrivals=table).people[1].load()
    assert (by_year(people), people.arrival_from.tolist()) == ({2021: 1, 2022: 1}, [2021, 2022.5])


def test_net_migration_splits_into_arrivals_and_departures(tmp_path):
    table = "period,sex,age,count | 2020,f,20-29,10 | 2020,m,20-29,-4 | 2025,f,65+,-1"
    scenario = baseline(
        tmp_path,
        IMMIGRATION.replace("arrivals", "others") + NET,
        arrivals=table,
        others="period,sex,age | 2020,f,1",
    )
    others, net = (file.load() for file in scenario.people[1:])
    assert by_year(net) == dict.fromkeys(range(2020, 2025), 10)
    assert not set(net.row) & set(others.row)
    departures = scenario.departures
    assert (departures.variables, departures.ages.tolist()) == (("sex",), [0, 20, 30, 65])
    expected = np.zeros((2, 10, 4))
    expected[1, :5, 1], expected[0, 5:, 3] = 4, 1
    np.testing.assert_array_equal(departures.counts, expected)


@pytest.mark.parametrize(
    ("table", "projection", "words"),
    [
        ("sex,age,count | f,20-29,-1 | m,25-29,1", "", "overlaps"),
        ("sex,age,count | f,20-29,-1 | f,20-29,1", "", "duplicate"),
        ("sex,age,count | f,20-29,-1", 'variables = ["health"]', "does not include sex"),
    ],
)
def test_faulty_net_migration(tmp_path, table, projection, words):
    assert words in str(refusal(tmp_path, NET, arrivals=table, projection=projection))


def test_rows_keep_their_numbers_however_the_table_is_cut(tmp_path):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"birth": random.uniform(1930, 2020, 900).round(3), "health": "well"})
    frame["sex"] = random.choice(["f", "m"], len(frame))
    whole = baseline(tmp_path, population=frame.to_csv(index=False)).people[0].load()
    for part in range(3):
        frame[300 * part : 300 * part + 300].to_parquet(tmp_path / f"part{part}.parquet")
    study = tmp_path / "study.toml"
    study.write_text(study.read_text().replace("population.csv", "part*.parquet"))
    result = assumptions.run(context_of(study, tmp_path / "cut"))
    pieces = [file.load() for file in result.product.scenarios["baseline"].people]
    assert len(pieces) == 3
    for name in ("row", "birth", "count", "states"):
        joined = np.concatenate([getattr(piece, name) for piece in pieces], axis=-1)
        np.testing.assert_array_equal(joined, getattr(whole, name))
    assert result.facts["people"]["population"]["rows_used"] == 900


def test_only_a_thorough_check_reads_the_rows_and_it_leaves_nothing(tmp_path):
    error = refusal(tmp_path, population="sex,health,age | x,well,5")
    context = context_of(tmp_path / "study.toml", tmp_path / "checked")
    assert assumptions.check(context) == []
    with pytest.raises(type(error), match="unknown category"):
        assumptions.check(dataclasses.replace(context, reads_all_rows=True, checked=[]))
    baseline(tmp_path)
    lines = assumptions.check(dataclasses.replace(context, reads_all_rows=True, checked=[]))
    assert lines == ["The model has 1,000 persons on 1 January 2020 and 2 variables."]
    assert not list((tmp_path / "checked").rglob("*"))


def listed(*ids):
    return "id,birth,sex,health |" + "|".join(f"{one},1990-01-01,f,well" for one in ids)


def test_a_repeated_id_is_warned_of_and_a_missing_one_is_not(tmp_path):
    with pytest.warns(MimacWarning, match="is repeated in 2 of 6 rows"):
        scenario = baseline(tmp_path, population=listed(7, "", 7, "", 8, 7))
    assert scenario.people[0].count == 6


def test_a_long_table_has_a_sample_of_its_ids_compared(tmp_path, monkeypatch):
    monkeypatch.setattr("mimac.stages.shared.people_files.IDS_COMPARED", 200)
    with pytest.warns(MimacWarning, match="at least") as caught:
        baseline(tmp_path, population=listed(*range(1000), *range(1000)))
    found = int(str(caught[0].message).partition("at least ")[2].split()[0])
    assert abs(found - 100) < 4 * np.sqrt(1000 * 0.1 * 0.9)


def test_an_immigrant_with_an_id_and_an_age_arrives_once(tmp_path):
    arrivals = "id,age,sex,period | 1,30,f,2020 | 2,40,m,2023"
    people = baseline(tmp_path, IMMIGRATION, arrivals=arrivals).people[1].load()
    assert by_year(people) == {2020: 1, 2023: 1}
