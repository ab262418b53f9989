"""What must hold for any histories."""

import numpy as np
import pandas as pd
import pytest

import mimac
from tests.estimators.helpers import AGES, close, quiet, random_histories, same

pytestmark = [quiet, pytest.mark.parametrize("seed", range(3))]

UNCERTAIN = ("se", "lower", "upper", "value")
ESTIMATORS = {
    "kaplan_meier": (mimac.kaplan_meier, {}),
    "by_duration": (mimac.kaplan_meier, {"origin": "ill", "clock": "duration"}),
    "nelson_aalen": (mimac.nelson_aalen, {"ties": "rounded"}),
    "aalen_johansen": (mimac.aalen_johansen, {"from_age": 0.5}),
    "landmark": (mimac.aalen_johansen, {"from_age": 2, "landmark": True}),
    "follow_up": (mimac.aalen_johansen, {"clock": "follow_up"}),
    "turnbull": (mimac.turnbull, {"layout": "episodes"}),
    "long_period": (
        mimac.long_period_table,
        {"nodes": [0, 3, 6], "bootstrap": 20, "durations": [0, 1]},
    ),
    "sequences": (mimac.sequences, {}),
    "occupancy": (mimac.occupancy, {}),
}
each = pytest.mark.parametrize("name", ESTIMATORS)


def tables(name, frame, **keys):
    function, options = ESTIMATORS[name]
    result = function(frame, by="sex", **options, **keys, **AGES)
    return [result] if isinstance(result, pd.DataFrame) else list(vars(result).values())


@each
def test_splitting_and_shuffling_change_nothing(name, seed):
    frame, random = random_histories(seed), np.random.default_rng(seed)
    long = frame[frame.stop - frame.start >= 0.5]
    cut = long.start + random.integers(1, (long.stop - long.start) * 4) / 4
    parts = [frame.drop(long.index), long.assign(stop=cut, to=None), long.assign(start=cut)]
    split = pd.concat(parts).sort_index(kind="stable")
    # Only the order in the file distinguishes a person's simultaneous moves.
    moment = split.groupby(["id", "start"]).ngroup().to_numpy()
    shuffled = split.iloc[np.argsort(random.permutation(len(split))[moment], kind="stable")]
    for first, second in zip(tables(name, frame), tables(name, shuffled), strict=True):
        same(first, second)


@each
def test_a_weight_of_two_equals_a_duplicate(name, seed):
    frame = random_histories(seed)
    copies = [frame[frame.w > copy].assign(id=frame.id + 1000 * copy) for copy in range(3)]
    pairs = zip(tables(name, frame, weight="w"), tables(name, pd.concat(copies)), strict=True)
    for first, second in pairs:
        same(
            first,
            second,
            [column for column in first if column.rpartition("_")[2] not in UNCERTAIN],
        )


@pytest.mark.parametrize("name", ["kaplan_meier", "aalen_johansen", "turnbull"])
def test_the_scale_of_the_weights_changes_no_interval(name, seed):
    frame = random_histories(seed)
    plain, scaled = tables(name, frame)[0], tables(name, frame.assign(w=0.1), weight="w")[0]
    close(scaled.se, plain.se, 1e-7)


@pytest.mark.parametrize("name", ["aalen_johansen", "landmark", "follow_up"])
def test_probabilities_and_years_add_up(name, seed):
    probabilities, years, incidence = tables(name, random_histories(seed), weight="w")
    totals = probabilities.probability.to_numpy().reshape(-1, 3).sum(axis=1)
    assert np.isfinite(totals).mean() > 0.7
    close(totals[np.isfinite(totals)], 1, 1e-12)
    close(years.years.to_numpy().reshape(-1, 3).sum(axis=1), (years.to_age - years.from_age)[::3])
    assert incidence.groupby(["sex", "from", "to"]).incidence.diff().min() >= 0


def test_the_other_distributions_sum_to_one(seed):
    frame = random_histories(seed)
    probability = tables("long_period", frame)[1].probability.to_numpy()
    close(probability.reshape(-1, 3).sum(axis=1), 1, 1e-12)
    close(tables("turnbull", frame)[0].groupby("sex").probability.sum(), 1, 1e-12)
    close(tables("sequences", frame, top=99)[0].query("step == 0").groupby("sex").share.sum(), 1)


def test_occupancy_conserves_exposure(seed):
    frame = random_histories(seed)
    result = tables("occupancy", frame, weight="w")[0].exposure.sum()
    close(result, ((frame.stop - frame.start) * frame.w).sum())


def test_aalen_johansen_with_two_states_is_kaplan_meier(seed):
    lives = random_histories(seed).drop_duplicates("id").query("stop > start")
    lives = lives.assign(**{"from": "alive", "to": np.where(lives.id % 3, "dead", None)})
    keys = {"at": [1, 2, 3], "to_age": 3, "weight": "w", **AGES}
    survival, result = mimac.kaplan_meier(lives, **keys), mimac.aalen_johansen(lives, **keys)
    close(
        result.probabilities.query("state == 'alive'")[["probability", "se"]],
        survival.curve[["survival", "se"]],
    )
    close(
        result.expectancies.query("state == 'alive'")[["years", "se"]],
        survival.summary[["restricted_mean", "restricted_mean_se"]],
    )


def slow_aalen_johansen(frame, states):
    """Dense matrices and the delta method: the last probabilities, the years, and their errors."""
    times = np.unique(frame.stop)
    spans, count = np.diff(times, prepend=frame.start.min()), len(states)
    steps, spreads = np.tile(np.eye(count), (len(times), 1, 1)), {}
    for index, time in enumerate(times):
        for state, at_risk in frame[(frame.start < time) & (frame.stop >= time)].groupby("from"):
            after = at_risk.to.where(at_risk.stop == time).fillna(state)
            where, share = (
                np.eye(count)[after.map(states.index)],
                (at_risk.w / at_risk.w.sum()).to_numpy(),
            )
            steps[index, states.index(state)] = share @ where
            deviation = (where - share @ where) * share[:, None]
            spreads[index, states.index(state)] = deviation.T @ deviation

    def outcome(steps):
        reached, years = np.eye(count), 0
        for step, span in zip(steps, spans, strict=True):
            reached, years = reached @ step, years + span * reached
        return np.stack([reached, years])

    value, variance = outcome(steps), 0
    for cell, spread in spreads.items():
        slopes = []
        for column in range(count):
            perturbed = steps.copy()
            perturbed[(*cell, column)] += 1
            slopes.append(outcome(perturbed) - value)
        variance += np.einsum("a...,ab,b...->...", slopes, spread, slopes)
    return value, np.sqrt(np.maximum(variance, 0))


def test_aalen_johansen_against_its_slow_twin(seed):
    frame = random_histories(seed, 30)
    frame = frame[~frame.id.isin(frame.id[frame.start == frame.stop])]
    value, se = slow_aalen_johansen(frame, ["dead", "ill", "well"])
    result = mimac.aalen_johansen(frame, at=frame.stop.max(), gaps="carry", weight="w", **AGES)
    close(
        result.probabilities[["probability", "se"]].T,
        [value[0, 1:].ravel(), se[0, 1:].ravel()],
        1e-7,
    )
    close(result.expectancies[["years", "se"]].T, [value[1, 1:].ravel(), se[1, 1:].ravel()], 1e-7)
