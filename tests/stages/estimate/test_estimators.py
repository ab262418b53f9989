"""The estimators from a study file: over the partitions, and on into later stages."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import mimac
from mimac.estimators.aalen_johansen import transition_probabilities
from mimac.estimators.kaplan_meier import survival_curves
from mimac.estimators.long_period import long_period_tables
from mimac.estimators.nelson_aalen import cumulative_hazards
from mimac.estimators.occupancy import state_occupancy
from mimac.estimators.sequences import frequent_paths
from mimac.histories.in_memory import histories_from_frame
from mimac.pipeline.check import check_study
from mimac.pipeline.run import run_study
from mimac.stages.shared import history_headers
from mimac.store.registry import TABLES
from mimac.study import estimators as sections
from tests.estimators import real_data
from tests.estimators.helpers import AGES, close, generator, quiet, random_histories, same
from tests.rates.helpers import source_of

pytestmark = quiet

STUDY = """
[histories]
file = "episodes.csv"
dates = "age"
weight = "w"
[kaplan_meier]
from = "well"
by = ["sex"]
[nelson_aalen]
clock = "duration"
[aalen_johansen]
from_age = 1
[turnbull]
[long_period]
nodes = [0, 3, 6]
bootstrap = 30
[sequences]
"""


def test_a_study_gives_the_tables_that_python_does(tmp_path):
    frame, keys = random_histories(1), {"weight": "w", **AGES}
    frame.to_csv(tmp_path / "episodes.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    tables = run_study(tmp_path / "study.toml", tmp_path / "out").tables
    names = {
        "kaplan_meier kaplan_meier_summary": mimac.kaplan_meier(
            frame, origin="well", by="sex", **keys
        ),
        "aalen_johansen aalen_johansen_expectancies cumulative_incidence": mimac.aalen_johansen(
            frame, from_age=1, **keys
        ),
        "long_period long_period_probabilities markov_check": mimac.long_period_table(
            frame, nodes=[0, 3, 6], bootstrap=30, **keys
        ),
    }
    expected = {
        "nelson_aalen": mimac.nelson_aalen(frame, clock="duration", **keys),
        "turnbull": mimac.turnbull(frame, **keys),
        "sequences": mimac.sequences(frame, **keys),
        "occupancy": mimac.occupancy(frame, **keys),
    }
    for listed, found in names.items():
        expected |= dict(zip(listed.split(), vars(found).values(), strict=True))
    for name, table in expected.items():
        registered = [of.name for of in TABLES[name].columns if not of.optional or of.name in table]
        assert [of for of in tables[name] if of != "sex"] == registered
        close(tables[name].select_dtypes("number"), table.select_dtypes("number"), 1e-12)


@pytest.mark.parametrize(
    ("estimate", "section"),
    [
        (survival_curves, sections.KaplanMeier(by=["sex"])),
        (cumulative_hazards, sections.NelsonAalen()),
        (transition_probabilities, sections.AalenJohansen(from_age=2, landmark=True, by=["sex"])),
        (
            lambda *of: long_period_tables(*of, seed=1),
            sections.LongPeriod(nodes=[0, 4], by=["sex"]),
        ),
        (frequent_paths, sections.Sequences(by=["sex"])),
        (state_occupancy, sections.Sequences()),
    ],
)
def test_partitions_add_up(estimate, section):
    whole = histories_from_frame(random_histories(2), weight="w", **AGES).load(attributes=["sex"])
    parts = [whole.take(whole.person % 5 == part) for part in range(6)]
    found = [estimate(source_of(*pieces), section) for pieces in ([whole], parts)]
    tables = [[of] if isinstance(of, pd.DataFrame) else vars(of).values() for of in found]
    for one, other in zip(*tables, strict=True):
        same(one, other)


def test_glhs(cases, tmp_path):
    histories = {"file": str(cases / "glhs" / "episodes.csv"), "dates": "cmc"}
    run_study({"histories": histories, "aalen_johansen": {"from_age": 0}}, tmp_path)
    table = pd.read_csv(tmp_path / "tables" / "aalen_johansen.csv")
    assert list(table)[:5] == ["age", "origin", "state", "probability", "se"]
    job = table.query("origin == 'J' and state == 'J'")
    rows = job.iloc[np.searchsorted(job.age, [20, 30, 50], side="right") - 1]
    close(rows.probability, [0.85693, 0.68355, 0.68758], 5.1e-6)
    close(rows.se, [0.03569, 0.03361, 0.04478], 5.1e-6)


def test_turnbull_needs_no_histories(tmp_path):
    real_data.cosmesis().to_csv(tmp_path / "intervals.csv", index=False)
    (tmp_path / "study.toml").write_text('[turnbull]\ntimes = "intervals.csv"\nby = "treat"')
    table = run_study(tmp_path / "study.toml", tmp_path / "out").tables["turnbull"]
    close(table.survival, mimac.turnbull(times=real_data.cosmesis(), by="treat").survival, 1e-12)


PANEL = {
    "histories": {"file": real_data.bilirubin(), "layout": "panel", **AGES},
    "panel": {"ages": [20, 90], "exact": ["dead"], "alive": "alive"},
}


def test_panel_rates_feed_the_life_table_and_the_projection(tmp_path):
    rates = {"panel": True, "outside": "carry"}
    study = PANEL | {
        "life_table": {
            "rates": {"panel": True},
            "from_age": 20,
            "to_age": 90,
            "start": {"low": 1},
            "bootstrap": 200,
        },
        "variables": {"level": ["dead", "high", "low"]},
        "population": {"file": pd.DataFrame({"age": ["50"], "level": ["low"], "count": [1000]})},
        "events": {"change": {"changes": "level", "rates": rates}},
        "projection": {"from": 2020, "to": 2025},
    }
    results = run_study(study, tmp_path)
    moves = generator(results.cubes["panel_rates"].rate.to_numpy()[0])
    years = np.linalg.solve(moves[1:, 1:], expm(70 * moves[1:, 1:]) - np.eye(2))[1]
    found = results.tables["expectancies"].query(
        "age == 20 and origin == 'low' and state != 'dead'"
    )
    close(found.years, years)
    assert ((found.lower < found.years) & (found.years < found.upper)).all()
    last = results.tables["population"].query("year == 2025").groupby("level")["count"].sum()
    close(last, 1000 * expm(5 * moves)[2], 1e-6)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"kaplan_meier": {}}, "histories"),
        ({"turnbull": {}}, "histories"),
        (PANEL | {"estimate": {"ages": [0, 1]}}, "do not give the dates of moves"),
        (PANEL | {"aalen_johansen": {}}, "do not give the dates of moves"),
    ],
)
def test_a_section_without_its_kind_of_histories_is_refused(study, message, tmp_path):
    with pytest.raises(mimac.InputError, match=message):
        run_study(study, tmp_path)


def test_a_check_opens_the_histories_once_and_estimates_every_stage(tmp_path, monkeypatch):
    opened, open_histories = [], history_headers.open_histories
    monkeypatch.setattr(
        history_headers, "open_histories", lambda *args: opened.append(1) or open_histories(*args)
    )
    random_histories(1).to_csv(tmp_path / "episodes.csv", index=False)
    more = "[estimate]\nages = [0, 5, 20]\n[lexis]\n[actuarial]\n[models.all]\n"
    (tmp_path / "study.toml").write_text(STUDY + more)
    checked = check_study(mimac.load_study(tmp_path / "study.toml"))
    assert len(opened) == 1 and len(checked) == 11
    assert all(one.core_seconds > 0 and one.peak_bytes > 0 for one in checked)
    (tmp_path / "study.toml").write_text(STUDY + '[models.cox]\nfamily = "cox"\nformula = "sex"')
    with pytest.raises(mimac.InputError, match="no survey weights"):
        check_study(mimac.load_study(tmp_path / "study.toml"))
