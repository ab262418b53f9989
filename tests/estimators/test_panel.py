import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import mimac
from mimac import InputError, MimacWarning
from mimac.core import ticks
from mimac.estimators.panel_likelihood import PanelProcess, expected_sums
from mimac.estimators.wave_pairs import WavePairs
from tests.estimators import real_data
from tests.estimators.helpers import AGES, close, generator, quiet, same, simulated

RATES = np.array([[0, 0.15, 0.02], [0.3, 0, 0.12], [0, 0, 0]])
KEYS = {"exact": "dead", **AGES}


def survey(seed, persons):
    """Waves two years apart, from an entry at any age up to 20, and exact deaths."""
    entry = np.random.default_rng(seed).integers(0, 80, persons) / 4
    rates = np.broadcast_to(RATES, (persons, 3, 3))
    lives = simulated(seed, persons, rates, np.zeros(persons, int), entry, np.full(persons, 8.1))
    rows = [lives.query("to == 'dead'").rename(columns={"stop": "date", "to": "state"})]
    for wave in range(0, 9, 2):
        seen = lives.assign(date=entry[lives.id] + wave, state=lives["from"])
        rows.append(seen.query("start <= date < stop"))
    return pd.concat(rows)[["id", "date", "state"]].sort_values(["id", "date"])


def slow_likelihood(pairs, edges, rates, moves):
    total = 0
    for start, stop, origin, later in pairs:
        reached, cuts = np.eye(3), np.clip([*edges[:-1], np.inf], start, stop)
        for band in np.flatnonzero(np.diff(cuts)):
            matrix = np.zeros((3, 3))
            matrix[moves] = rates[band]
            reached = reached @ expm(generator(matrix) * (cuts[band + 1] - cuts[band]))
        total += np.log(
            reached[origin] @ {2: matrix[:, 2], -1: [1, 1, 0]}.get(later, np.eye(3)[later])
        )
    return total


@pytest.mark.parametrize("speed", [0.01, 1, 12])
def test_the_likelihood_and_its_derivatives_against_matrix_exponentials(speed):
    random, edges, moves = np.random.default_rng(2), [0, 2, 3, 6], np.nonzero(RATES)
    start = random.integers(0, 22, 12) / 4
    pairs = (
        start,
        start + random.integers(1, 16, 12) / 4,
        *random.integers([0, -1], [2, 3], (12, 2)).T,
    )
    waves = WavePairs(np.zeros(12), *ticks.from_years(pairs[:2]), *pairs[2:], np.ones((12, 3)))
    dead = np.arange(3) == 2
    process, rates = (
        PanelProcess(ticks.from_years(edges), *moves, dead, ~dead),
        random.random((3, 4)) * speed,
    )
    result = expected_sums(waves, 0, process, rates, True)
    rows = list(zip(*pairs, strict=True))
    close(result.log_likelihood, slow_likelihood(rows, edges, rates, moves), 1e-9)
    for cell, step in enumerate(1e-5 * np.eye(12).reshape(12, 3, 4)):
        up, down = rates * np.exp(step), rates * np.exp(-step)
        slope = (
            slow_likelihood(rows, edges, up, moves) - slow_likelihood(rows, edges, down, moves)
        ) / 2e-5
        close((result.events - rates * result.exposure).flat[cell], slope, 1e-6)
        at = [(trial, expected_sums(waves, 0, process, trial, False)) for trial in (up, down)]
        scores = [(sums.events - trial * sums.exposure).ravel() for trial, sums in at]
        close(result.information[cell], (scores[1] - scores[0]) / 2e-5, 1e-4)


@pytest.mark.parametrize("shape", ["free", "gompertz"])
def test_known_rates_are_recovered_within_four_standard_errors(shape):
    table = mimac.panel_rates(survey(3, 4000), ages=[0, 8, 16, 30], shape=shape, **KEYS).table
    truth = np.tile([0.12, 0.3, 0.02, 0.15], 3)
    assert (abs(table.rate - truth) < 4 * table.se).all()
    assert (table.se < 0.4 * truth).all()
    if shape == "gompertz":
        slopes = np.diff(np.log(table.rate.to_numpy().reshape(3, 4)), axis=0) / [[8], [11]]
        close(slopes[0], slopes[1], 1e-12)


def test_weights_strata_and_row_order():
    waves = survey(4, 400).assign(w=lambda rows: 1 + rows.id % 2, sex=lambda rows: rows.id % 4 // 2)
    keys = {"ages": [0, 10, 30], **KEYS}
    doubled = pd.concat([waves, waves.query("w == 2").assign(id=lambda rows: rows.id + 1000)])
    weighted = mimac.panel_rates(waves, weight="w", by="sex", **keys)
    close(weighted.table.rate, mimac.panel_rates(doubled, by="sex", **keys).table.rate, 1e-6)
    alone = mimac.panel_rates(
        waves.query("sex == 1").sample(frac=1, random_state=1), weight="w", **keys
    )
    same(alone.table, weighted.table[8:].reset_index(drop=True))
    assert weighted.cube.rate.dims == ("sex", "age", "from", "to")
    close(
        weighted.cube.rate.sel({"sex": "1", "age": 10, "from": "well", "to": "ill"}),
        alone.table.rate[7],
    )


def test_weighted_errors_are_close_to_the_model_errors_when_weights_are_equal():
    waves, keys = survey(5, 3000).assign(w=7.0), {"ages": [0, 30], **KEYS}
    plain, weighted = (
        mimac.panel_rates(waves, **more, **keys).table for more in ({}, {"weight": "w"})
    )
    close(weighted.rate, plain.rate, 1e-6)
    np.testing.assert_allclose(weighted.se, plain.se, rtol=0.1)


def test_a_wave_that_only_shows_life_adds_nothing_before_a_later_one():
    waves, keys = survey(9, 300), {"ages": [0, 10, 30], **KEYS}
    earlier = waves.assign(date=waves.date - 0.0001, state="alive").query("date > 0")
    result = mimac.panel_rates(pd.concat([waves, earlier]), alive="alive", **keys)
    same(result.table, mimac.panel_rates(waves, **keys).table)


def test_python_draws_give_the_life_table_its_intervals():
    cube = mimac.panel_rates(survey(9, 300), ages=[0, 30], bootstrap=100, **KEYS).cube
    table = mimac.life_table(cube, from_age=0, to_age=30).sel(age=0, origin="well", state="ill")
    assert 0 < table.years_lower < table.years < table.years_upper < 30


def test_draws_have_the_estimates_spread():
    fitted = mimac.panel_rates(real_data.bilirubin(), alive="alive", ages=[20, 90], **KEYS)
    draws = fitted.draws(4000, seed=1)
    logs = np.log(draws.to_numpy()[:, 0][:, *fitted.moves])
    log_se = (fitted.table.se / fitted.table.rate).to_numpy()
    assert (abs(logs.mean(axis=0) - np.log(fitted.table.rate)) < 4 * log_se / 4000**0.5).all()
    assert (abs(logs.std(axis=0) / log_se - 1) < 4 / 8000**0.5).all()
    close(fitted.draws(5, seed=1), draws[:5], 1e-15)


@quiet
def test_what_the_waves_do_not_determine_is_missing():
    waves = survey(6, 600).assign(sex=lambda rows: np.where(rows.id < 9, "m", "f"))
    waves.loc[waves.id < 9, "date"] += 100
    with pytest.warns(MimacWarning) as caught:
        table = mimac.panel_rates(waves, ages=[0, 40, 50], by="sex", **KEYS).table
    assert table.rate.notna().tolist() == [True] * 4 + [False] * 12
    messages = " ".join(str(warning.message) for warning in caught)
    for words in ("outside `ages`", "at age 40", "nobody is at risk"):
        assert words in messages


def test_moves_too_fast_for_the_waves_are_missing():
    states = ["a", "b", "a", "b", "a", "b", "b", "a"]
    waves = pd.DataFrame({"id": 1, "date": range(8), "state": states})
    with pytest.warns(MimacWarning, match="do not determine"):
        assert mimac.panel_rates(waves, ages=[0, 9], **AGES).table.rate.isna().all()


def test_a_move_that_never_happens_has_a_rate_of_zero():
    waves = survey(7, 500)
    ill = (waves.state == "ill").groupby(waves.id.to_numpy()).cummax()
    waves["state"] = np.where(ill & (waves.state == "well"), "ill", waves.state)
    moves = {"well": ["ill", "dead"], "ill": ["well", "dead"]}
    wide = mimac.panel_rates(waves, ages=[0, 30], moves=moves, **KEYS).table
    assert wide.rate[1] == 0
    close(
        wide.drop(1)[["rate", "se"]],
        mimac.panel_rates(waves, ages=[0, 30], **KEYS).table[["rate", "se"]],
        1e-6,
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, 'exact = \\["dead"\\]'),
        ({"exact": "ill"}, "not absorbing"),
        ({"exact": "dead", "moves": {"well": "ill", "ill": "dead"}}, "'ill' to 'well'"),
        ({"exact": "dead", "moves": {"well": "sick"}}, "no 'sick'"),
        ({"exact": "dead", "layout": "episodes"}, "not panel waves"),
    ],
)
def test_a_model_that_contradicts_the_waves_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        mimac.panel_rates(survey(8, 100), ages=[0, 30], **keys, **AGES)
