import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from mimac.report import disclosure, small_counts
from mimac.store.registry import TABLES
from mimac.study.publication import Publication
from mimac.study.schema import Study
from tests.report.helpers import rate_table

FIVE = Publication(min_count=5)
HISTORIES = {"file": "histories.csv"}


def published(study=None, **tables):
    return disclosure.suppress(tables, {}, FIVE, study=study and Study.model_validate(study))[0]


def test_every_table_has_one_rule():
    ruled = [*disclosure.FROM_HISTORIES, *disclosure.PROJECTED, *disclosure.DIFFERENCES]
    named = [*ruled, *disclosure.ACTUARIAL, *disclosure.DERIVED, *disclosure.WITHHELD]
    assert sorted(named) == sorted(TABLES)
    assert not [c for name in disclosure.DERIVED for c in TABLES[name].columns if c.observed]
    assert published(unknown=pd.DataFrame({"n": [1]}), turnbull=pd.DataFrame()) == {}


def test_a_small_cell_is_blanked_with_its_exposure_and_a_second_cell():
    events = {"b": [2, 9, 5, 0], "c": [30, 40, 50, 60]}
    cells = [(age, "a", to, events[to][age], 100) for age in range(4) for to in events]
    table = published(rates=rate_table(cells))["rates"].set_index(["age", "to"])
    shown = {key: list(row.dropna().index[1:]) for key, row in table.iterrows()}
    whole = ["events", "exposure", "rate", "lower", "upper"]
    assert [shown[age, "b"] for age in range(4)] == [[], whole, [], whole]
    assert [shown[age, "c"] for age in range(4)] == [["rate"], whole, ["rate"], whole]


def test_weighted_counts_are_checked_unweighted_or_withheld():
    rates = rate_table([(age, "a", "b", 900, 1e4) for age in range(3)])
    paths = pd.DataFrame({"rank": [1], "step": 0, "path": "a", "persons": 900.0})
    study = {"histories": HISTORIES | {"weight": "w"}}
    tables = published(study, rates=rates.assign(unweighted_events=[1, 4, 50]), sequences=paths)
    assert list(tables) == ["rates"]
    assert tables["rates"]["rate"].isna().tolist() == [True, True, False]


def test_a_rare_path_is_removed():
    paths = pd.DataFrame({"rank": [1, 2, 2], "path": ["a", "a > b", "a > b"], "persons": [5, 1, 1]})
    assert published(sequences=paths)["sequences"]["path"].tolist() == ["a"]


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 12)), min_size=1, max_size=15))
def test_no_total_minus_the_published_cells_is_small(cells):
    frame = pd.DataFrame(cells, columns=["group", "count"])
    hidden = small_counts.cells_to_hide(frame, frame["count"], 5, ["group"], [])
    assert hidden[frame["count"].between(1, 4)].all()
    for _, part in [*frame.groupby("group"), (None, frame)]:
        blanked, rest = part["count"][hidden], part["count"][~hidden]
        assert blanked.empty or rest.sum() == 0 or (len(blanked) > 1 and blanked.sum() >= 5)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=10, max_size=60))
def test_a_curve_keeps_true_points_and_no_small_step(exits):
    curve = pd.DataFrame(exits, columns=["events", "censored"], dtype=float)
    at_risk = curve.sum(axis=1)[::-1].cumsum()[::-1] + 1
    survival = (1 - curve["events"] / at_risk).cumprod()
    curve = curve.assign(age=np.arange(len(curve)), at_risk=at_risk, survival=survival)
    kept = published(kaplan_meier=curve)["kaplan_meier"]
    assert kept["survival"].tolist() == survival[kept["age"]].tolist()
    assert kept["events"].cumsum().tolist() == curve["events"].cumsum()[kept["age"]].tolist()
    rest = curve["events"].sum() - kept["events"].sum()
    for counts in (kept["events"], kept["censored"], kept["at_risk"], pd.Series([rest])):
        assert kept.empty or not counts.between(1, 4).any()
    assert rest == 0 or curve["events"].sum() < 5 or at_risk.min() < 5


def test_probabilities_need_chosen_times_and_enough_persons():
    share = np.array([0.98, 0.02, 0.7, 0.3])
    curve = pd.DataFrame({"age": [1.0, 1, 2, 2], "origin": "a", "state": ["a", "b"] * 2})
    curve = curve.assign(probability=share, se=np.sqrt(share * (1 - share) / 100))
    assert published({"aalen_johansen": {}}, aalen_johansen=curve) == {}
    table = published({"aalen_johansen": {"at": [1, 2]}}, aalen_johansen=curve)["aalen_johansen"]
    np.testing.assert_array_equal(table["probability"], [np.nan, np.nan, 0.7, 0.3])


def test_a_rare_cause_blanks_the_life_tables_counts():
    table = pd.DataFrame({"sex": ["f", "f", "m", "m"], "age": [0.0, 5] * 2, "at_risk": 100.0})
    table = table.assign(events=20.0, probability=0.2, se=0.1, expectancy=9.0)
    causes = table[["sex", "age"]].assign(cause="x", probability=[0.1, 0.02, 0.1, 0.1], se=0.1)
    tables = published(actuarial=table, decrements=causes)
    assert tables["actuarial"]["at_risk"].isna().tolist() == [True, True, False, False]
    assert tables["actuarial"]["se"].isna().tolist() == [False, True, False, False]
    assert tables["decrements"]["se"].isna().tolist() == [True, True, False, False]


def test_a_share_that_reveals_a_small_count_is_blanked():
    table = pd.DataFrame({"indicator": ["population", *["prevalence"] * 3], "age": np.nan})
    table = table.assign(year=2020, variable=[None, *"vvv"], category=[None, *"abc"])
    table = table.assign(value=[100, 0.02, 0.68, 0.3])
    shown = published(indicators=table)["indicators"]["value"]
    np.testing.assert_array_equal(shown, [100, np.nan, 0.68, np.nan])


def test_facts_lose_small_totals_of_real_persons_only():
    facts = {"events": {"read": 3, "used": 30}, "partitions": 1}
    assert disclosure.suppress_facts("micro", facts, 5) == facts
    assert disclosure.suppress_facts("rates", facts, 5) == {
        "events": {"read": None, "used": 30},
        "partitions": 1,
    }
