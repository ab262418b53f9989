import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mimac
from mimac.synthetic.register import synthetic_register
from tests.rates.helpers import AS_R, FOUR, mgus2, r_reference, run

PLANS = ["period-age", "cohort-age", "period-cohort", "triangles"]


def test_the_four_person_example(tmp_path):
    """Table 6.2 of Clayton and Hills, as Epi splits it."""
    study = """
        histories = { file = "episodes.csv", dates = "year" }
        [lexis]
        ages = { from = 20, to = 50, by = 5 }
        periods = { from = 1940, to = 1965, by = 5 }
        boundary = "right"
        """
    results = run(tmp_path, study, episodes=FOUR)
    years = results.cubes["lexis"].exposure.sel({"from": "well"}).transpose("age", "period")
    assert years.values.tolist() == [
        [0, 1, 0, 0, 0],
        [0, 3, 4, 0, 0],
        [0, 4, 6, 0, 0],
        [1, 1, 4, 1, 0],
        [1, 4, 1, 4, 0],
        [0, 1, 2, 1, 1],
    ]
    failed = results.tables["lexis"].query("events > 0")
    assert failed[["period", "age", "events"]].values.tolist() == [[1950, 30, 1]]


@pytest.mark.parametrize("plan", PLANS)
def test_each_plan_agrees_with_epi(plan):
    table = mimac.lexis(mgus2(), plan=plan, **AS_R)["lexis"]
    keys = [name for name in ("cohort", "period", "age") if plan == "triangles" or name in plan]
    assert list(table)[: len(keys) + 1] == [*keys, "from"]
    epi = pd.DataFrame(r_reference()["triangles"]).rename(columns={"band": "age"})
    expected = epi.groupby(keys, as_index=False)[["events", "exposure"]].sum()
    assert_allclose(table[list(expected)], expected, rtol=1e-10)


@pytest.mark.filterwarnings("ignore::mimac.MimacWarning")
@pytest.mark.parametrize("seed", range(3))
def test_every_plan_conserves_exposure_and_events(seed):
    register = synthetic_register(300, seed=seed)
    bands = {"ages": [3, 10, 42.5, 80], "periods": [2016.25, 2018, 2023]}
    opens = np.maximum(register.start.clip(lower=2016.25), register.birth + 3)
    closes = np.minimum(register.stop.clip(upper=2023), register.birth + 80)
    inside = (opens < closes) & (register.stop == closes) & register.to.notna()
    for plan in PLANS:
        table = mimac.lexis(register, dates="year", plan=plan, **bands)["lexis"]
        years = table.drop_duplicates(list(table)[: list(table).index("to")]).exposure.sum()
        assert years == pytest.approx((closes - opens).clip(lower=0).sum(), rel=1e-10)
        assert table.events.sum() == inside.sum()
