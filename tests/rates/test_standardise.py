import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mimac
from tests.rates.helpers import AS_R, DECADES, FOUR, mgus2, r_reference, run

STANDARD = pd.DataFrame({"age": range(50, 110, 10), "count": [30, 25, 20, 15, 10, 99]})


def reference_rates():
    cells = [["F", "M"], DECADES["periods"][:-1], DECADES["ages"][:-1]]
    table = pd.MultiIndex.from_product(cells, names=["sex", "period", "age"]).to_frame(index=False)
    level = np.exp(0.08 * table.age - 0.01 * (table.period - 1960))
    return table.assign(rate=1e-4 * level * np.where(table.sex == "M", 1.5, 1))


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


def test_a_comparison_counts_the_episodes_that_it_cannot_place():
    data = FOUR.assign(smoking=["no", "yes", "yes", None])
    with pytest.warns(mimac.MimacWarning) as caught:
        mimac.lexis(data, dates="year", ages=[20, 60], compare="smoking")
    assert any("1 episodes with no value of smoking" in str(warning.message) for warning in caught)
