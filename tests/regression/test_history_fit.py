import numpy as np
import pandas as pd
import pytest

import mimac
from mimac import InputError, MimacWarning
from mimac.rates.grid import Grid
from mimac.regression import tabulate
from mimac.regression.plan import make_plan
from mimac.study.regression import Process
from tests.rates.helpers import random_episodes
from tests.regression.helpers import R, agrees, gammopathy, real

TERMS = "duration + sex + old + sex:duration"
DEATH = {"destination": "dead", "durations": range(41), "dates": "year"}


@pytest.mark.parametrize("family", ["poisson", "logit", "cloglog"])
def test_histories_match_glm(family):
    time = {"boundary": "right"} if family == "poisson" else {"step": "month"}
    model = mimac.fit_model(gammopathy(), family=family, formula=TERMS, **DEATH, **time)
    agrees(model, R[family], 1e-6)


def test_competing_risks_match_multinom():
    data = gammopathy()
    data["stop"] = np.ceil(data.stop.round(6))
    options = {"durations": range(41), "dates": "year", "destination": ["dead", "pcm"]}
    model = mimac.fit_model(data, family="multinomial", formula="duration + sex + old", **options)
    agrees(model, R["multinomial"], 1e-5)


@pytest.mark.parametrize("points", [1, 15])
def test_recurrent_infections_match_glmer(points):
    data = real("survival", "cgd")
    episodes = pd.DataFrame({"id": data.id, "birth": 2000.0, "from": "well", "treat": data.treat})
    episodes["start"], episodes["stop"] = 2000 + data.tstart / 360, 2000 + data.tstop / 360
    episodes["to"] = np.where(data.status == 1, "well", None)
    model = mimac.fit_model(episodes, dates="year", formula="treat", random="1 | id", points=points)
    agrees(model, R[f"infections_{points}"], 1e-4, errors=1e-3)


@pytest.fixture(scope="module")
def patients():
    data = real("survival", "mgus2")
    frame = data[["id", "sex", "hgb"]].assign(birth=2000.0 - data.age, start=2000.0)
    ends = {"stop": 2000 + data.futime / 12, "to": np.where(data.death == 1, "dead", None)}
    return frame.assign(**ends, **{"from": "alive"})


@pytest.mark.parametrize("ages", [None, range(20, 121, 10)])
def test_cox_with_late_entry_matches_coxph(patients, ages):
    with pytest.warns(MimacWarning, match="13 episodes lack a covariate"):
        model = mimac.fit_model(
            patients, dates="year", family="cox", formula="sex + hgb", ages=ages
        )
    agrees(model, R["cox"], 1e-6)
    rates = model.fitted_rates
    assert (rates.rate * rates.exposure).sum() == pytest.approx(rates.events.sum())


def test_cox_baseline_has_the_errors_of_the_poisson_model(patients):
    options = {"dates": "year", "ages": range(60, 96)}
    cox = mimac.fit_model(patients, family="cox", formula="sex", **options).fitted_rates
    poisson = mimac.fit_model(patients, formula="C(age) + sex", boundary="right", **options)
    np.testing.assert_allclose(
        cox[["rate", "upper"]], poisson.fitted_rates[["rate", "upper"]], 0.01
    )


def test_cox_names_separation(patients):
    data = patients.assign(spared=np.where(patients.to.isna() & (patients.id < 400), "yes", "no"))
    with pytest.warns(MimacWarning, match=r"Separation.*spared\[T.yes\]"):
        assert not mimac.fit_model(data, dates="year", family="cox", formula="spared").converged


@pytest.mark.parametrize("curve", ["weibull", "log_normal"])
def test_curves_on_months_match_survreg(curve):
    # Times are whole months, so bands of a month are centred on them.
    edges, data = [0, *(np.arange(1, 430) + 0.5) / 12], gammopathy()
    data["to"] = data.to.replace("pcm", "dead")
    model = mimac.fit_model(data, dates="year", curve=curve, clock="duration", durations=edges)
    estimate = model.coefficients.estimate * [1, -1 if curve == "weibull" else 1]
    assert (np.abs(estimate - R[curve]["estimate"]) < R[curve]["se"]).all()


def test_grouped_intervals_count_their_months():
    columns = ["id", "birth", "start", "stop", "from", "to"]
    data = pd.DataFrame([(1, 0, 600, 617, "a", "b"), (2, 0, 600, 606, "a", "b")], columns=columns)
    options = {"family": "logit", "step": "month", "durations": [0, 0.5, 1, 1.5]}
    rates = mimac.fit_model(
        data, dates="cmc", first_duration="zero", formula="duration", **options
    ).fitted_rates
    np.testing.assert_allclose(rates.exposure * 12, [6 + 6, 6, 5])
    assert list(rates.events) == [1, 0, 1]


@pytest.mark.parametrize("boundary", ["left", "right"])
@pytest.mark.parametrize("seed", range(3))
def test_cut_episodes_add_up_to_the_tally(seed, boundary, monkeypatch):
    episodes = random_episodes(seed, 500, weighted=seed == 2)
    grid = Grid(
        ages=[1, 4, 5, 12], periods=[1992, 1999, 2006], durations=[0, 1, 6], boundary=boundary
    )
    process = Process(formula="age + period + duration + sex")
    plan = make_plan("", process, grid, episodes.states, lambda n: episodes.attributes[n].labels)
    tallied = tabulate.tabulate(episodes, plan)
    monkeypatch.setattr(tabulate, "_MAX_DENSE_CELLS", 0)
    monkeypatch.setattr(tabulate, "_EPISODES_PER_BATCH", 100)
    cut = tabulate.tabulate(episodes, plan)
    assert len(cut.cells) > 20 and (cut.moves == tallied.moves).all()
    pd.testing.assert_frame_equal(cut.cells.frame, tallied.cells.frame)
    np.testing.assert_allclose(cut.cells.sums, tallied.cells.sums, rtol=1e-10)


def test_a_continuous_response_is_read_once_an_episode(patients):
    data = patients.dropna(subset="hgb")
    middle = (data.start + data.stop) / 2
    halves = pd.concat([data.assign(stop=middle, to=None), data.assign(start=middle)])
    model = mimac.fit_model(halves, dates="year", family="normal", response="hgb")
    expected = [data.hgb.mean(), data.hgb.std(ddof=0) / len(data) ** 0.5]
    np.testing.assert_allclose(model.coefficients.loc["Intercept", ["estimate", "se"]], expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"formula": "age"}, "reads age, which has no bands"),
        ({"formula": "sexx"}, "sexx"),
        ({"destination": "deceased"}, "deceased"),
        ({"when": {"sex": "X"}}, "when.sex"),
        ({"predict_at": {"sex": 1}, "formula": "sex"}, "not a numeric covariate"),
        ({"family": "logit", "formula": "age", "ages": [0, 0.5, 9]}, "shorter than one step"),
        ({"ages": [70, 80]}, "Nobody is at risk"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        mimac.fit_model(gammopathy(), dates="year", **keys)


@pytest.mark.parametrize("name", ["duration", "origin"])
def test_a_column_that_a_formula_cannot_see_is_named(name):
    data = gammopathy().assign(**{name: 1})
    with pytest.warns(MimacWarning, match=f"`{name}` is .* not the file's column"):
        mimac.fit_model(data, formula=f"sex + {name}", **DEATH)


def test_cutting_episodes_changes_no_discrete_time_model():
    data = gammopathy()
    middle = (data.start + data.stop) / 2
    halves = pd.concat([data.assign(stop=middle, to=None), data.assign(start=middle)])
    whole, cut = (
        mimac.fit_model(rows, family="logit", formula="sex", **DEATH) for rows in (data, halves)
    )
    pd.testing.assert_frame_equal(whole.coefficients, cut.coefficients)


def test_cox_refuses_weights(patients):
    with pytest.raises(InputError, match="no survey weights"):
        mimac.fit_model(patients.assign(w=2), dates="year", weight="w", family="cox", formula="sex")


@pytest.mark.parametrize(
    "other", [{"ages": range(20, 121, 50)}, {"clock": "duration", "first_duration": "zero"}]
)
def test_cox_models_with_different_baselines_are_not_compared(patients, other):
    data, keys = patients.dropna(subset="hgb"), {"dates": "year", "ages": range(20, 121, 10)}
    larger = mimac.fit_model(data, family="cox", formula="sex + hgb", **keys)
    smaller = mimac.fit_model(data, family="cox", formula="sex", **keys)
    assert larger.likelihood_ratio_test(smaller).df == 1
    smaller = mimac.fit_model(data, family="cox", formula="sex", **keys | other)
    with pytest.raises(InputError, match="baseline"):
        larger.likelihood_ratio_test(smaller)
