import numpy as np
import pandas as pd
import pytest
from scipy.optimize import isotonic_regression

import mimac
from mimac import InputError, MimacWarning
from tests.estimators import real_data
from tests.estimators.helpers import AGES, MONTHS, close, quiet, same

NAN = np.nan


def survival_at(curve, ages):
    return np.append(1, curve.survival)[np.searchsorted(curve.age, ages, side="right")]


def test_the_primes_of_the_course_notes():
    """Six left-censored and four right-censored values leave three points of support."""
    lower, upper = [NAN] * 6 + [6, 10, 11, 24], [9, 15, 17, 20, 25, 27] + [NAN] * 4
    curve = mimac.turnbull(times=pd.DataFrame({"lower": lower, "upper": upper}))
    close(curve[["after", "age"]], [[6, 9], [11, 15], [24, 25]])
    close(curve.survival, [2 / 3, 1 / 4, 0])


def test_current_status_is_isotonic_regression():
    random = np.random.default_rng(1)
    age = np.sort(random.integers(1, 400, 3000)) / 10
    frame = pd.DataFrame({"age": age, "status": (random.gamma(4, 5, 3000) <= age).astype(int)})
    shares = frame.groupby("age").status.agg(["mean", "size"])
    expected = isotonic_regression(shares["mean"], weights=shares["size"]).x
    close(1 - survival_at(mimac.turnbull(times=frame), shares.index), expected, 1e-7)


@quiet
def test_exact_times_with_late_entry_give_kaplan_meier_and_greenwood():
    lives = real_data.mgus().query("start >= 720")
    keys = {"origin": "mgus", "weight": "w", **MONTHS}
    limit = mimac.kaplan_meier(lives, **keys).curve.query("events > 0 and survival > 0")
    curve = mimac.turnbull(lives, **keys)[: len(limit)]
    close(curve[["age", "survival"]], limit[["age", "survival"]])
    close(
        mimac.turnbull(lives, origin="mgus", **MONTHS).se[: len(limit)],
        mimac.kaplan_meier(lives, origin="mgus", **MONTHS)
        .curve.query("events > 0")
        .se[: len(limit)],
    )


def truncated_intervals(seed, size):
    random = np.random.default_rng(seed)
    time, entry = random.exponential(5, size), random.integers(0, 5, size) * (np.arange(size) % 2)
    cutoff = np.where(random.random(size) < 0.5, entry + random.integers(3, 12, size), np.inf)
    lower = np.maximum(np.floor(time) - random.integers(0, 3, size), entry)
    upper = np.minimum(np.ceil(time) + random.integers(0, 3, size), cutoff)
    frame = pd.DataFrame({"entry": entry, "lower": lower, "upper": upper, "cutoff": cutoff})
    return frame[(time > entry) & (time <= cutoff)]


@pytest.mark.parametrize("seed", range(4))
def test_the_estimate_is_a_maximum_under_both_truncations(seed):
    """No year, with or without probability, could raise the likelihood by taking more."""
    frame = truncated_intervals(seed, 400)
    curve = mimac.turnbull(times=frame.replace(np.inf, NAN))

    def holds(first, last, ages):
        return (frame[[first]].to_numpy() < ages) & (ages <= frame[[last]].to_numpy())

    years, mass = np.arange(1, 60), curve.probability.to_numpy()
    slope = sum(
        sign * (1 / (holds(*ends, curve.age.to_numpy()) @ mass)) @ holds(*ends, years)
        for sign, ends in ((1, ("lower", "upper")), (-1, ("entry", "cutoff")))
    )
    assert slope.max() < 1e-5
    close(slope[curve.age.astype(int) - 1], 0, 1e-5)


def test_the_errors_are_those_of_the_observed_information():
    frame = real_data.cosmesis().query("treat == 1").fillna(np.inf)
    curve = mimac.turnbull(times=frame.replace(np.inf, NAN))
    ends, mass = curve.age.to_numpy(), curve.probability.to_numpy()
    holds = 1.0 * ((frame[["lower"]].to_numpy() < ends) & (ends <= frame[["upper"]].to_numpy()))
    scores = (holds[:, :-1] - holds[:, -1:]) / (holds @ mass)[:, None]
    summed = np.tri(len(mass) - 1)
    close(curve.se[:-1] ** 2, np.diag(summed @ np.linalg.inv(scores.T @ scores) @ summed.T))


def test_panel_waves_give_the_same_as_their_intervals():
    rows = [
        (1, 0, "well"), (1, 2, "well"), (1, 4, "ill"), (1, 6, "well"), (1, 8, "ill"),
        (2, 0, "well"), (2, 3, "well"), (2, 5, "well"),
        (3, 0, "well"), (3, 1, "ill"),
        (4, 1, "well"), (4, 2, "well"), (4, 7, "dead"),
        (5, 0, "well"), (5, 5, "well"), (5, 6, "ill"),
    ]  # fmt: skip
    waves = pd.DataFrame(rows, columns=["id", "date", "state"])
    result = mimac.turnbull(waves, layout="panel", origin="well", destination="ill", **AGES)
    columns = {"entry": [0, 0, 0, 1, 0], "lower": [2, 5, 0, 2, 5], "upper": [4, NAN, 1, NAN, 6]}
    same(result, mimac.turnbull(times=pd.DataFrame(columns)))
    dated = mimac.turnbull(waves, layout="panel", destination="dead", exact="dead", **AGES)
    close(dated[["after", "age", "survival"]][:1], [[7, 7, 0.5]])


def test_intervals_that_the_data_cannot_distinguish_are_joined():
    """One leaves at 2 as another enters, so the likelihood is the same wherever the event falls."""
    columns = {"entry": [0, 0, 2, 0], "lower": [0, 2, 5, 5], "upper": [4, NAN, NAN, NAN]}
    curve = mimac.turnbull(times=pd.DataFrame(columns))
    close(curve[["after", "age", "survival", "se"]][:1], [[0, 4, 2 / 3, (2 / 27) ** 0.5]])


def test_an_exhausted_risk_set_and_an_empty_stratum_are_missing():
    frame = pd.DataFrame({"entry": [0, 0, 4], "lower": [0, 2, 5], "upper": [1, NAN, 6]})
    with pytest.warns(MimacWarning, match="runs out"):
        curve = mimac.turnbull(times=frame)
    close(curve[["after", "age", "survival"]], [[0, 1, 0.5], [2, np.inf, NAN]])
    with pytest.warns(MimacWarning, match="nobody is at risk.*sex = m"):
        curve = mimac.turnbull(
            times=frame.assign(sex=["f", "f", "m"], w=[1, 1, 0]), by="sex", weight="w"
        )
    assert curve.query("sex == 'm'").survival.isna().all()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"lower": [1, 3], "upper": [2, 2]}, "row .*out of order"),
        ({"lower": [1, 3], "upper": [2, 5], "cutoff": [4, 4]}, "out of order"),
        ({"age": [1, 3], "status": [1, 2]}, "neither 0 nor 1"),
        ({"lower": [1, 3]}, "upper"),
    ],
)
def test_bad_intervals_are_refused(columns, message):
    with pytest.raises(InputError, match=message):
        mimac.turnbull(times=pd.DataFrame(columns))
