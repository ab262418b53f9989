import re

import pandas as pd

from mimac.report import canvas, html_report
from mimac.report.html_report import render
from mimac.report.key_figures import key_figures
from tests.report.helpers import AWKWARD, rate_table, results_of, texts_in_pictures

RATES = rate_table([(0, "a", "b", 1200, 1e4), (5, "a", "b", 34, 100), (0, "b", "a", 7, 50)])


def test_the_page_is_self_contained_and_is_the_same_each_time(tmp_path):
    results = results_of(tmp_path, {"rates": RATES}, histories={"file": "/home/somebody/a.csv"})
    page = render(results)
    assert all(url.startswith(("data:", "#")) for url in re.findall(r'(?:src|href)="(.*?)"', page))
    assert "<script" not in page and "url(" not in page and "@import" not in page
    assert "register.csv" in page and "somebody" not in page
    assert {"1,234", "7", "Age (years)", "Per person-year"} <= set(texts_in_pictures(page))
    assert render(results) == page


def test_labels_stay_text(tmp_path):
    rates = rate_table([(0, AWKWARD[0], to, 10, 50) for to in AWKWARD[1:]])
    results = results_of(tmp_path, {"rates": rates}, title=AWKWARD[0], summary=[f"`{AWKWARD[0]}`"])
    page = render(results)
    assert "<script" not in page and "could not be drawn" not in page
    assert "<code>&lt;script&gt;alert(1)&lt;/script&gt;</code>" in page
    assert {"$5 to $\\frac{", "=1+1", "_x & 日本"} <= set(texts_in_pictures(page))
    assert [png[1:4] for png in key_figures(results).values()] == [b"PNG"]


def test_a_figure_that_fails_does_not_stop_the_others(tmp_path):
    broken = pd.DataFrame({"age": [0.0], "origin": "all"})
    results = results_of(tmp_path, {"rates": RATES, "expectancies": broken})
    page = render(results)
    assert "could not be drawn from this run's results: expectancies," in page
    assert "Rates by age" in page
    assert list(key_figures(results)) == ["Rates by age"]


def test_missing_rates_are_not_a_failure(tmp_path):
    rates = RATES.assign(events=0.0, rate=float("nan"), lower=float("nan"), upper=float("inf"))
    page = render(results_of(tmp_path, {"rates": rates}))
    assert "could not be drawn" not in page and "Rates by age" not in page


def test_many_moves_and_strata_are_truncated_with_a_note(tmp_path, monkeypatch):
    monkeypatch.setattr(canvas, "svg", lambda panel: b"")
    cells = [(f"r{r}", 0, "a", f"s{s}", 5, 9) for r in range(10) for s in range(30)]
    page = render(
        results_of(tmp_path, {"rates": rate_table(cells, ("region", "age", "from", "to"))})
    )
    assert "first 12 panels" in page and "first 8 lines" in page and "first 24 rows" in page


def test_figures_past_the_size_limit_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(html_report, "MAX_PICTURE_BYTES", 10_000)
    page = render(results_of(tmp_path, {"rates": RATES}))
    assert "left out to keep the file small: rates" in page
    assert sum(map(len, re.findall('base64,([^"]+)', page))) <= 10_000
