from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mimac.core.errors import InputError
from mimac.model.model import Event, Model
from tests.macro.helpers import (
    count,
    death_model,
    imbalance,
    macro_model,
    macro_people,
    persons,
    project,
)
from tests.macro.reference import extrapolated, keyed
from tests.micro.models import cohort, rates, simulate


def reference_error(model, people, n):
    """The largest difference in any cell of either table."""
    result = project(model, people)
    pairs = zip(extrapolated(model, people, n), (result.population, result.events), strict=True)
    return max(
        reference.sub(keyed(table, model), fill_value=0).abs().max() for reference, table in pairs
    )


def test_the_slow_twin_converges_on_macro():
    coarse, fine = (reference_error(macro_model(), macro_people(1000), n) for n in (4, 8))
    assert fine < 2e-6
    assert coarse / fine == pytest.approx(16, rel=0.05), (
        "what is left must be the reference's own error"
    )


def test_edges_that_fit_no_even_grid():
    assert reference_error(macro_model(1, half=0.3, years=2), macro_people(1000), 10) < 2e-6


@pytest.mark.parametrize("seed", range(4))
def test_accounts_balance(seed):
    random = np.random.default_rng(seed)
    dates = random.uniform(2000, 2003, 50)
    states = random.integers(0, 2, (2, 50))
    people = [
        *macro_people(2e8),
        persons(random.uniform(1995, 2000, 50), count=1e5, states=states),
        persons(dates - 2.3, count=1e5, states=states, arrival=(dates, dates), immigrants=True),
    ]
    result = project(macro_model(seed, level=0.2 + 0.3 * seed, half=0.25), people)
    assert imbalance(result.population, result.events, ["death", "draft"]).abs().max() < 1e-3
    assert count(result.events, event="newborn") == pytest.approx(
        count(result.events, event="birth"), rel=1e-12
    )
    assert count(result.events, event="immigration") == pytest.approx(5.5e7, rel=1e-13)


def test_coarser_tables_are_sums_of_finer_ones():
    result = project(macro_model(), macro_people())
    keys = ["year", "event", "to", "age", "region"]
    summed = result.events.groupby(keys, dropna=False, observed=True)["count"].sum().reset_index()
    pd.testing.assert_frame_equal(result.events_by(["region"]), summed, rtol=1e-12)
    women = count(result.expected.prevalence(), year=2002, category="f")
    assert women == pytest.approx(count(result.population, year=2002, sex="f"))


def test_files_add_up_however_the_rows_are_split():
    base, immigrants = macro_people()
    parts = [
        replace(rows, count=rows.count * share)
        for rows in (immigrants, base)
        for share in (np.array([1, 0, 0.5, 0]), 0, np.array([0, 1, 0.5, 1]))
    ]
    whole, split = project(macro_model(), [base, immigrants]), project(macro_model(), parts)
    pd.testing.assert_frame_equal(whole.events, split.events, rtol=1e-10)


def test_only_states_that_can_be_reached_are_carried():
    model = replace(
        death_model(0.1), variables={"a": tuple("abcdefghij"), "b": tuple("abcdefghij")}
    )
    assert len(project(model, [cohort(1.0, (3, 4))]).expected.reachable.codes) == 1


def test_a_model_with_no_events_only_ages():
    result = project(Model({}, (), 2000, 2002), [cohort(5.0, age=3.5)])
    assert result.population.to_numpy().round(9).tolist() == [
        [2000 + y, 3 + y, 5] for y in range(3)
    ]
    assert result.events.empty


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (Event("go", rates(0.1, durations=(0, 1)), exit=True, duration_of="a"), "duration of a"),
        (Event("go", rates(0.1), exit=True, frailty=0), "frailty"),
        (Event("go", rates(1e6), exit=True), "10,000 a year"),
        (
            Event("go", rates(0.1, ages=np.arange(365) / 365, periods=2000 + np.arange(40) / 41)),
            "edges",
        ),
    ],
)
def test_no_dependence_is_dropped(event, reason):
    with pytest.raises(InputError, match=reason):
        project(Model({"a": ("x",)}, (event,), 2000, 2001), [cohort(1.0, (0,))])


@pytest.mark.slow
def test_micro_is_macro_plus_noise():
    model, people = macro_model(), macro_people(4e6)
    macro = project(model, people)
    micro = simulate(model, people, scale=1, seed=1, by=["sex", "region"])
    for name in ("population", "events"):
        expected = keyed(getattr(macro, name), model)
        simulated = keyed(getattr(micro, name)[getattr(macro, name).columns], model)
        assert simulated.index.isin(expected.index).all()
        z = (simulated.sub(expected, fill_value=0) / np.sqrt(expected))[expected > 100]
        assert z.abs().max() < 4.5
        assert abs(z.mean()) < 4 / np.sqrt(len(z))
        assert z.std() < 1 + 4 / np.sqrt(2 * len(z))
