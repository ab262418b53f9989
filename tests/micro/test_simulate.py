import dataclasses

import numpy as np
import pandas as pd
import pytest

from mimac.core.errors import InputError
from mimac.micro.compiled_model import CompiledModel
from mimac.micro.micro_tally import TallyCoder
from mimac.micro.shards import make_shard, split
from mimac.micro.simulate import run_shard
from mimac.model.model import Child, Event, Model
from tests.micro import reference
from tests.micro.models import (
    InMemoryPiece,
    cohort,
    full_model,
    full_people,
    groups,
    rates,
    simulate,
)

BY = ("sex", "region", "health")


def one_shard(compiled, people):
    pieces = [InMemoryPiece(part) for part in people]
    (spec,) = split(pieces, 1, 10**7)
    return make_shard(spec, compiled)


def in_year(table, year):
    return table.loc[table.year == year, "count"].sum()


@pytest.mark.parametrize(("seed", "level"), [(0, 0.15), (1, 0.02), (2, 0.8)])
def test_every_event_matches_the_slow_twin(seed, level):
    compiled, people = CompiledModel(full_model(seed, level=level), seed=seed), full_people(240)
    expected = reference.event_log(compiled, one_shard(compiled, people))
    log = []

    def observe(outcome):
        for record, state in zip(outcome.log.records, outcome.log.states.T, strict=False):
            key, time = int(outcome.persons.key[record["row"]]), outcome.year + record["time"]
            log.append((key, time, record["event"], record["destination"], *state))

    run_shard(
        one_shard(compiled, people), compiled, TallyCoder(compiled.model, BY), observe=observe
    )
    log.sort()
    assert len(log) > 50
    assert [(row[0], *row[2:]) for row in log] == [(row[0], *row[2:]) for row in expected]
    np.testing.assert_allclose([row[1] for row in log], [row[1] for row in expected], 0, 1e-8)


def test_survival_follows_the_closed_form():
    death = Event("death", rates([0.02, 0.3, 0.1], ages=(0, 1.5, 2.25)), exit=True)
    count = 400_000
    result = simulate(Model({}, (death,), 2000, 2004), [cohort(count)], scale=1, seed=1, by=())
    for year, hazard in {2001: 0.02, 2002: 0.18, 2003: 0.33, 2004: 0.43}.items():
        chance = np.exp(-hazard)
        error = np.sqrt(count * chance * (1 - chance))
        assert in_year(result.population, year) == pytest.approx(count * chance, abs=4 * error)
    assert list(result.population.age) == [0, 1, 2, 3, 4]


def test_newborns_have_children_in_their_first_year():
    child = Child((), {}, (), (), np.array(1.0))
    model = Model({}, (Event("birth", rates(2.0), child=child),), 2000, 2001)
    result = simulate(model, [cohort(20_000)], scale=1, seed=2, by=())
    error = np.sqrt(20_000 * np.exp(2) * (np.exp(2) - 1))
    assert in_year(result.population, 2001) == pytest.approx(20_000 * np.exp(2), abs=4 * error)


def test_accounts_balance_exactly():
    result = simulate(full_model(), full_people(24_000), scale=1, seed=3, by=BY)
    sign = {"death": -1, "newborn": 1, "immigration": 1}
    events = result.events.assign(
        net=result.events["count"] * result.events.event.astype(str).map(sign)
    )
    change = result.population.groupby(["sex", "year"])["count"].sum().unstack().diff(axis=1)
    net = events.groupby(["sex", "year"]).net.sum().unstack()
    np.testing.assert_array_equal(change.iloc[:, 1:], net)
    totals = result.events.groupby("event")["count"].sum()
    assert totals["birth"] == totals["newborn"] > 0
    assert totals["immigration"] == 1200


@pytest.mark.parametrize("frailty", [False, True])
def test_shards_change_nothing(frailty):
    whole, parts = (
        simulate(
            full_model(frailty=frailty),
            full_people(9000),
            scale=0.37,
            seed=4,
            by=BY,
            shard_size=size,
        )
        for size in (None, 211)
    )
    for table in ("population", "events", "prevalence"):
        pd.testing.assert_frame_equal(
            getattr(whole, table), getattr(parts, table), check_exact=True
        )
    assert in_year(whole.population, 2000) == pytest.approx(9000)


def test_prevalence_does_not_depend_on_the_breakdown():
    full, totals = (
        simulate(full_model(), full_people(6000), scale=1, seed=5, by=by) for by in (BY, ())
    )
    pd.testing.assert_frame_equal(full.prevalence, totals.prevalence)
    regions = full.prevalence[full.prevalence.variable == "region"]
    expected = full.population.groupby(["year", "region"])["count"].sum()
    np.testing.assert_array_equal(regions["count"], expected)


def test_alternating_rows_do_not_bias_the_sample():
    people = groups([[0, 1] * 500], [1] * 1000, (20, 21), arrival=(2000, 2000))
    model = Model({"sex": ("f", "m")}, (Event("death", rates(0), exit=True),), 2000, 2001)
    result = simulate(model, [people], scale=0.5, seed=0, by=("sex",))
    assert list(result.population["count"]) == [500] * 4


def test_more_births_change_no_adults_death():
    model = full_model()
    birth = model.events[1]
    more = dataclasses.replace(birth.rates, values=birth.rates.values * 1.5)
    other = dataclasses.replace(
        model, events=(model.events[0], dataclasses.replace(birth, rates=more), *model.events[2:])
    )
    adults = [
        simulate(each, full_people(12_000), scale=1, seed=6, by=BY)
        .events.query("event == 'death' and age > 3")
        .reset_index(drop=True)
        for each in (model, other)
    ]
    pd.testing.assert_frame_equal(*adults)


def test_a_fixed_age_on_1_january_follows_the_count_and_precedes_an_arrival():
    start = rates([0, 1, 0, 0], ("school",), shape=(2,), to=2)
    model = Model(
        {"school": ("no", "yes")}, (Event("start", start, changes="school", at_age=6),), 2000, 2002
    )
    late = groups([[0]], [7], (6, 6), arrival=(2000.3, 2000.3), immigrants=True)
    result = simulate(model, [cohort(10, [0], age=5), late], scale=1, seed=0, by=("school",))
    started = result.events[result.events.event == "start"]
    assert started[["year", "age", "count"]].values.tolist() == [[2001, 6, 10]]
    assert result.population.query("year == 2001").school.tolist() == ["no"]


def test_absurd_rates_are_refused():
    model = Model({}, (Event("blink", rates(1e6)),), 2000, 2001)
    with pytest.raises(InputError, match="per person and per year"):
        simulate(model, [cohort(3)], scale=1, seed=0, by=())
