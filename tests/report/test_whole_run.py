"""A study with nearly every stage, published in full and with a minimum cell count."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

import mimac
from mimac.cli.main import main
from mimac.pipeline.run import run_study
from mimac.report.chart import NothingToDraw
from mimac.report.contents import TOPICS
from mimac.report.results_view import View
from mimac.store.registry import TABLES
from mimac.synthetic.demo import write_demo

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::mimac.MimacWarning")]

LEXIS = """
[lexis]
plan = "triangles"
ages = [60, 70, 80, 90]
periods = [2015, 2020, 2025]
compare = "sex"

"""
MORE = """
[estimate.sets.recent]
periods = [2015, 2020, 2025]
[actuarial]
by = ["sex"]
[kaplan_meier]
by = ["sex"]
[nelson_aalen]
[aalen_johansen]
from_age = 50
at = [55, 60, 70, 80]
[long_period]
nodes = [60, 65, 70]
bootstrap = 0
[replay]
copies = 1
[models.death]
to = "dead"
formula = "age + sex"
[uncertainty]
bootstrap = 2
micro = false
"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    study = write_demo(folder, persons=4000)
    text = study.read_text().replace("to = 2050", "to = 2028") + MORE
    text = re.sub(r"\[lexis\].*?\n\n", LEXIS, text, flags=re.DOTALL)
    study.write_text(text)
    run_study(study, folder / "out", workers=None)
    shutil.copytree(folder / "out", folder / "full")
    study.write_text(text + "[publication]\nmin_count = 5\n")
    return mimac.open(folder / "full"), run_study(study, folder / "out", workers=None)


def page_of(results):
    with open(f"{results.folder}/report.html", encoding="utf-8") as file:
        return file.read()


def test_the_report_has_every_part(runs):
    full, safe = runs
    absent = set()
    for part in (part for topic in TOPICS for part in topic.parts):
        try:
            part(View(full))
        except NothingToDraw:
            absent.add(part.__name__)
    assert absent <= {"faults", "turnbull", "shortfalls"}
    assert "could not be drawn" not in page_of(full) + page_of(safe)
    assert "counts below 5 are suppressed" in page_of(safe)


def test_no_small_count_is_published(runs):
    counted = [
        (name, c.name) for name in runs[1].tables for c in TABLES[name].columns if c.observed
    ]
    full, safe = (
        {
            name
            for name, column in [*counted, ("population", "count")]
            if column in run.tables[name] and run.tables[name][column].between(1e-3, 4.999).any()
        }
        for run in runs
    )
    assert {"rates", "lexis", "kaplan_meier", "actuarial", "occupancy", "population"} <= full
    assert safe == set()


def test_what_is_left_is_unchanged(runs):
    full, safe = runs
    for name, table in safe.tables.items():
        if name not in ("kaplan_meier", "nelson_aalen", "sequences", "replay"):
            pd.testing.assert_frame_equal(
                table.fillna(full.tables[name]), full.tables[name], check_dtype=False
            )


@pytest.mark.parametrize(
    "name", ["rates", "rate_sets/recent", "lexis", "actuarial", "macro/population"]
)
def test_cubes_have_their_tables_blanks(runs, name):
    cube, safe = runs[1].cubes[name], runs[1].tables
    table = safe["population" if name.startswith("macro") else name.partition("/")[0]]
    table = table[table["source"] == "macro"] if "source" in table else table
    joined = table.merge(cube.to_dataframe().reset_index(), on=list(cube.dims))
    assert len(joined) == len(table)
    for variable in set(cube.data_vars) & set(table):
        np.testing.assert_array_equal(joined[f"{variable}_x"], joined[f"{variable}_y"])


def test_the_lexis_surface_shows_each_triangle_in_its_position(runs):
    axes = mimac.plot.lexis_surface(runs[0], where={"from": "healthy", "to": "dead"}).axes[0]
    pixels = axes.collections[0].get_array()
    table = runs[0].tables["lexis"].set_index(["cohort", "period", "age", "from", "to"])
    for year, age in [(2016, 78), (2019, 71), (2023, 72)]:
        cell = ((year - age - 0.1) // 5 * 5, year // 5 * 5, age // 10 * 10, "healthy", "dead")
        shown = pixels[int((age + 0.2 - 60) / 30 * 240), int((year + 0.1 - 2015) / 10 * 240)]
        assert shown == pytest.approx(table.loc[cell, "rate"])


def test_the_command_writes_the_suppressed_tables(runs, tmp_path):
    out = tmp_path / "results.xlsx"
    command = ["export", runs[1].folder, "--to", "excel", "--tables", "rates", "lexis"]
    assert main([*command, "--out", str(out)]) == 0
    assert pd.ExcelFile(out).sheet_names == ["About", "Columns", "rates", "lexis"]
    sheet = pd.read_excel(out, sheet_name="rates")
    pd.testing.assert_frame_equal(sheet, runs[1].tables["rates"], check_dtype=False)
