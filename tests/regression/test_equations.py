"""Which moves a model's equations and rates cover."""

import numpy as np
import pytest

import mimac
from mimac import InputError, MimacWarning
from tests.estimators.helpers import AGES, close, quiet, simulated

KEYS = {"ages": [0, 10], **AGES}
LIVING = ["well", "ill"]


@pytest.fixture(scope="module")
def lives():
    rates = np.tile([[0, 0.1, 0.02], [0.3, 0, 0.1], [0, 0, 0]], (2000, 1, 1))
    return simulated(1, 2000, rates, np.zeros(2000, int), np.zeros(2000), np.full(2000, 10.0))


@pytest.mark.parametrize("destination", [None, ["well", "ill", "dead"]])
def test_pooled_origins_are_at_risk_only_of_the_moves_open_to_them(lives, destination):
    rates = mimac.fit_model(lives, origin=LIVING, destination=destination, **KEYS).rates().rate
    observed = mimac.estimate_rates(lives, **KEYS)
    close(rates.sel(to=LIVING), observed.rate.sel(to=LIVING))
    deaths = observed.events.sel(to="dead").sum() / observed.exposure.sum()
    close(rates.sel({"from": LIVING, "to": "dead"}), np.full((1, 2), deaths))


def test_a_pooled_multinomial_needs_a_term_to_rule_a_move_out(lives):
    keys = {"origin": LIVING, "family": "multinomial", "step": "month", **KEYS}
    with pytest.raises(InputError, match="nobody moves from ill to ill, well to well"):
        mimac.fit_model(lives, **keys)
    with pytest.warns(MimacWarning, match="Separation"):
        rates = mimac.fit_model(lives, formula="origin", **keys).rates().rate
    np.testing.assert_allclose(rates, mimac.estimate_rates(lives, **KEYS).rate, rtol=0.005)


def test_rates_give_only_the_moves_asked_for(lives):
    model = mimac.fit_model(lives, family="multinomial", step="month", **KEYS)
    cube = model.rates(origin="ill", destination="dead", bootstrap=5)
    assert (cube.rate > 0).sum() == 1 and (cube.draws > 0).sum() == 5


@quiet
def test_models_of_different_moves_draw_independently(lives):
    models = [
        mimac.fit_model(lives, origin=origin, destination="dead", **KEYS) for origin in LIVING
    ]
    cubes = [model.rates(bootstrap=400) for model in models]
    draws = [cube.draws.sum(["age", "from", "to"]) for cube in cubes]
    assert abs(np.corrcoef(draws)[0, 1]) < 3 / np.sqrt(400)
    with pytest.raises(InputError, match="different numbers of draws"):
        mimac.life_table([cubes[0], models[1].rates(bootstrap=10)])
    with pytest.raises(InputError, match=r"Pass a model's `.rates\(\)`"):
        mimac.life_table(models[0])
    with pytest.raises(InputError, match="bootstrap"):
        models[0].rates(bootstrap=-1)
