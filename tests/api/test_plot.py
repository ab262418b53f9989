import io
from typing import get_type_hints

import numpy as np
import pandas as pd
import pytest

import mimac
from mimac.report.chart import Chart
from mimac.report.contents import TOPICS
from tests.report.helpers import AWKWARD, rate_table, results_of

LIVES = pd.DataFrame(
    {
        "id": range(6),
        "birth": 2000.0,
        "start": 2000.0,
        "stop": [2001.0, 2003.0, 2004.5, 2007.0, 2009.0, 2010.0],
        "from": "alive",
        "to": ["dead", None, "dead", "dead", None, "dead"],
    }
)


def test_every_figure_of_the_report_is_public():
    parts = [part for topic in TOPICS for part in topic.parts]
    figures = {p.__name__ for p in parts if get_type_hints(p)["return"] is Chart}
    assert figures == set(mimac.plot.__all__) - {"lifelines"}
    assert all(getattr(mimac.plot, name).__doc__ for name in mimac.plot.__all__)


def test_rates_are_drawn_mid_band_and_skip_a_band_with_no_row(tmp_path):
    rates = rate_table([(0, "a", "b", 1, 10), (1, "a", "b", 2, 10), (10, "a", "b", 3, 10)])
    results = results_of(tmp_path, {"rates": rates}, estimate={"ages": [0, 1, 5, 10, 30]})
    line = mimac.plot.rates(results).axes[0].lines[0]
    np.testing.assert_array_equal(line.get_xydata().T, [[0.5, 3, 7.5, 20], [0.1, 0.2, np.nan, 0.3]])


def test_a_label_keeps_its_colour_whatever_is_chosen(tmp_path):
    cells = [(group, age, "a", "b", 1, 10) for group in AWKWARD for age in (0, 1)]
    results = results_of(tmp_path, {"rates": rate_table(cells, ("group", "age", "from", "to"))})
    every, one = (mimac.plot.rates(results, where=w) for w in (None, {"group": AWKWARD[1]}))
    colours = [line.get_color() for line in every.axes[0].lines]
    assert len(set(colours)) == 4 and [one.axes[0].lines[0].get_color()] == colours[1:2]
    one.savefig(io.BytesIO())
    assert one._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "where", "message"),
    [
        ("rates", {"sx": "f"}, "cannot pick rows by `sx`"),
        ("rates", {"to": "z"}, "no row of `rates`"),
        ("pyramids", None, "no table `population`"),
    ],
)
def test_what_cannot_be_drawn_is_refused(tmp_path, name, where, message):
    results = results_of(tmp_path, {"rates": rate_table([(0, "a", "b", 1, 10)])})
    with pytest.raises(mimac.InputError, match=message):
        getattr(mimac.plot, name)(results, where=where)


def test_pyramids_sum_over_other_variables(tmp_path):
    keys = [["macro"], [2020], [0, 1, 2], ["f", "m"], ["x", "y"], ["p", "q"]]
    index = pd.MultiIndex.from_product(keys, names=["source", "year", "age", "sex", "a", "b"])
    table = index.to_frame(index=False).assign(count=np.arange(24.0))
    figure = mimac.plot.pyramids(results_of(tmp_path, {"population": table}), by="b")
    reach = [patch.get_data().values.tolist() for patch in figure.axes[0].patches]
    assert reach == [[-6, -38, -70], [-2, -18, -34], [22, 54, 86], [10, 26, 42]]


def test_survival_has_the_numbers_at_risk():
    estimate = mimac.kaplan_meier(LIVES, dates="year", clock="follow_up")
    axes = mimac.plot.survival(estimate.curve).axes[0]
    at_risk = {text.xy[0]: text.get_text() for text in axes.texts if text.get_text().isdigit()}
    assert at_risk == {t: str((LIVES["stop"] - 2000 >= t).sum()) for t in range(0, 11, 2)}
    np.testing.assert_allclose(axes.lines[0].get_ydata()[:4], [1, 5 / 6, 5 / 6, 5 / 8])


def test_lifelines_run_up_the_diagonal():
    lines, moves = mimac.plot.lifelines(LIVES, dates="year").axes[0].collections
    ends = sorted(segment.ravel().tolist() for segment in lines.get_segments())
    assert ends == [[2000, 0, stop, stop - 2000] for stop in LIVES["stop"]]
    assert len(moves.get_offsets()) == 4
    sample = mimac.plot.lifelines(LIVES, dates="year", persons=2)
    assert len(sample.axes[0].collections[0].get_segments()) == 2
    with pytest.raises(mimac.InputError, match="no dates"):
        mimac.plot.lifelines(LIVES.drop(columns="birth").assign(start=0, stop=1), dates="age")


def test_an_estimate_shows_its_frames_in_a_notebook():
    lives = LIVES.assign(group=AWKWARD[0])
    shown = mimac.kaplan_meier(lives, dates="year", by="group")._repr_html_()
    assert ".curve" in shown and ".summary" in shown and shown.count("<table") == 2
    assert "&lt;script&gt;" in shown and "<script" not in shown


@pytest.mark.parametrize(
    ("level", "widths"), [(0.95, [8, 6, 2]), (0.8, [8, 2]), (0.5, [8])], ids=["95", "80", "50"]
)
def test_a_fan_nests_the_bands_that_are_narrower_than_the_studys(tmp_path, level, widths):
    keys = {"source": "macro", "year": [2000, 2001], "indicator": "population"}
    keys |= dict.fromkeys(("event", "variable", "category", "age"))
    figures = {"mean": 11, "lower": 6, "lower_80": 7, "lower_50": 9, "median": 10}
    table = pd.DataFrame(keys | figures | {"upper_50": 11, "upper_80": 13, "upper": 14})
    results = results_of(tmp_path, {"intervals": table}, uncertainty={"level": level})
    figure = mimac.plot.fan_chart(results)
    (axes,) = figure.axes
    assert [np.ptp(band.get_paths()[0].vertices[:, 1]) for band in axes.collections] == widths
    assert axes.lines[0].get_ydata().tolist() == [10, 10]
    assert figure.legends[0].texts[-1].get_text() == f"{level:.0%} interval"


def test_figures_take_the_cubes_and_tables_that_estimators_return():
    episodes = pd.DataFrame({"id": [1, 2], "start": 0, "stop": [5, 15], "from": "a", "to": "dead"})
    keys = {"ages": [0, 10, 20], "dates": "age"}
    rates = mimac.estimate_rates(episodes, **keys)
    line = mimac.plot.rates(rates).axes[0].lines[0]
    assert line.get_xydata() == pytest.approx(np.array([[5, 1 / 15], [15, 1 / 5]]))
    (bar,) = mimac.plot.expectancies(mimac.life_table(rates)).axes[0].patches
    assert bar.get_width() == pytest.approx(15 - 10 * np.exp(-10 / 15))
    tables = mimac.actuarial_table(rates=rates)
    survivors = mimac.plot.actuarial(tables).axes[0].lines[0].get_ydata()
    assert survivors.tolist() == tables["actuarial"]["survivors"].tolist()
    with pytest.raises(mimac.InputError, match="cannot be drawn"):
        mimac.plot.rates(rates[["rate"]])


def test_a_combination_of_strata_keeps_its_colour_in_any_order():
    cells = [(sex, town, age, "a", "b", 1, 4) for sex in "fm" for town in "xy" for age in (0, 1)]
    table = rate_table(cells, ("sex", "town", "age", "from", "to"))
    colours = []
    for frame in (table, table[["town", *table.columns.drop("town")]]):
        legend = mimac.plot.rates(frame).legends[0]
        pairs = zip(legend.texts, legend.get_lines(), strict=True)
        colours.append({frozenset(t.get_text().split(", ")): line.get_color() for t, line in pairs})
    assert colours[0] == colours[1] and len(set(colours[0].values())) == 4
