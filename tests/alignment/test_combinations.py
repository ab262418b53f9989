"""Alignment together with net migration, two sexes, scenarios and odd names."""

import numpy as np
import pandas as pd
import pytest

from mimac.alignment.targets import TargetCounts, Targets
from mimac.core.errors import InputError
from mimac.micro.alignment_cells import CellGrid
from mimac.model.model import Model
from mimac.pipeline.run import run_study
from tests.model.helpers import write_study

MODEL = """
[variables]
sex = ["f", "m"]
marital = ["single", "married"]
[population]
file = "people.csv"
[projection]
from = 2020
to = 2022
[events.death]
exit = true
rates = 0.02
"""
PEOPLE = "sex,marital,age,count | f,single,15-59,3000 | m,single,15-59,2000"
NET = '[net_migration]\nfile = "net.csv"\nset = { marital = "single" }\n'
NET_COUNTS = "sex,age,count | f,20-29,-50 | m,20-29,40 | f,30-39,10 | m,30-39,-20"
MARRIAGE = '[events.marriage]\nchanges = "marital"\nto = "married"\nrates = 0.1\ntwo_sex = "sex"\n'
ALIGNED = "[simulation]\n[alignment]\n"
SAVED = ALIGNED + 'multipliers = "out/tables/alignment.csv"\n'


def run(folder, study, out="out", **tables):
    return run_study(write_study(folder, study, **{"people": PEOPLE, **tables}), folder / out)


def counts(results, event, *by, source="aligned"):
    rows = results.tables["events"].query("event == @event and source == @source")
    return rows.groupby(list(by), observed=True)["count"].sum()


def assert_same_events(one, other):
    pd.testing.assert_frame_equal(one.tables["events"], other.tables["events"], check_exact=True)


def test_negative_net_migration_is_met_and_its_multipliers_are_read_back(tmp_path):
    first = run(tmp_path, MODEL + NET + ALIGNED, net=NET_COUNTS)
    assert list(counts(first, "net_emigration", "year")) == [70, 70]
    assert_same_events(first, run(tmp_path, MODEL + NET + SAVED, "again"))


def test_population_totals_are_met_through_net_emigration(tmp_path):
    totals = '[alignment.population]\nfile = "totals.csv"\nthrough = "net_emigration"\n'
    study = MODEL + NET + ALIGNED + totals
    results = run(tmp_path, study, net=NET_COUNTS, totals="year,count | 2021,4850")
    rows = results.tables["population"].query("source == 'aligned' and year == 2021")
    assert rows["count"].sum() == 4850


@pytest.mark.parametrize("keys", ["ages = [20, 40]", 'target = "official.csv"'])
def test_two_sexes_agree_though_some_ages_have_no_target(tmp_path, keys):
    official = "year,event,sex,age,count | 2020,marriage,f,20-29,60 | 2020,marriage,m,20-29,60"
    study = MODEL + MARRIAGE + "[scenarios.same]\n" + ALIGNED + keys
    results = run(tmp_path, study, official=official)
    sexes = counts(results, "marriage", "scenario", "year", "sex").unstack()
    assert list(sexes.f) == list(sexes.m)
    assert not results.tables["event_differences"].difference.any()


def test_a_scenario_for_the_scarce_sex_has_macros_effect(tmp_path):
    people = "sex,marital,age,count | f,single,20-39,400000 | m,single,20-39,100000"
    keen = (
        '[scenarios.keen]\nadjust = [{ events = "marriage", factor = 2, when = { sex = "m" } }]\n'
    )
    study = (MODEL + MARRIAGE).replace("0.1", "0.01").replace("2022", "2021") + keen + ALIGNED
    results = run(tmp_path, study, people=people)
    aligned, macro = (
        counts(results, "marriage", "scenario", source=source)["keen"] / 2
        for source in ("aligned", "macro")
    )
    # The plain mean of the evened-out counts would be a fifth too low.
    assert aligned == pytest.approx(macro, abs=3 * np.sqrt(macro))
    assert results.tables["alignment"].query("scenario == 'keen'").before.isna().all()


def test_sexes_that_cannot_agree_are_reported(tmp_path):
    official = "year,event,sex,age,count | 2020,marriage,f,0-9,1 | 2020,marriage,m,20-29,1"
    study = MODEL + MARRIAGE + ALIGNED + 'target = "official.csv"'
    results = run(tmp_path, study, official=official)
    assert any("two sexes of `marriage` differ" in warning for warning in results.warnings)


def test_a_rare_event_is_not_rounded_away_every_year():
    yearly = np.tile([0.2, 0, 5.4, 7.4], (50, 1))
    target_counts = TargetCounts(CellGrid("death", (), (0, 5, 10, 15)), yearly)
    targets = Targets(Model({}, (), 2000, 2050), [target_counts], 1)
    whole = np.array([targets.for_year(year).counts[1:] for year in range(2000, 2050)])
    assert (whole.sum(axis=1) == 13).all()
    assert np.abs(whole - yearly).max() < 1
    assert list(whole.sum(axis=0)) == [10, 0, 270, 370]


def test_odd_labels_come_back_from_saved_multipliers(tmp_path):
    labels = ["=1+1", "NA", "01", "1", "<b>", "'x", "-3", "+a", "@b"]
    study = MODEL.replace('["single", "married"]', repr(labels))
    people = "sex,marital,age,count" + "".join(f"| f,{label},20,500" for label in labels)
    first = run(tmp_path, study + ALIGNED + 'by = ["marital"]\nages = [0]', people=people)
    assert_same_events(first, run(tmp_path, study + SAVED, "again", people=people))


@pytest.mark.parametrize("name", ["measure", "shortfall", "reason", "stop", "mother"])
def test_a_variable_cannot_take_the_place_of_a_column(tmp_path, name):
    study = MODEL.replace("marital", name) + "[simulation]\nhistories = true\n[alignment]"
    with pytest.raises(InputError, match=f"variables.{name}.*name of a column"):
        run(tmp_path, study, people=PEOPLE.replace("marital", name))


def test_cells_that_nothing_would_use_are_refused(tmp_path):
    totals = '[alignment.population]\nfile = "totals.csv"\nthrough = "death"\n'
    study = MODEL + ALIGNED + "events = []\nages = [0, 50]\n" + totals
    with pytest.raises(InputError, match=r"alignment\.ages"):
        run(tmp_path, study, totals="year,count | 2021,4850")


def test_a_target_table_with_no_rows_is_refused(tmp_path):
    study = MODEL + MARRIAGE + ALIGNED + 'target = "official.csv"'
    with pytest.raises(InputError, match=r"official\.csv.*no rows"):
        run(tmp_path, study, official="year,event,count")


def test_histories_are_written_with_no_events_and_with_nobody(tmp_path):
    study = MODEL.partition("[events")[0] + "[simulation]\nscale = 0.01\nhistories = true\n"
    study += '[scenarios.few]\npopulation = { file = "few.csv" }'
    run(tmp_path, study, few="sex,marital,age,count | f,single,20,1")
    for folder, persons in {"micro": 50, "micro-scenario-1": 0}.items():
        assert len(pd.read_parquet(tmp_path / "out/histories" / folder / "persons")) == persons
        assert pd.read_parquet(tmp_path / "out/histories" / folder / "events").empty
