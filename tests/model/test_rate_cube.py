from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from mimac.core.errors import InputError, MimacWarning
from mimac.model.rate_cube import rates_from_cube
from mimac.pipeline.plan import plan_run
from mimac.rates.grid import band_coordinate, label_coordinate
from mimac.stages.project import assumptions
from mimac.stages.protocol import StageResult
from mimac.stages.shared.rate_sources.estimate import RateCubes
from mimac.stages.shared.scenarios import replicate_scenarios
from mimac.synthetic.register import synthetic_register
from tests.model.helpers import POPULATION, STUDY, context_of, rate_at, write_study

pytestmark = pytest.mark.filterwarnings("error::mimac.core.errors.MimacWarning")
STATES = ["dead", "frail", "ill", "well"]
ESTIMATE = '[estimate]\nages = [20, 50, 80]\nby = ["sex"]\n'
CHANGE = '[events.change]\nchanges = "health"\nrates = { estimate = true, outside = "zero" }\n'
DEATH = '[events.death]\nexit = true\nrates = { estimate = true, outside = "carry" }\n'


def cube():
    """Every possible move has its own rate, and the labels are not in the variables' order."""
    coords = {"sex": label_coordinate(["m", "f"]), "age": band_coordinate("age", [20, 50, 80])}
    coords |= dict.fromkeys(("from", "to"), label_coordinate(STATES))
    values = np.arange(64.0).reshape(2, 2, 4, 4) / 100 * (1 - np.eye(4))
    values[:, :, 0] = 0
    return xr.DataArray(values, coords, tuple(coords), "rate")


def context_with(folder, sections, rate=None, projection=""):
    study = write_study(
        folder, STUDY.format(projection=projection) + sections, population=POPULATION
    )
    rates = RateCubes({"": (cube() if rate is None else rate).to_dataset()})
    return context_of(study, folder, {"rates": StageResult(product=rates)})


def model_of(folder, sections, rate=None):
    found = assumptions.run(context_with(folder, ESTIMATE + sections, rate))
    return found.product.scenarios["baseline"].model


def test_a_change_and_an_exit_share_out_one_cube(tmp_path):
    model, rate = model_of(tmp_path, CHANGE + DEATH), cube()
    for sex, band, origin, to in np.ndindex(2, 2, 3, 4):
        at = {"sex": "mf"[sex], "health": STATES[origin + 1]}
        at |= {"event": "change", "to": STATES[to]} if to else {"event": "death"}
        expected = rate[sex, band, origin + 1, to].item()
        assert rate_at(model, age=(20, 79)[band], **at) == expected
        assert rate_at(model, age=(19, 80)[band], **at) == (0 if to else expected)


def test_a_cube_becomes_rates_without_a_study():
    variables = {"state": STATES, "region": ["north"], "sex": ["f", "m", "x"]}
    rates = rates_from_cube(cube(), variables, changes="state")
    assert (rates.variables, rates.ages.tolist()) == (("state", "sex"), [0, 50])
    np.testing.assert_array_equal(rates.values[:, 0, 0, 1, 0], cube()[1, 1])
    assert np.isnan(rates.values[:, 2]).all()


def test_an_age_without_exposure_borrows_and_a_group_not_at_risk_needs_none(tmp_path):
    rate = cube()
    rate[0], rate[1, 1, 3] = np.nan, [np.nan, np.nan, np.nan, 0]
    rate[:, :, 0] = 0
    death = DEATH.replace("true, out", 'true, to = "dead", out')
    with pytest.warns(MimacWarning, match="borrowed"):
        model = model_of(tmp_path, death + 'when = { sex = "f" }', rate)
    assert rate_at(model, "death", sex="f", health="well", age=60) == rate[1, 0, 3, 0]
    with pytest.warns(MimacWarning), pytest.raises(InputError, match="any age, for sex = m"):
        model_of(tmp_path, death, rate)


def test_one_origin_puts_only_that_state_at_risk(tmp_path):
    model = model_of(tmp_path, DEATH.replace("true, out", 'true, from = "ill", to = "dead", out'))
    found = [rate_at(model, "death", sex="m", health=health) for health in STATES[1:]]
    assert found == [0, 0.08, 0]


def test_a_single_living_state_needs_no_variable(tmp_path):
    rate = cube().isel({"from": [0, 1], "to": [0, 1]})
    rate = rate.assign_coords(dict.fromkeys(("from", "to"), label_coordinate(["dead", "alive"])))
    assert model_of(tmp_path, DEATH, rate).events[0].rates.variables == ("sex",)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        (CHANGE, "No event uses the estimated rates of frail to dead"),
        (CHANGE + DEATH + DEATH.replace("death", "again"), "count twice"),
    ],
)
def test_each_move_should_be_used_by_one_event(tmp_path, sections, words):
    with pytest.warns(MimacWarning, match=words):
        model_of(tmp_path, sections)


def test_deaths_may_come_from_another_set_of_rates(tmp_path):
    death = DEATH.replace("estimate = true", 'estimate = "other"')
    context = context_with(tmp_path, ESTIMATE + "sets.other = {}\n" + CHANGE + death)
    context.upstream["rates"].product.cubes["other"] = cube().isel(sex=0, drop=True).to_dataset()
    model = assumptions.run(context).product.scenarios["baseline"].model
    assert rate_at(model, "death", health="ill") == 0.08


def renamed(old, new):
    labels = label_coordinate([new if state == old else state for state in STATES])
    return cube().assign_coords({"from": labels, "to": labels})


@pytest.mark.parametrize(
    ("sections", "rate", "words"),
    [
        (CHANGE, renamed("ill", "sick"), "`sick`, which is not a category of health"),
        (DEATH, renamed("ill", "sick"), "none of the variables"),
        (DEATH, cube().drop_sel({"from": "frail", "to": "frail"}), "for sex = f, health = frail"),
        (DEATH, cube().rename(sex="region"), "depend on region"),
        (DEATH, cube().expand_dims(period=[2025.0]), "periods begin at 2025"),
        (DEATH, cube().expand_dims(duration=[0.0, 1.0]), "duration_of"),
    ],
)
def test_rates_that_do_not_fit_the_model(tmp_path, sections, rate, words):
    with pytest.raises(InputError, match=words):
        model_of(tmp_path, sections, rate)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        (ESTIMATE + '[events.e]\nexit = true\nrates = "estimated"', "cover ages 20 to 80"),
        (ESTIMATE.replace('"sex"', '"region"') + DEATH, "depend on region"),
        (ESTIMATE + 'variable = "sex"\n' + CHANGE, "the rates are sex's"),
        (ESTIMATE + "durations = [0, 1, 5]\n" + DEATH, "duration_of"),
        (ESTIMATE + DEATH.replace("estimate = true", 'model = "m"'), r"rates\.model"),
    ],
)
def test_the_check_refuses_before_anything_is_estimated(tmp_path, sections, words):
    context = replace(context_with(tmp_path, sections), upstream={}, reads_all_rows=True)
    with pytest.raises(InputError, match=words):
        assumptions.check(context)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        (ESTIMATE + "durations = [0, 1, 5]\n" + CHANGE, "duration in a category of health"),
        (
            ESTIMATE
            + '[models.m]\nrandom = "1 | id"\n'
            + DEATH.replace("estimate = true", 'model = "m"'),
            "frailty",
        ),
    ],
)
def test_the_check_reports_what_macro_cannot_include(tmp_path, sections, words):
    (line,) = assumptions.check(context_of(context_with(tmp_path, sections).study, tmp_path))
    assert words in line


def test_replicates_take_the_draws_through_each_scenario(tmp_path):
    scenario = '[scenarios.half]\nadjust = [{ events = "death", factor = 0.5 }]'
    context = context_with(tmp_path, ESTIMATE + CHANGE + DEATH + scenario)
    context.upstream["assumptions"] = assumptions.run(context)
    draws = xr.concat([cube() * 2, cube() * 3], "replicate")
    draws[1, 0] = np.nan
    context.upstream["rates"].product.draws["", 0, 2] = draws
    first, second = replicate_scenarios(context, 2)
    for replicate, sex, times in ((first, 0, 2), (second, 1, 3), (second, 0, 1)):
        at, point = {"sex": "mf"[sex], "health": "ill", "age": 90}, cube()[sex, 1, 2, 0].item()
        assert rate_at(replicate.scenarios["baseline"].model, "death", **at) == times * point
        assert rate_at(replicate.scenarios["half"].macro_model, "death", **at) == times * point / 2


REGISTER = """
[variables]
sex = ["female", "male"]
health = ["healthy", "disabled"]
[histories]
file = "register.parquet"
dates = "year"
[estimate]
ages = { from = 0, to = 100, by = 10 }
by = ["sex"]
[population]
file = "population.csv"
[projection]
from = 2025
to = 2030
[simulation]
"""


def on_register(folder, sections, register=None):
    """The context after every stage up to this one, on histories drawn from known rates."""
    register = synthetic_register(5_000) if register is None else register
    register.to_parquet(folder / "register.parquet")
    people = "sex,health,age,count | female,healthy,0-89,900 | male,disabled,0-89,100"
    context = context_of(write_study(folder, REGISTER + sections, population=people), folder)
    for stage in plan_run(context.study, ["assumptions"]).stages:
        context.upstream[stage.name] = stage.module.run(
            replace(context, folder=f"{folder}/{stage.name}")
        )
    return context


@pytest.mark.slow
def test_rates_from_histories_reach_the_model_with_their_sampling_error(tmp_path):
    context = on_register(tmp_path, CHANGE + DEATH)
    cell = {"sex": "male", "age": 70, "from": "healthy", "to": "dead"}
    estimated = context.upstream["rates"].cubes["rates"].sel(cell)
    point, *replicates = (
        rate_at(each.scenarios["baseline"].model, "death", sex="male", health="healthy", age=75)
        for each in [
            context.upstream["assumptions"].product,
            *replicate_scenarios(context, 100),
        ]
    )
    assert point == estimated["events"] / estimated["exposure"]
    poisson = point / np.sqrt(estimated["events"].item())
    # The spread of 100 draws has a standard error of 7%.
    assert np.std(replicates) / poisson == pytest.approx(1, abs=3 * 0.07)


@pytest.mark.slow
def test_a_model_with_frailty_goes_to_micro_and_its_average_to_macro(tmp_path):
    sections = """
        [models.onset]
        from = "healthy"
        to = "disabled"
        formula = "sex"
        random = "1 | id"
        [events.onset]
        changes = "health"
        rates = { model = "onset" }
        macro_rates = { model = "onset" }
    """
    random, rows = np.random.default_rng(1), []
    for person, effect in enumerate(random.normal(0, 1, 400)):
        moves = 2015 + random.exponential([2 * np.exp(-effect), 0.2], (300, 2)).cumsum()
        edges = [2015, *moves[moves < 2025], 2025]
        for step, (start, stop) in enumerate(pairwise(edges)):
            origin, to = ["healthy", "disabled"][:: -1 if step % 2 else 1]
            sex = ["female", "male"][person % 2]
            rows.append((person, sex, 1980.5, start, stop, origin, to if stop < 2025 else None))
    register = pd.DataFrame(rows, columns=["id", "sex", "birth", "start", "stop", "from", "to"])
    context = on_register(tmp_path, sections, register)
    scenario = context.upstream["assumptions"].product.scenarios["baseline"]
    at = {"sex": "male", "health": "healthy", "to": "disabled"}
    assert (scenario.model.events[0].frailty, scenario.macro_model.frailty) == (0, None)
    ((variance,),) = scenario.model.frailty
    # The estimate has a standard error of about 0.11.
    assert variance == pytest.approx(1, abs=3 * 0.11)
    assert rate_at(scenario.macro_model, "onset", **at) > rate_at(scenario.model, "onset", **at)


@pytest.mark.slow
def test_a_death_model_for_one_state_does_not_make_the_others_immortal(tmp_path):
    sections = '[models.m]\nfrom = "healthy"\nto = "dead"\n' + DEATH.replace(
        "estimate = true", 'model = "m"'
    )
    with pytest.raises(InputError, match="leaves out disabled to dead"):
        on_register(tmp_path, sections)
    on_register(tmp_path, sections + 'when = { health = "healthy" }')
