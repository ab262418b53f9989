import numpy as np
import pytest

from mimac.micro.compiled_model import CompiledModel
from mimac.model.model import Event, Model
from tests.micro.models import cohort, full_model, rates, simulate
from tests.micro.test_simulate import one_shard

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(60)
RISKS, WEIGHTS = np.exp(NODES), WEIGHTS / WEIGHTS.sum()
COUNT = 300_000


def survival(hazard):
    return np.exp(-np.outer(hazard, RISKS)) @ WEIGHTS


@pytest.mark.parametrize("age", [0, 30])
def test_selection_lowers_the_hazard_as_the_integral_says(age):
    model = Model({}, (Event("death", rates(0.1), exit=True, frailty=0),), 2000, 2010, np.eye(1))
    alive = simulate(model, [cohort(COUNT, age=age)], scale=1, seed=1, by=()).population["count"]
    expected = survival(0.1 * (age + np.arange(11)))
    chance = 1 - expected[1:] / expected[:-1]
    observed = -np.diff(alive) / alive[:-1]
    assert np.abs((observed - chance) / np.sqrt(chance * (1 - chance) / alive[:-1])).max() < 4
    assert observed.iloc[-1] < 0.95 * observed.iloc[0]


def test_effects_have_the_models_covariance_at_birth():
    compiled = CompiledModel(full_model(frailty=True), seed=2)
    persons = one_shard(compiled, [cohort(100_000, [0, 0, 0])]).residents
    covariance = np.cov(np.log(persons.frailty[:, : persons.size]))
    np.testing.assert_allclose(
        covariance, compiled.model.frailty, atol=4 * 0.4 * np.sqrt(2 / 100_000)
    )


def test_a_category_that_can_be_entered_again_is_not_conditioned_on():
    """The stated approximation: adults start with the distribution at birth, then settle."""
    leave = Event(
        "leave", rates([0, 0.1, 0, 0], ("job",), shape=(2,), to=2), changes="job", frailty=0
    )
    find = Event("find", rates([0, 0, 1, 0], ("job",), shape=(2,), to=2), changes="job")
    model = Model({"job": ("in", "out")}, (leave, find), 2000, 2016, np.eye(1))
    compiled = CompiledModel(model, seed=3)
    persons = one_shard(compiled, [cohort(COUNT, [0], age=40)]).residents
    drawn = persons.frailty[0, : persons.size]
    assert drawn.mean() == pytest.approx(np.exp(0.5), abs=4 * drawn.std() / np.sqrt(COUNT))
    result = simulate(model, [cohort(COUNT, [0], age=40)], scale=1, seed=3, by=("job",))
    out = result.population.query("year == 2016 and job == 'out'")["count"].sum()
    in_work = WEIGHTS / (1 + 0.1 * RISKS)
    assert out == pytest.approx(COUNT * (1 - in_work.sum()), abs=4 * np.sqrt(out))
    # The methods page quotes how far the first rate of leaving is above its long-run level.
    assert np.exp(0.5) / np.average(RISKS, weights=in_work) == pytest.approx(1.17, abs=0.005)
