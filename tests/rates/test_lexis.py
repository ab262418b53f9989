from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mimac
from mimac.synthetic.register import synthetic_register
from tests.rates.helpers import episode_frame, mgus2, r_reference, run

PLANS = ["period-age", "cohort-age", "period-cohort", "triangles"]
DECADES = {"ages": range(20, 111, 10), "periods": range(1960, 2011, 10)}
AS_R = {"dates": "year", "boundary": "right", **DECADES}
FOUR = episode_frame(
    (1, 1904, 1943, 1952, "well", None),
    (2, 1924, 1948, 1955, "well", "ill"),
    (3, 1914, 1945, 1961, "well", None),
    (4, 1920, 1948, 1956, "well", None),
)
STANDARD = pd.DataFrame({"age": range(50, 110, 10), "count": [30, 25, 20, 15, 10, 99]})


def reference_rates():
    cells = [["F", "M"], DECADES["periods"][:-1], DECADES["ages"][:-1]]
    table = pd.MultiIndex.from_product(cells, names=["sex", "period", "age"]).to_frame(index=False)
    level = np.exp(0.08 * table.age - 0.01 * (table.period - 1960))
    return table.assign(rate=1e-4 * level * np.where(table.sex == "M", 1.5, 1))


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


def test_standardised_ratios_agree_with_popepi(tmp_path):
    study = """
        histories = { file = "episodes.csv", dates = "year" }
        [lexis]
        ages = [20, 65, 110]
        periods = [1960, 2010]
        boundary = "right"
        by = "sex"
        reference = "reference.csv"
        """
    tables = run(tmp_path, study, episodes=mgus2(), reference=reference_rates()).tables
    for name, expected in r_reference()["ratios"].items():
        assert_allclose(tables["standardised_ratios"][name], expected, rtol=1e-8)
    by_sex = tables["expected_events"].groupby("sex").expected.sum()
    assert_allclose(by_sex, r_reference()["ratios"]["expected"], rtol=1e-8)
    pooled = mimac.lexis(mgus2(), reference=reference_rates(), **AS_R)["standardised_ratios"]
    assert_allclose(pooled.expected, [by_sex.sum()])


def test_direct_standardisation_agrees_with_popepi():
    keys = AS_R | {"ages": [50, 100], "periods": None, "by": "sex"}
    table = mimac.lexis(mgus2(), standard=STANDARD, **keys)["standardised_rates"]
    assert_allclose(table.rate, r_reference()["direct"], rtol=1e-8)


def test_a_standard_of_one_band_gives_the_exact_interval():
    standard = pd.DataFrame({"age": [20], "count": [7]})
    tables = mimac.lexis(mgus2(), dates="year", ages=[20, 110], standard=standard)
    columns = ["rate", "lower", "upper"]
    assert_allclose(tables["standardised_rates"][columns], tables["lexis"][columns])


def test_mantel_haenszel_agrees_with_epi():
    table = mimac.lexis(mgus2(), compare="sex", baseline="F", **AS_R)["rate_ratios"]
    assert table[["sex", "baseline"]].values.tolist() == [["M", "F"]]
    for name, expected in r_reference()["mantel_haenszel"].items():
        assert_allclose(table[name], expected, rtol=1e-8)


@pytest.mark.filterwarnings("ignore::mimac.MimacWarning")
def test_a_weight_of_two_is_a_duplicate_in_every_comparison():
    once = mgus2().assign(w=1 + mgus2().id % 2)
    twice = pd.concat([once, once[once.w == 2].assign(id=lambda rows: rows.id + 5000)])
    keys = AS_R | {"ages": [50, 70, 100], "reference": reference_rates(), "standard": STANDARD}
    weighted = mimac.lexis(once, weight="w", compare="sex", **keys)
    for name, table in mimac.lexis(twice, compare="sex", **keys).items():
        points = table.select_dtypes("number").drop(columns=["lower", "upper"], errors="ignore")
        assert_allclose(weighted[name][list(points)], points)


def test_an_age_without_exposure_gives_no_standardised_rate():
    standard = pd.DataFrame({"age": [0, 20], "count": [1, 1]})
    with pytest.warns(mimac.MimacWarning, match="standardised rate is missing"):
        table = mimac.lexis(FOUR, dates="year", ages=[0, 60], standard=standard)[
            "standardised_rates"
        ]
    assert table[["rate", "lower", "upper"]].isna().all(axis=None)


def test_a_reference_must_cover_the_exposure():
    short = pd.DataFrame({"age": [30, 40], "rate": [0.1, 0.2]})
    with pytest.raises(mimac.InputError, match="no rate for age 20"):
        mimac.lexis(FOUR, dates="year", ages=[20, 50], reference=short)
    for rule, expected in (("zero", 1.7 + 3), ("carry", 2.5 + 3)):
        tables = mimac.lexis(
            FOUR, dates="year", ages=[20, 50], reference={"file": short, "outside": rule}
        )
        assert_allclose(tables["standardised_ratios"].expected, [expected])


CAREER = episode_frame(
    (1, 1980, 2000, 2002, "out", "job"),
    (1, 1980, 2002, 2005, "job", "out"),
    (1, 1980, 2005, 2009, "out", "job"),
    (1, 1980, 2009, 2014, "job", None),
    (2, 1970, 2000, 2010, "out", None),
)


@pytest.mark.parametrize(
    ("window", "boundary", "years", "events"),
    [
        ({"from_date": 2002, "to_date": date(2009, 1, 1)}, "left", [3, 11], [1, 1]),
        ({"from_date": 2002, "to_date": 2005}, "left", [3, 3], [0, 1]),
        ({"from_date": 2002, "to_date": 2005}, "right", [3, 3], [1, 0]),
        ({"from_age": 24, "to_age": 31}, "left", [3, 5], [1, 1]),
        ({"after": "job"}, "left", [8, 4], [1, 1]),
        ({"until": "job"}, "left", [0, 12], [0, 1]),
        ({"after": "job", "until": "job"}, "left", [3, 4], [1, 1]),
        ({"from_date": 2003, "max_events": 1}, "left", [2, 7], [1, 0]),
    ],
)
@pytest.mark.filterwarnings("ignore::mimac.MimacWarning")
def test_windows(window, boundary, years, events):
    cube = mimac.estimate_rates(
        CAREER, dates="year", ages=[0, 99], window=window, boundary=boundary
    )
    cube = cube.sel({"age": 0, "from": ["job", "out"]})
    assert_array_equal(cube.events.sum("to"), events)
    assert_array_equal(cube.exposure, years)


def test_a_comparison_counts_the_episodes_that_it_cannot_place():
    data = FOUR.assign(smoking=["no", "yes", "yes", None])
    with pytest.warns(mimac.MimacWarning) as caught:
        mimac.lexis(data, dates="year", ages=[20, 60], compare="smoking")
    assert any("1 episodes with no value of smoking" in str(of.message) for of in caught)
