import numpy as np
import pandas as pd
import pytest

from mimac.core.errors import InputError
from mimac.pipeline.run import run_study

MODEL = """
seed = 3
[variables]
sex = ["f", "m"]
smokes = ["no", "yes"]
[population]
file = "population.csv"
[events.death]
exit = true
rates = "death.csv"
[events.emigration]
exit = true
rates = "emigration.csv"
[events.quitting]
changes = "smokes"
rates = "quitting.csv"
[projection]
from = 2020
to = 2023
[simulation]
scale = 1
"""
FILES = {
    "population": "sex,smokes,age,count\n"
    + "".join(
        f"{s},{k},{a},5000\n" for s in "fm" for k in ("no", "yes") for a in ("20-39", "40-59")
    ),
    "death": "smokes,age,rate\nno,0,0.004\nno,40,0.02\nyes,0,0.008\nyes,40,0.04\n",
    "emigration": "age,rate\n0,0.02\n",
    "quitting": "from,to,rate\nyes,no,0.05\n",
}
OFFICIAL = "year,event,sex,age,count\n" + "".join(
    f"{year},death,{sex},{age},{count}\n"
    for year in (2020, 2021, 2022)
    for sex in "fm"
    for age, count in (("0-39", 80), ("40+", 400))
)
TO_TABLE = '[alignment]\ntarget = "official.csv"\n'
POLICY = """
[scenarios.same]
[scenarios.policy]
adjust = [{ events = "quitting", factor = 6 }]
"""


def run(folder, extra, **files):
    folder.mkdir(exist_ok=True)
    for name, text in (FILES | {"official": OFFICIAL} | files).items():
        (folder / f"{name}.csv").write_text(text)
    (folder / "study.toml").write_text(MODEL + extra)
    return run_study(folder / "study.toml", folder / "out")


def deaths(results, *by, source="aligned"):
    rows = results.tables["events"].query("event == 'death' and source == @source")
    return rows.groupby(list(by), observed=True)["count"].sum()


def test_official_counts_are_met_in_the_tables_own_cells(tmp_path):
    results = run(tmp_path, TO_TABLE)
    assert set(deaths(results, "year", "sex")) == {480}
    table = results.tables["alignment"]
    assert list(table) == ["year", "event", "age", "sex", "target", "before", "after", "multiplier"]
    assert table.query("year == 2020").before.sum() == deaths(results, "year", source="micro")[2020]
    assert results.tables["shortfalls"].empty


def test_a_table_is_summed_to_the_cells_asked_for(tmp_path):
    table = run(tmp_path, TO_TABLE + "by = []\nages = [0]\n").tables["alignment"]
    assert list(table.target) == list(table.after) == [960] * 3


def test_a_target_out_of_reach_is_reported_with_its_shortfall(tmp_path):
    results = run(tmp_path, TO_TABLE, official="year,event,age,count\n2021,death,0-9,50\n")
    (row,) = results.tables["shortfalls"].itertuples()
    assert (row.year, row.age, row.shortfall, row.reason) == (2021, 0, 50, "nobody at risk")
    assert any("shortfalls.csv" in warning for warning in results.warnings)
    assert any("no target in 2020 to 2022" in warning for warning in results.warnings)


def test_population_totals_and_saved_multipliers(tmp_path):
    totals = "year,sex,count\n2021,f,19000\n2021,m,19100\n2022,f,18000\n2022,m,19100\n"
    extra = TO_TABLE + '[alignment.population]\nfile = "totals.csv"\nthrough = "emigration"\n'
    first = run(tmp_path / "first", extra, totals=totals)
    aligned = first.tables["population"].query("source == 'aligned' and 2020 < year < 2023")
    assert list(aligned.groupby(["year", "sex"])["count"].sum()) == [19000, 19100, 18000, 18620]
    assert list(first.tables["shortfalls"].shortfall) == [480]
    saved = (tmp_path / "first/out/tables/alignment.csv").read_text()
    again = run(tmp_path / "again", '[alignment]\nmultipliers = "saved.csv"\n', saved=saved)
    for name in ("population", "events"):
        pd.testing.assert_frame_equal(first.tables[name], again.tables[name], check_exact=True)


@pytest.mark.parametrize("forced", [False, True])
def test_scenarios_keep_the_baselines_calibration_unless_forced(tmp_path, forced):
    results = run(tmp_path, TO_TABLE + f"align_scenarios = {str(forced).lower()}\n" + POLICY)
    total = deaths(results, "scenario")
    assert total["baseline"] == total["same"] == 2880
    assert total["policy"] == 2880 if forced else total["policy"] < 2800
    multipliers = results.tables["alignment"].groupby("scenario").multiplier.apply(list)
    assert np.array_equal(multipliers["baseline"], multipliers["policy"]) != forced


@pytest.mark.parametrize(
    ("extra", "official", "words"),
    [
        ('[alignment]\nevents = ["deth"]', None, "alignment.events.*`deth` is not in the model"),
        ('[alignment]\nby = ["region"]', None, "alignment.by"),
        ("[alignment]\nages = [0, 2.5]", None, "whole years"),
        ("[alignment]\nevents = []", None, "nothing to align"),
        (TO_TABLE + 'by = ["smokes"]', None, "not broken down by 'smokes'"),
        (TO_TABLE + 'multipliers = "official.csv"', None, "Remove `target`"),
        (TO_TABLE, "year,event,count\n2020,death,5\n2020,death,6\n", "row 3.*has a row already"),
        (TO_TABLE, "year,event,count\n2020,death,-5\n", "row 2.*negative"),
        (TO_TABLE, "year,event,count\n2020,dying,5\n", "row 2.*unknown category"),
        (TO_TABLE, "year,event,count\n1990,death,5\n", "2020 to 2022"),
        (TO_TABLE, "year,event,region,count\n2020,death,x,5\n", "`region` is unknown"),
        (TO_TABLE, "year,event,age,count\n2020,death,0-9,5\n2021,death,5-9,5\n", "overlaps"),
        (TO_TABLE + "by = []", "year,event,sex,count\n2020,death,f,5\n", "only part of a cell"),
        (
            '[alignment.population]\nfile = "official.csv"\nthrough = "quitting"',
            "year,count\n2021,5\n",
            "neither removes nor brings",
        ),
    ],
)
def test_bad_keys_and_tables_are_refused_before_any_work(tmp_path, extra, official, words):
    with pytest.raises(InputError, match=words):
        run(tmp_path, extra, official=official or OFFICIAL)
    assert not (tmp_path / "out/tables").exists()
