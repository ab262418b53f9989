import dataclasses

import numpy as np

from mimac.micro.simulate import simulate
from tests.micro.models import busy, busy_people


def test_shared_draws_make_a_small_change_far_less_noisy():
    """Death rates 2% higher: the spread of the difference in the final population, over seeds."""
    model, people = busy(level=0.05), busy_people(12_000)
    death = model.events[0]
    higher = dataclasses.replace(death.rates, values=death.rates.values * 1.02)
    scenario = dataclasses.replace(
        model, events=(dataclasses.replace(death, rates=higher), *model.events[1:])
    )

    def final(each, seed):
        population = simulate(each, people, scale=1, seed=seed, by=()).population
        return population.query("year == 2003")["count"].sum()

    baseline, changed = (
        np.array([final(each, s) for s in range(100)]) for each in (model, scenario)
    )
    shared, independent = (changed - baseline).std(), (changed - np.roll(baseline, 1)).std()
    assert independent / shared > 8
