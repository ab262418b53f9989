from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

from mimac.model.model import Child, Event, Model
from tests.macro.helpers import count, death_model, imbalance, persons, project
from tests.micro.models import cohort, groups, rates

AGES, RATES = np.array([0, 30, 30.4, 31, 32]), np.array([0.02, 0.9, 0.1, 0.5, 0.2])
CLONE = Child((), {}, (), (), np.array(1.0))


def survival(young, old, ages=AGES, values=RATES):
    spent = np.diff(np.append(ages, np.inf).clip(young, max(young, old)))
    return np.exp(-spent @ values)


def integral(function, lower=0, upper=1, points=(0.4, 0.6)):
    inside = [point for point in points if lower < point < upper]
    return quad(function, lower, upper, points=inside or None, epsabs=1e-14, epsrel=1e-13)[0]


def aged(lower, upper, **options):
    return [groups([], [1.0], (lower, upper), **{"arrival": (2000, 2000)} | options)]


def test_survivors_birthdays_do_not_stay_even():
    result = project(death_model(RATES, ages=AGES), aged(30, 31))
    for years in (1, 2, 3):
        exact = integral(lambda v, years=years: survival(30 + v, 30 + v + years))
        assert count(result.population, year=2000 + years, age=30 + years) == pytest.approx(
            exact, rel=1e-12
        )
    evened = np.prod([integral(lambda v, x=x: survival(x + v, x + v + 1)) for x in (30, 31)])
    assert abs(evened / count(result.population, year=2002) - 1) > 1e-4


def test_a_cohort_dies_at_two_ages_in_a_year():
    events = project(death_model(RATES, ages=AGES), aged(30, 31)).events
    before = integral(lambda v: 1 - survival(30 + v, 31))
    after = integral(lambda v: survival(30 + v, 31) - survival(30 + v, 31 + v))
    assert count(events, year=2000, age=30) == pytest.approx(before, rel=1e-12)
    assert count(events, year=2000, age=31) == pytest.approx(after, rel=1e-12)


@pytest.mark.parametrize("age", [29.999, 30.0, 30.013, 30.25, 30.4, 30.5, 30.97])
def test_one_exact_birth_date(age):
    result = project(death_model(RATES, ages=AGES), [persons([2000 - age])])
    assert list(result.population["age"]) == [int(age) + years for years in range(4)]
    exact = [survival(age, age + years) for years in range(4)]
    assert list(result.population["count"]) == pytest.approx(exact, rel=1e-8)
    for row in result.events.itertuples():
        lower = max(row.age, age + row.year - 2000)
        upper = min(row.age + 1, age + row.year - 1999)
        assert upper > lower
        assert row.count == pytest.approx(survival(age, lower) - survival(age, upper), abs=1e-8)


@pytest.mark.parametrize(
    ("birth", "date"),
    [(1970.3, 2000.1), (1970.3, 2000.3), (1970.0, 2000.0), (1969.5, 2000.95), (2000.2, 2000.2)],
)
def test_an_immigrant_is_at_risk_from_an_exact_date(birth, date):
    people = [persons([birth], arrival=(date, date), immigrants=True)]
    result = project(death_model(RATES, ages=AGES), people)
    assert count(result.population, year=2000) == 0
    assert count(result.events, event="immigration", age=int(date - birth + 1e-9)) == 1
    exact = survival(date - birth, 2003 - birth)
    assert count(result.population, year=2003) == pytest.approx(exact, rel=1e-7)


def test_immigrants_of_every_form():
    model, end = death_model(RATES, ages=AGES, years=1), {"year": 2001}
    spread, at_once = {"arrival": (2000.25, 2001), "immigrants": True}, (2000.25, 2000.25)

    def alive(people):
        return count(project(model, people).population, **end)

    born = integral(lambda t: survival(29.9 + t, 30.9), 0.25, 1, (0.5,)) / 0.75
    assert alive([persons([1970.1], **spread)]) == pytest.approx(born, rel=1e-8)
    group = integral(lambda a: survival(a, a + 0.75), 30.1, 30.8, (30.25, 30.4)) / 0.7
    assert alive(aged(30.1, 30.8, arrival=at_once, immigrants=True)) == pytest.approx(
        group, rel=1e-9
    )
    exact_age = integral(lambda t: survival(30, 31 - t), 0.25, 1) / 0.75
    assert alive(aged(30, 30, **spread)) == pytest.approx(exact_age, rel=1e-6)

    def of_age(a):
        return integral(lambda t: survival(a, a + 1 - t), 0.25, 1, (a - 29.4, a - 30))

    both = integral(of_age, 30.1, 30.8, (30.25, 30.4)) / 0.7 / 0.75
    assert alive(aged(30.1, 30.8, **spread)) == pytest.approx(both, rel=1e-9)


def test_a_period_edge_inside_a_year():
    result = project(death_model([0.1, 0.7], periods=(2000, 2001.37)), aged(20, 25))
    exact = np.exp(-0.1 * 1.37 - 0.7 * 1.63)
    assert count(result.population, year=2003) == pytest.approx(exact, rel=1e-13)


def test_newborns_die_and_give_birth_in_their_first_year():
    model = death_model(0.3, events=(Event("birth", rates(0.8), child=CLONE),))
    flow = aged(10, 15, arrival=(2000, 2001), immigrants=True)
    result = project(model, [cohort(1.0), *flow])
    exact = (np.exp(0.5) + np.expm1(0.5) / 0.5) * np.exp(0.5 * 2)
    assert count(result.population, year=2003) == pytest.approx(exact, rel=1e-10)
    infants = integral(lambda t: 0.8 * exact * np.exp(-0.5 * t - 0.3 * t))
    assert count(result.population, year=2003, age=0) == pytest.approx(infants, rel=1e-10)


def test_ties_at_a_fixed_age():
    leave = Event("leave", rates(1.0), exit=True, at_age=6)
    model = Model({}, (leave,), 2000, 2002)
    result = project(model, [persons([1994.0, 1995.0, 1996.0, 1993.5], count=[1, 2, 4, 8])])
    assert list(result.population.groupby("year")["count"].sum()) == pytest.approx([15, 14, 12])
    assert result.events[["year", "age", "count"]].round(9).to_numpy().tolist() == [
        [2000, 6, 1],
        [2001, 6, 2],
    ]
    on_the_day = persons([1994.5], arrival=(2000.5, 2000.5), immigrants=True)
    assert count(project(model, [on_the_day]).events, event="leave") == 0


def test_births_at_a_fixed_age_keep_their_dates():
    birth = Event("birth", rates(0.5), child=CLONE, at_age=20.25)
    result = project(death_model([0.6, 0], ages=(0, 1), events=(birth,)), aged(19.5, 20))
    infants = integral(lambda t: np.exp(-0.6 * (1 - t)), 0.25, 0.75)
    assert count(result.population, year=2001, age=0) == pytest.approx(infants, rel=1e-10)


@pytest.mark.parametrize("rate", [3, 36, 100, 1000, 10_000])
def test_fast_rates(rate):
    result = project(death_model([0, rate], ages=(0, 31), years=1), aged(30, 31))
    assert count(result.population, year=2001) == pytest.approx(-np.expm1(-rate) / rate, rel=1e-5)
    assert imbalance(result.population, result.events, ["death"]).abs().max() < 1e-11


def test_two_thousand_states_are_a_product_of_independent_chains():
    from scipy.linalg import expm

    random, sizes = np.random.default_rng(0), {"a": 10, "b": 10, "c": 20}
    moves = {name: random.uniform(0, 0.3, (n, n)) * np.eye(n, k=1) for name, n in sizes.items()}
    events = tuple(
        Event(name, rates(moves[name], (name,), shape=(n,), to=n), changes=name)
        for name, n in sizes.items()
    )
    variables = {name: tuple(map(str, range(n))) for name, n in sizes.items()}
    people = replace(cohort(1.0, (0, 0, 0)), age_to=np.ones(1))
    result = project(Model(variables, events, 2000, 2020), [people])
    a, b, c = (expm(20 * (q - np.diag(q.sum(axis=1))))[0] for q in moves.values())
    exact = np.einsum("a,b,c->abc", a, b, c).ravel()
    assert len(exact) == len(result.expected.reachable.codes) == 2000
    assert result.expected.alive[-1, 20] == pytest.approx(exact, abs=1e-13)


@pytest.mark.parametrize(("rate", "error"), [(0.5, 1e-9), (3, 1e-4), (36, 1e-4)])
def test_exact_dates_at_fast_rates(rate, error):
    model = death_model([0, rate], ages=(0, 31), years=1)
    for time in (0.0025, 0.3, 0.91):
        resident = persons([1970 - time])
        immigrant = persons([1960.5], arrival=(2001 - time,) * 2, immigrants=True)
        for people in (resident, immigrant):
            alive = count(project(model, [people]).population, year=2001)
            assert alive == pytest.approx(np.exp(-rate * time), abs=error)
