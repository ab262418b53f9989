"""Keywords mean what they did when the functions took `**keys`."""

import pickle

import numpy as np
import pandas as pd
import pytest

import mimac
from mimac import InputError
from tests.api.public import FUNCTIONS, RELEASED_KEYWORDS

LIVES = pd.DataFrame({"id": [1, 2, 3, 4], "birth": 1950, "start": 2010}).assign(
    stop=[2012, 2015, 2018, 2020], **{"from": "alive", "to": ["dead", None, "dead", "dead"]}
)
RATES = pd.DataFrame({"age": [60], "from": "alive", "to": "dead", "rate": 0.1})
COUNTS = pd.DataFrame({"age": [60, 70], "events": [20, 50], "exposure": [1000, 500]})
DATED = {"dates": "year"}
VALID_CALLS = {
    "estimate_rates": (LIVES, DATED | {"ages": [60, 75]}),
    "lexis": (LIVES, DATED | {"ages": [60, 75], "periods": [2010, 2020]}),
    "panel_rates": (LIVES, DATED | {"ages": [60, 75]}),
    "long_period_table": (LIVES, DATED | {"nodes": [60, 62]}),
    "export_histories": (LIVES, DATED | {"to": "msm"}),
    "life_table": (RATES, {}),
    "fit_counts": (COUNTS, {"events": "events", "exposure": "exposure"}),
}
# These are not checked as keys of a section. The tests below use them.
UNCHECKED = {
    ("plot.lifelines", "attributes"),
    ("plot.lifelines", "durations"),
    ("plot.lifelines", "numbers"),
    ("plot.lifelines", "variable"),
    ("fit_counts", "no_event"),
    ("panel_rates", "layout"),
}


def refusal(function, *arguments, **keywords):
    with pytest.raises(InputError) as caught:
        function(*arguments, **keywords)
    return caught.value


@pytest.mark.parametrize("name", RELEASED_KEYWORDS)
def test_each_released_keyword_still_reaches_its_key(name):
    """A value of no known type is refused under that key, so it was neither unknown nor lost."""
    data, valid = VALID_CALLS.get(name, (LIVES, DATED))
    for keyword in RELEASED_KEYWORDS[name]:
        if keyword != "file" and (name, keyword) not in UNCHECKED:
            error = refusal(FUNCTIONS[name], data, **valid | {keyword: object()})
            assert error.key == {"from": "origin", "to": "destination"}.get(keyword, keyword)
            assert not error.problem.startswith("Unknown"), keyword


@pytest.mark.filterwarnings("ignore::mimac.MimacWarning")
def test_from_and_to_stand_for_origin_and_destination():
    moves = LIVES.assign(to=["dead", "gone", "dead", "dead"])
    by_alias = mimac.kaplan_meier(moves, **DATED, **{"from": "alive"}, to="gone", destination=None)
    by_name = mimac.kaplan_meier(moves, **DATED, origin="alive", destination="gone")
    pd.testing.assert_frame_equal(by_alias.curve, by_name.curve)
    assert by_alias.curve["events"].sum() == 1
    assert "same key" in str(refusal(mimac.kaplan_meier, moves, to="gone", destination="dead"))


def test_none_means_not_given():
    keywords = dict.fromkeys([*RELEASED_KEYWORDS["estimate_rates"], "bootstrap", "no_such_key"])
    _, valid = VALID_CALLS["estimate_rates"]
    expected = mimac.estimate_rates(LIVES, **valid)
    assert mimac.estimate_rates(LIVES, **keywords | valid).identical(expected)
    assert mimac.estimate_rates(LIVES, **valid, sets={}, file="other.csv").identical(expected)


@pytest.mark.parametrize(
    "ages",
    [range(60, 71, 5), (60, 65, 70), np.array([60, 65, 70]), {"from": 60, "to": 70, "by": 5}],
    ids=type,
)
def test_ranges_tuples_and_arrays_stand_for_lists(ages):
    rates = mimac.estimate_rates(histories=LIVES, **DATED, ages=ages)
    assert rates["exposure"].sel({"from": "alive"}).values.tolist() == [17, 8]


def test_a_value_that_would_have_no_effect_is_refused():
    assert "actuarial" in mimac.actuarial_table(counts=COUNTS)
    assert "no effect" in str(refusal(mimac.actuarial_table, counts=COUNTS, clock="duration"))
    assert "censoring" in str(refusal(mimac.actuarial_table, counts=COUNTS, censoring="end"))
    assert "need `random`" in str(
        refusal(mimac.fit_counts, COUNTS, events="events", correlated=False)
    )


def test_the_keywords_that_no_section_checks_still_work():
    keywords = {"attributes": ["sex"], "numbers": ["income"], "durations": True, "variable": None}
    figure = mimac.plot.lifelines(LIVES.assign(sex="f", income=1.5), **DATED, **keywords)
    assert len(figure.axes[0].collections[0].get_segments()) == 4
    assert refusal(mimac.plot.lifelines, LIVES, **DATED, variable="health").key == "variable"
    outcomes = pd.DataFrame({"outcome": [0, 0, 1, 2]})
    model = mimac.fit_counts(outcomes, family="multinomial", events="outcome", no_event=0)
    assert model.coefficients["estimate"].tolist() == pytest.approx([np.log(0.5)] * 2)
    assert "not panel" in str(refusal(mimac.panel_rates, LIVES, ages=[60, 70], layout="episodes"))


@pytest.mark.parametrize(
    ("function", "keywords", "message"),
    [
        (mimac.kaplan_meier, {"from_ag": 60}, "Unknown key 'from_ag'. Did you mean 'from_age'?"),
        (mimac.kaplan_meier, {"date": "year"}, "Did you mean 'dates'?"),
        (mimac.kaplan_meier, {"interval": "loglog"}, "Did you mean 'log-log'?"),
        (mimac.aalen_johansen, {"to": "dead"}, "Unknown key 'to'"),
        (mimac.sequences, {"ages": [0, 1]}, "Pass it to `occupancy`"),
        (mimac.estimate_rates, {}, "key ages: This key is required"),
        (mimac.estimate_rates, {"sets": {"a": {}}}, "Call once for each"),
        (mimac.life_table, {"bootstrap": 100}, "the call that estimates the rates"),
        (mimac.fit_model, {"test_against": "a"}, "likelihood_ratio_test"),
    ],
)
def test_a_wrong_keyword_is_explained(function, keywords, message):
    assert message in str(refusal(function, LIVES, **keywords))


def test_a_model_s_warning_points_to_the_caller():
    with pytest.warns(mimac.MimacWarning) as caught:
        mimac.fit_counts(COUNTS.assign(events=[0, 5]), events="events", formula="C(age)")
    assert caught[0].filename == __file__


def test_functions_can_be_sent_to_other_processes():
    assert all(pickle.loads(pickle.dumps(function)) is function for function in FUNCTIONS.values())


def test_a_default_that_is_written_out_changes_nothing():
    table = mimac.actuarial_table(counts=COUNTS, by=(), exits=(), censoring="middle")["actuarial"]
    pd.testing.assert_frame_equal(table, mimac.actuarial_table(counts=COUNTS)["actuarial"])
    model = mimac.fit_counts(COUNTS, events="events", exposure="exposure", correlated=True)
    assert model.coefficients["estimate"].item() == pytest.approx(np.log(70 / 1500))


def test_a_keyword_that_does_not_apply_is_not_called_unknown():
    times = pd.DataFrame({"lower": [20], "upper": [25]})
    for error in (
        refusal(mimac.actuarial_table, counts=COUNTS, dates="year"),
        refusal(mimac.turnbull, times=times, exits="gone"),
    ):
        assert error.problem == "This key applies only to histories"
