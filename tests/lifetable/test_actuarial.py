import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mimac
from mimac.synthetic.register import synthetic_register
from tests.rates.helpers import episode_frame, mgus2, r_reference, run

# Table 4.1 of MicMac's deliverable D9. A month of 30 days stands for a year.
EVENTS = [40, 107, 37, 96, 13, 20, 72, 101, 58, 8, 35, 21]
CENSORED = [112, 32, 28, 11, 11, 3, 85, 76, 62, 37]
D9 = episode_frame(
    *[
        (row, 2000, 2000, 2000 + days / 30, "in", "out" if row < 12 else None)
        for row, days in enumerate(EVENTS + CENSORED)
    ]
)
MONTHS = {"dates": "year", "ages": range(5)}
CAUSES = pd.DataFrame(
    {
        "age": [0, 0, 1, 1, 5, 5],
        "cause": ["a", "b"] * 3,
        "events": [300, 100, 200, 600, 900, 300],
        "exposure": [4000, 4000, 16000, 16000, 6000, 6000],
    }
)


def table_of(*histories, **keys):
    return mimac.actuarial_table(*histories, radix=1, **keys)["actuarial"]


@pytest.mark.parametrize(
    ("censoring", "at_risk", "survivors", "errors"),
    [
        ("end", [22, 14, 8, 4], [0.8182, 0.5844, 0.5114, 0.1278], [0.0822, 0.1149, 0.1216, 0.1148]),
        (
            "middle",
            [20, 13, 6.5, 3.5],
            [0.8, 0.5538, 0.4686, 0.0669],
            [0.0894, 0.1197, 0.1281, 0.0895],
        ),
    ],
)
def test_table_4_6(censoring, at_risk, survivors, errors):
    table = table_of(D9, censoring=censoring, to_age=4, **MONTHS)
    assert_array_equal(table.at_risk[:4], at_risk)
    assert_allclose(table.survivors[1:], survivors, atol=5e-5)
    assert_allclose(table.survivors_se[1:], errors, atol=5e-5)


def test_table_4_6_with_censoring_at_the_start():
    """D9 counts an event in the month of the interview as censored, so its counts are given."""
    counts = {"at_start": [22, 14, 8, 4], "events": [4, 3, 1, 1], "censored": [4, 3, 3, 3]}
    table = table_of(counts=pd.DataFrame({"age": range(4), **counts}), censoring="start", to_age=4)
    assert_array_equal(table.at_risk[:4], [18, 11, 5, 1])
    assert_allclose(table.survivors[1:], [0.7778, 0.5657, 0.4525, 0], atol=5e-5)
    assert_allclose(table.survivors_se[1:], [0.0980, 0.1264, 0.1431, 0], atol=5e-5)
    assert_array_equal(table_of(D9, censoring="start", **MONTHS).at_risk, [18, 12, 5, 3])


def test_table_4_7(tmp_path):
    study = """
        histories = { file = "episodes.csv", dates = "year" }
        actuarial = { ages = [0, 1, 2, 3, 4], to_age = 4, radix = 1 }
        """
    table = run(tmp_path, study, episodes=D9).tables["actuarial"][:4]
    assert_allclose(table.exits, [0.2, 0.2462, 0.0852, 0.4017], atol=5e-5)
    assert_allclose(table.years, [0.9, 0.6769, 0.5112, 0.2678], atol=5e-5)
    assert_allclose(table.rate, [0.2222, 0.3636, 0.1667, 1.5], atol=5e-5)
    assert_allclose(table.years_ahead, [2.36, 1.46, 0.78, 0.27], atol=5e-3)
    assert_allclose(table.expectancy, [2.36, 1.82, 1.41, 0.57], atol=5e-3)
    ahead = np.append(table.expectancy[1:], 0)
    terms = (table.survivors * (0.5 + ahead)) ** 2 * table.probability * (1 - table.probability)
    assert_allclose(table.chiang_se[0] ** 2, (terms / table.at_risk).sum())


def test_table_4_7_with_corrected_exposures():
    table = table_of(rates=mimac.estimate_rates(D9, **MONTHS), form="exponential")
    assert_allclose(table.exposure * 30, [535, 299, 175, 56])
    assert_allclose(table.rate, [0.2243, 0.4013, 0.1714, 1.6071], atol=5e-5)
    assert_allclose(table.probability[:3], 1 - np.exp(-table.rate[:3]))
    assert_allclose(table.a[:3], (1 - 1 / table.probability + 1 / table.rate)[:3])
    multistate = mimac.life_table(mimac.estimate_rates(D9, **MONTHS))
    assert_allclose(table.expectancy, multistate.total.sel(origin="all"))


def test_agrees_with_popepi():
    followed = mgus2().assign(birth=mgus2().start, stop=mgus2().stop + 1 / 24)
    table = table_of(followed, dates="year", ages=range(21), to_age=20)
    expected = r_reference()["actuarial"]
    assert_allclose(table.survivors[1:], expected["survivors"], rtol=1e-8)
    assert_allclose(table.survivors_se[1:], expected["se"], rtol=1e-8)


def test_chiangs_a_in_an_abridged_table():
    counts = CAUSES.groupby("age", as_index=False).agg({"events": "sum", "exposure": "max"})
    table = table_of(counts=counts, a=[0.1, 0.4])
    first, second = 0.1 / (1 + 0.9 * 0.1), 4 * 0.05 / (1 + 4 * 0.6 * 0.05)
    assert_allclose(table.probability, [first, second, 1])
    assert_allclose(table.rate, [0.1, 0.05, 0.2])
    later = 4 * (1 - 0.6 * second) + (1 - second) * 5
    assert_allclose(table.expectancy, [1 - 0.9 * first + (1 - first) * later, later, 5])
    variance = (0.9 + later) ** 2 * first**2 * (1 - first) / 400
    variance += (1 - first) ** 2 * (2.4 + 5) ** 2 * second**2 * (1 - second) / 800
    assert_allclose(table.chiang_se[0] ** 2, variance)
    pd.testing.assert_frame_equal(table_of(counts=counts.assign(a=[0.1, 0.4, 5])), table)


def test_a_table_of_probabilities_keeps_them():
    probabilities = pd.DataFrame({"age": ["0", "1-4"], "probability": [0.1, 0.2]})
    table = table_of(rates={"file": probabilities, "probabilities": "band"}, to_age=5, a=0.1)
    assert_allclose(table.survivors, [1, 0.9, 0.72])
    assert_allclose(table.years[:2], [0.91, 3.24])


def test_abridging_keeps_survivors_and_expectancies():
    rates = pd.DataFrame({"age": range(101), "rate": 1e-4 * np.exp(0.08 * np.arange(101))})
    complete = table_of(rates=rates).set_index("age")
    short = table_of(rates=rates, ages=[0, 1, 5, 50, 85]).set_index("age")
    columns = ["survivors", "years_ahead", "expectancy"]
    assert_allclose(short[columns], complete.loc[short.index, columns])
    assert_allclose(short.probability[5], 1 - complete.survivors[50] / complete.survivors[5])
    again = table_of(rates=short.reset_index()[["age", "rate", "a"]].fillna(0.5))
    assert_allclose(again.expectancy, short.expectancy)


def test_decrements_and_deleted_causes_match_competing_constant_rates(tmp_path):
    study = 'actuarial = { counts = "counts.csv", form = "exponential", deleted = "b", radix = 1 }'
    tables = run(tmp_path, study, counts=CAUSES).tables
    rates = CAUSES.assign(rate=CAUSES.events / CAUSES.exposure)[["age", "cause", "rate"]]
    both = mimac.life_table(rates).sel({"origin": "all", "from": "alive", "to": ["a", "b"]})
    assert_allclose(tables["decrements"].eventual, both.moves.T.values.ravel())
    assert_allclose(
        tables["decrements"].groupby("age").probability.sum(), tables["actuarial"].probability
    )
    alone = mimac.life_table(rates[rates.cause == "a"]).total.sel(origin="all")
    assert_allclose(tables["cause_deleted"].expectancy, alone)
    assert_allclose(tables["cause_deleted"].gain, alone - both.total)


def test_standard_errors_match_the_spread_of_poisson_samples():
    samples = 2000
    counts = pd.concat([CAUSES] * samples).assign(sample=np.arange(samples).repeat(6))
    counts["events"] = np.random.default_rng(0).poisson(counts.events)
    tables = mimac.actuarial_table(counts=counts, form="exponential", deleted="a")
    for name, column in (
        ("actuarial", "expectancy"),
        ("decrements", "eventual"),
        ("cause_deleted", "expectancy"),
    ):
        by_age = (
            tables[name]
            .query("cause == 'a'" if name == "decrements" else "age >= 0")
            .groupby("age")
        )
        assert_allclose(by_age[column].std(), by_age.se.mean(), rtol=3.5 / np.sqrt(2 * samples))


def test_a_cohort_follows_its_diagonal_up_to_the_last_period():
    cells = pd.MultiIndex.from_product([range(2000, 2004), range(3)], names=["period", "age"])
    rates = cells.to_frame(index=False).assign(
        rate=lambda cell: (cell.period - 1999) / 10 + cell.age / 100
    )
    assert_allclose(table_of(rates=rates).rate, rates.rate)
    with pytest.warns(mimac.MimacWarning, match="missing for: cohort 2001"):
        table = table_of(rates=rates, cohorts=[2000, 2001, 2002])
    assert_allclose(table.rate, [0.15, 0.26, 0.37, 0.25, 0.36, np.nan])
    assert table.survivors.notna().all()


def test_period_tables_from_the_human_mortality_databases_layout(tmp_path):
    (tmp_path / "Mx.txt").write_text(
        "Nowhere, Death rates (period 1x1), \tLast modified: 01 Jan 2020\n\n"
        "  Year     Age     Female     Male     Total\n"
        "  2000       0       0.10     0.20      0.15\n"
        "  2000      1+       0.10     0.20      0.15\n"
        "  2001       0       0.05     0.25      0.15\n"
        "  2001      1+       0.05     0.25      0.15\n"
    )
    study = """
        actuarial = { rates = "Mx.txt", form = "exponential" }
        life_table.rates = "Mx.txt"
        """
    results = run(tmp_path, study)
    at_birth = results.tables["actuarial"].query("age == 0")
    assert list(at_birth)[:3] == ["sex", "period", "age"]
    assert_allclose(at_birth.expectancy, [10, 20, 5, 4])
    assert_allclose(results.cubes["life_table"].total.sel(age=0, origin="all"), [[10, 20], [5, 4]])


def test_late_entrants_count_for_half_and_other_cohorts_are_left_out():
    episodes = episode_frame(
        (1, 1950, 1950, 1975, "in", "out"),
        (2, 1950, 1953, 1978, "in", None),
        (3, 1950, 1962, 1964, "in", None),
        (4, 1950, 1960, 1990, "in", "out"),
        (5, 1961, 1961, 1965, "in", "out"),
    )
    table = table_of(episodes, dates="year", ages=[0, 10, 20, 30], to_age=30, cohorts=[1950, 1960])
    assert_array_equal(table.at_start[:3], [1, 3, 3])
    assert_array_equal(table.at_risk[:3], [1.5, 3, 2.5])
    assert_allclose(table.survivors, [1, 1, 1, 0.6])


def test_intervals_of_duration_start_with_each_stay():
    episodes = episode_frame(
        (1, 1950, 1990, 1992, "out", "in"),
        (1, 1950, 1992, 1992.5, "in", "out"),
        (1, 1950, 1992.5, 1995, "out", "in"),
        (1, 1950, 1995, 1996.5, "in", "out"),
        (2, 1950, 1990, 1991, "in", "out"),
    )
    with pytest.warns(mimac.MimacWarning, match="1 episodes of unknown elapsed duration"):
        table = table_of(episodes, dates="year", origin="in", clock="duration", ages=[0, 1, 2])
    assert table[["at_risk", "events"]].values.tolist() == [[2, 1], [1, 1]]


def test_an_exhausted_risk_set_gives_missing_values():
    with pytest.warns(mimac.MimacWarning, match="nobody at risk"):
        table = table_of(D9, dates="year", ages=range(7), to_age=6)
    assert table.survivors.isna().tolist() == [False] * 5 + [True] * 2
    assert table.expectancy.isna().all()


@pytest.mark.parametrize("censoring", ["start", "middle", "end"])
@pytest.mark.filterwarnings("ignore::mimac.MimacWarning")
def test_splitting_shuffling_and_weights(censoring):
    keys = {"dates": "year", "ages": [40, 60, 70, 80, 90], "by": "sex", "censoring": censoring}
    whole = synthetic_register(800).assign(w=lambda rows: 1 + rows.id % 2)
    cut = (whole.start + whole.stop) / 2
    split = pd.concat([whole.assign(stop=cut, to=None), whole.assign(start=cut)]).sample(
        frac=1, random_state=0
    )
    pd.testing.assert_frame_equal(table_of(split, **keys), table_of(whole, **keys))
    twice = pd.concat([whole, whole[whole.w == 2].assign(id=lambda rows: rows.id + 1000)])
    points = ["at_risk", "events", "survivors", "expectancy"]
    assert_allclose(table_of(whole, weight="w", **keys)[points], table_of(twice, **keys)[points])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"counts": CAUSES.assign(exposure=range(1, 7))}, "differs between the causes"),
        ({"counts": CAUSES.assign(events=-1)}, "negative"),
        ({"counts": CAUSES, "deleted": "c"}, "There is no 'c'"),
        ({"counts": CAUSES, "ages": [0, 3]}, "No interval begins or ends at 3"),
        ({"counts": CAUSES, "by": "sex"}, "no effect"),
        ({"counts": CAUSES, "cohorts": [1950, 1960]}, "rates by period"),
        ({"counts": CAUSES.assign(years="x")}, "already have a column 'years'"),
        ({}, "what to build"),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(mimac.InputError, match=message):
        mimac.actuarial_table(**keys)


def test_outside_applies_to_a_cube_as_to_a_table():
    table = pd.DataFrame({"age": ["0-4", "5-9"], "from": "alive", "to": "dead", "rate": [0.1, 0.2]})
    cube = table.assign(age=[0, 5]).set_index(["age", "from", "to"]).rate.to_xarray()
    cube["age"].attrs["upper"] = 10
    for rates in (table, cube):
        keys = {"rates": rates, "to_age": 20, "form": "exponential"}
        result = mimac.actuarial_table(outside="zero", **keys)["actuarial"]
        assert result.survivors.iloc[-1] == pytest.approx(100_000 * np.exp(-1.5))
