"""Tiny cases solved by hand: ties, stays of no length, and risk sets that run out."""

import numpy as np
import pytest

import mimac
from mimac import InputError, MimacWarning
from tests.estimators.helpers import AGES, close, episodes, lifetimes, quiet

NAN = np.nan
GAP = lifetimes([1, 2, 5, 6], [1, 0, 1, 0], start=[0, 0, 4, 4])
ILLNESS = episodes(
    (1, 0, 2, "well", "ill"),
    (1, 2, 2, "ill", "dead"),
    (2, 0, 1, "well", "ill"),
    (2, 1, 4, "ill", None),
    (3, 0, 4, "well", None),
)


@quiet
def test_events_come_before_censoring_and_entry():
    curve = mimac.kaplan_meier(lifetimes([2, 2, 3, 4], [1, 0, 1, 0], [0, 0, 0, 2]), **AGES).curve
    close(curve[["at_risk", "events", "censored"]], [[3, 1, 1], [2, 1, 0], [1, 0, 1]])
    close(curve.survival, [2 / 3, 1 / 3, 1 / 3])


@quiet
def test_a_death_at_the_moment_of_entry_counts():
    curve = mimac.kaplan_meier(lifetimes([0, 0, 1, 2], [1, 0, 1, 0]), from_age=0, **AGES).curve
    close(curve[["age", "at_risk", "survival"]], [[0, 4, 3 / 4], [1, 2, 3 / 8], [2, 1, 3 / 8]])


@quiet
def test_a_stay_of_no_length_follows_its_entry():
    table = mimac.aalen_johansen(ILLNESS, **AGES).probabilities.query("origin == 'well'")
    close(table.probability, [0, 1 / 3, 2 / 3, 1 / 3, 1 / 3, 1 / 3])


@quiet
def test_the_duration_clock_starts_at_entry_into_the_state():
    curve = mimac.kaplan_meier(ILLNESS, origin="ill", clock="duration", **AGES).curve
    close(curve[["duration", "survival"]], [[0, 0.5], [3, 0.5]])


@quiet
def test_a_window_censors():
    curve = mimac.kaplan_meier(ILLNESS, origin="well", window={"to_age": 1.5}, **AGES).curve
    close(curve[["age", "survival"]], [[1, 2 / 3], [1.5, 2 / 3]])


def test_the_tie_corrections():
    tied = lifetimes([1, 1, 1, 2, 2], [1, 1, 1, 0, 0])
    expected = {
        "none": (3 / 5, 3 / 25),
        "discrete": (3 / 5, 2 * 3 / 125),
        "rounded": (1 / 5 + 1 / 4 + 1 / 3, 1 / 25 + 1 / 16 + 1 / 9),
    }
    for ties, (hazard, variance) in expected.items():
        row = mimac.nelson_aalen(tied, ties=ties, **AGES).iloc[0]
        close([row.cumulative_hazard, row.se**2], [hazard, variance], 1e-14)


def test_a_median_on_a_flat_stretch_is_its_middle():
    summary = mimac.kaplan_meier(lifetimes([1, 2, 3, 4], [1, 1, 1, 1]), to_age=9, **AGES).summary
    close(
        summary[["median", "restricted_mean", "restricted_mean_se"]],
        [[2.5, 2.5, np.sqrt(1.25 / 4)]],
    )


def curve_of(estimator, frame, **keys):
    result = estimator(frame, **keys, **AGES)
    if estimator is mimac.aalen_johansen:
        return result.probabilities.query("state == 'dead'").probability
    return (
        result.cumulative_hazard if estimator is mimac.nelson_aalen else 1 - result.curve.survival
    )


each = pytest.mark.parametrize(
    "estimator", [mimac.kaplan_meier, mimac.nelson_aalen, mimac.aalen_johansen]
)


@quiet
@each
def test_an_exhausted_risk_set_ends_the_curve(estimator):
    with pytest.warns(MimacWarning, match="runs out before others enter.*age 2.0"):
        close(curve_of(estimator, GAP, at=[1, 2, 3, 5]), [0.5, 0.5, NAN, NAN])
    with pytest.warns(MimacWarning, match="carried over"):
        assert curve_of(estimator, GAP, at=5, gaps="carry").item() >= 0.75
    close(curve_of(estimator, GAP, at=5, from_age=4), [0.5])


@quiet
@each
def test_there_is_no_value_before_the_first_entry_or_after_the_last_exit(estimator):
    with pytest.warns(MimacWarning, match="after the last person leaves"):
        close(curve_of(estimator, GAP[2:], at=[3, 6, 7]), [NAN, 0.5, NAN])
    with pytest.warns(MimacWarning, match="nobody is at risk, so"):
        close(curve_of(estimator, GAP, from_age=6), [NAN])


@quiet
@each
def test_an_empty_stratum_is_missing_and_named(estimator):
    frame = lifetimes([1, 2, 1], [1, 0, 0], sex=["f", "f", "m"], region=["a", "a", "b"])
    with pytest.warns(MimacWarning, match="nobody is at risk.*sex = f, region = b"):
        close(curve_of(estimator, frame, at=1, by=["sex", "region"]), [0.5, NAN, NAN, 0])


@quiet
def test_summaries_that_the_data_do_not_reach_are_missing():
    frame = lifetimes([1, 2, 3], [1, 0, 0])
    with pytest.warns(MimacWarning, match="median is missing"):
        summary = mimac.kaplan_meier(frame, to_age=4, **AGES).summary
    assert summary[["median", "restricted_mean"]].isna().all(axis=None)
    assert mimac.aalen_johansen(frame, to_age=4, **AGES).expectancies.years.isna().all()


@quiet
def test_survival_of_zero_is_not_carried_over_later_entrants():
    with pytest.warns(MimacWarning, match="runs out"):
        curve = mimac.kaplan_meier(lifetimes([1, 3], [1, 1], start=[0, 1]), **AGES).curve
    close(curve.survival, [0, NAN])


@quiet
def test_an_origin_that_nobody_is_in_is_missing():
    with pytest.warns(MimacWarning, match="nobody is at risk, so.*from ill"):
        result = mimac.aalen_johansen(ILLNESS, from_age=0.5, landmark=True, **AGES).probabilities
    assert result.probability.isna().equals(result.origin == "ill")


@quiet
def test_probability_in_a_state_that_nobody_is_followed_in_is_reported():
    frame = episodes(*ILLNESS.to_numpy()[2:]).assign(stop=[1, 2, 4])
    with pytest.warns(MimacWarning, match="holds probability.*0.5 in ill"):
        mimac.aalen_johansen(frame, **AGES)


@quiet
def test_rows_without_an_attribute_are_counted():
    frame = lifetimes([1, 2, 3], [1, 0, 1], sex=["f", "f", None])
    with pytest.warns(MimacWarning, match="1 episodes that lack an attribute"):
        assert mimac.kaplan_meier(frame, by="sex", **AGES).summary.events.item() == 1


@pytest.mark.parametrize(
    ("estimator", "keys", "message"),
    [
        (mimac.kaplan_meier, {"destination": "gone"}, "no 'gone'"),
        (mimac.kaplan_meier, {"origin": "ill", "destination": "ill"}, "both at risk"),
        (mimac.kaplan_meier, {"from_age": 3, "to_age": 2}, "above `from_age`"),
        (mimac.kaplan_meier, {"colour": "red"}, "colour"),
        (mimac.kaplan_meier, {"layout": "panel"}, "do not give the dates"),
        (mimac.nelson_aalen, {"origin": "ill", "destination": "well"}, "no such move"),
        (mimac.nelson_aalen, {"ties": "discrete", "variance": "greenwood"}, "of its own"),
        (mimac.aalen_johansen, {"landmark": True}, "needs `from_age`"),
        (mimac.long_period_table, {"nodes": [0, 2.5]}, "must divide"),
        (mimac.sequences, {"ages": [0, 1]}, "ages"),
    ],
)
def test_bad_options_are_refused(estimator, keys, message):
    with pytest.raises(InputError, match=message):
        estimator(ILLNESS, **keys, **AGES)
