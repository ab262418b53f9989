from dataclasses import replace

import numpy as np
import pytest

from mimac.model.model import Departures, Event, Model
from tests.macro.helpers import count, death_model, imbalance, macro_model, macro_people, project
from tests.micro.models import groups, rates, simulate


def marrying(female, male, *, two_sex="sex", years=3):
    values = [[[0, female], [0, 0]], [[0, male], [0, 0]]]
    table = rates(values, ("sex", "status"), shape=(2, 2), to=2)
    event = Event("marriage", table, changes="status", two_sex=two_sex)
    return Model({"sex": ("f", "m"), "status": ("single", "married")}, (event,), 2000, 2000 + years)


def singles(women, men):
    return [groups([[0, 1], [0, 0]], [women, men], (20, 30), arrival=(2000, 2000))]


def marriages(result):
    return result.events.groupby(["year", "sex"], observed=False)["count"].sum().unstack()


def test_both_sexes_get_the_harmonic_mean_of_what_each_would_have():
    counts, women, men = marriages(project(marrying(0.2, 0.05), singles(1000, 1500))), 1000, 1500
    for year in range(2000, 2003):
        brides, grooms = women * -np.expm1(-0.2), men * -np.expm1(-0.05)
        agreed = 2 * brides * grooms / (brides + grooms)
        assert list(counts.loc[year]) == pytest.approx([agreed, agreed], rel=1e-10)
        women, men = women - agreed, men - agreed


def test_micro_keeps_the_rates_as_given():
    model = marrying(0.2, 0.05)
    assert project(model, singles(1000, 1500)).model.events == model.events


def test_rates_that_do_not_depend_on_sex_are_balanced_too():
    model = marrying(0.2, 0.2)
    unisex = rates([[0, 0.2], [0, 0]], ("status",), shape=(2,), to=2)
    plain = replace(model, events=(replace(model.events[0], rates=unisex),))
    first, second = (marriages(project(m, singles(1000, 3000))) for m in (model, plain))
    assert first.to_numpy() == pytest.approx(second.to_numpy(), rel=1e-12)


def test_nobody_marries_where_one_sex_is_absent():
    assert project(marrying(0.2, 0.2), singles(1000, 0)).events.empty


def test_the_sexes_agree_even_when_one_runs_out():
    result = project(marrying(1.0, 1.0, years=1), singles(100, 10_000))
    brides, grooms = marriages(result).loc[2000]
    assert brides == pytest.approx(grooms, rel=1e-10)
    assert 99.9 < brides < 100
    assert [(miss.event, miss.year) for miss in result.shortfalls] == [("marriage", 2000)]


def test_departures_become_the_rate_that_yields_them():
    departures = Departures((), np.zeros(1), np.array([[100.0], [0], [300]]))
    people = [groups([], [1000], (20, 30), arrival=(2000, 2000))]
    leaving = project(death_model(0.0), people, departures=departures).model.events[-1]
    assert (leaving.name, leaving.exit) == ("net_emigration", True)
    exact = -np.log([0.9, 1, 600 / 900])
    assert leaving.rates.values.ravel() == pytest.approx(exact, rel=1e-10)


def leavers(size):
    counts = size * np.random.default_rng(0).uniform(0, 0.02, (2, 3, 3))
    counts[0, 1] = 0
    return Departures(("sex",), np.array([0.0, 2, 4]), counts)


def by_cell(events, departures):
    rows = events[events["event"] == "net_emigration"]
    found = np.zeros_like(departures.counts)
    band = np.searchsorted(departures.ages, rows["age"], side="right") - 1
    np.add.at(found, (rows["sex"].cat.codes, rows["year"] - 2000, band), rows["count"])
    return found


def test_departures_are_met_in_every_cell_beside_a_two_sex_event():
    model, departures = macro_model(), leavers(1000)
    model = replace(model, events=(replace(model.events[0], two_sex="sex"), *model.events[1:]))
    result = project(model, macro_people(1000), departures=departures)
    assert not result.shortfalls
    assert by_cell(result.events, departures) == pytest.approx(departures.counts, rel=1e-10)
    deaths = [count(result.events, event="death", year=2001, sex=sex) for sex in "fm"]
    assert deaths[0] == pytest.approx(deaths[1], rel=1e-10)
    exits = ["death", "draft", "net_emigration"]
    assert imbalance(result.population, result.events, exits).abs().max() < 1e-9


def test_more_departures_than_people_are_reported():
    departures = Departures((), np.array([0.0, 50]), np.array([[1500.0, 7]]))
    people = [groups([], [1000], (20, 30), arrival=(2000, 2000))]
    (miss,) = project(death_model(0.0, years=1), people, departures=departures).shortfalls
    assert (miss.wanted, miss.missing) == pytest.approx((1507, 507), abs=0.01)


@pytest.mark.slow
def test_micro_gets_the_departures():
    people, departures = macro_people(5e5), leavers(5e5)
    model = project(macro_model(), people, departures=departures).model
    found = by_cell(simulate(model, people, scale=1, seed=2, by=["sex"]).events, departures)
    assert (np.abs(found - departures.counts) <= 4 * np.sqrt(departures.counts)).all()
