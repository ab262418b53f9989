import dataclasses

import numpy as np

from tests.micro.models import full_model, full_people, simulate


def test_shared_draws_make_a_small_change_far_less_noisy():
    """Death rates 2% higher: the spread of the difference in the final population, over seeds."""
    model, people = full_model(level=0.05), full_people(12_000)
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
