import numpy as np
import pytest
from scipy.linalg import expm

import mimac
from tests.estimators import real_data
from tests.estimators.helpers import AGES, MONTHS, close, episodes, generator, quiet, simulated

MOVERS = np.array([[0, 0.3, 0.01], [0.6, 0, 0.05], [0, 0, 0]])
STAYERS = np.array([[0, 0, 0.01], [0, 0, 0.05], [0, 0, 0]])
PERSONS = 12_000


def population(seed, stayers, persons=PERSONS):
    """Half start ill at age 0. Some are seen from then, and others from a later age."""
    random = np.random.default_rng(seed + 100)
    rates = np.where((random.random(persons) < stayers)[:, None, None], STAYERS, MOVERS)
    entry = np.maximum(random.uniform(-10, 20, persons), 0)
    return simulated(
        seed, persons, rates, np.arange(persons) % 2, entry, random.uniform(5, 25, persons)
    )


def true_years_ill(stayers):
    years = [
        expm(np.block([[generator(rates), np.eye(3)], [np.zeros((3, 6))]]) * 30)[1, 4]
        for rates in (STAYERS, MOVERS)
    ]
    return stayers * years[0] + (1 - stayers) * years[1]


def from_ill(table, state):
    rows = table.expectancies.query("age == 0 and origin == 'ill' and state == @state")
    return rows.assign(se=(rows.upper - rows.lower) / 3.92).set_index("method")


@quiet
def test_movers_and_stayers():
    keys = {"nodes": [0, 15, 30], "durations": [0, 2], "bootstrap": 100, **AGES}
    table = mimac.long_period_table(population(1, 0.5), **keys)
    ill = from_ill(table, "ill")
    error = abs(ill.years - true_years_ill(0.5))
    assert error["long_period"] < error["one_step"] / 3
    assert error["one_step"] > 4 * ill.se["one_step"]
    recovery = table.markov_check.query("`from` == 'ill' and to == 'well'").set_index("group")
    assert (recovery.p_value < 1e-6).all()
    assert recovery.ratio["well"] > 1.5 > 0.5 > recovery.ratio["(not seen)"]


@quiet
def test_a_markov_population():
    keys = {"nodes": [0, 15, 30], "step": 0.5, "durations": [0, 1, 2], "bootstrap": 100, **AGES}
    table = mimac.long_period_table(population(2, 0), **keys)
    ill = from_ill(table, "ill")
    assert (abs(ill.years - true_years_ill(0)) < 3 * ill.se).all()
    assert abs(ill.years.diff().iloc[1]) < 2 * ill.se.min() < 0.3
    assert table.markov_check.p_value.min() > 0.001


@quiet
@pytest.mark.slow
def test_interval_coverage_and_the_level_of_the_markov_check():
    covered, rejected, runs = 0, 0, 150
    for seed in range(runs):
        table = mimac.long_period_table(
            population(seed, 0, 600), nodes=[0, 10, 20, 30], step=0.5, seed=seed, **AGES
        )
        row = from_ill(table, "ill").loc["long_period"]
        covered += row.lower < true_years_ill(0) < row.upper
        rejected += (
            table.markov_check.query("`from` == 'ill' and to == 'well'").p_value.iloc[0] < 0.05
        )
    three_se = 3 * (0.95 * 0.05 / runs) ** 0.5
    close([covered / runs, rejected / runs], [0.95, 0.05], three_se)


@quiet
def test_the_extended_estimator_by_hand():
    frame = episodes(
        (1, 0, 0.5, "well", None),
        (2, 0, 0.7, "well", "dead"),
        (3, 0, 1, "well", "ill"),
        (3, 1, 2, "ill", None),
        (4, 0, 2, "well", None),
        (5, 0, 1, "well", None),
        (6, 0.5, 1.5, "well", "dead"),
    )
    table = mimac.long_period_table(frame, nodes=[0, 2], bootstrap=0, **AGES)
    well = table.probabilities.query("origin == 'well' and age > 0")
    long_period = [1 / 4, 1 / 4, 1 / 2, 1 / 4, 3 / 8, 3 / 8]
    close(well.probability, [*long_period, *long_period[:3], 1 / 2, 1 / 4, 1 / 4])
    years = table.expectancies.query("method == 'long_period' and origin == 'well'").years
    close(years, [1 / 4 + 3 / 16, 1 / 2 + 1 / 2 + 3 / 16])


@quiet
def test_survival_from_a_node_is_kaplan_meier_on_those_seen_there():
    frame = real_data.mgus()
    table = mimac.long_period_table(
        frame, nodes=[70, 90], step=5, bootstrap=0, weight="w", **MONTHS
    )
    rows = "method == 'long_period' and origin == 'mgus' and state == 'dead'"
    cohort = frame[frame.id.isin(frame.query("`from` == 'mgus' and start <= 840 < stop").id)]
    curve = mimac.kaplan_meier(cohort, from_age=70, at=range(70, 91, 5), weight="w", **MONTHS).curve
    close(table.probabilities.query(rows).probability, 1 - curve.survival, 1e-12)


@quiet
def test_nodes_further_apart_than_anybody_is_followed_give_missing_values():
    with pytest.warns(mimac.MimacWarning, match="nobody is followed from a node.*ill at age 0"):
        table = mimac.long_period_table(population(3, 0, 500), nodes=[0, 30], bootstrap=20, **AGES)
    assert from_ill(table, "ill").years.isna().tolist() == [True, False]
