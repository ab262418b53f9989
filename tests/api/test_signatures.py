"""The public functions' signatures are in step with the keys of the study file."""

import inspect
from typing import Any, get_args, get_type_hints

import pytest

import mimac
from mimac.histories.export import LAYOUTS
from mimac.regression.counts import CountEquation
from mimac.study import estimators
from mimac.study.estimation import Actuarial, Estimate, Lexis, LifeTable
from mimac.study.histories import Histories
from mimac.study.projection import Projection
from mimac.study.rate_reference import RateReference
from mimac.study.regression import Fitting, RateModel
from mimac.study.schema import Study
from tests.api.public import FUNCTIONS, METHODS
from tools.study_keys import choices_in

NOT_PROJECTION = """histories estimate life_table actuarial lexis kaplan_meier nelson_aalen
    aalen_johansen turnbull panel long_period sequences models replay cluster publication"""
# A function's sections, the keys that it lacks, and its parameters that are not those keys.
SECTIONS = {
    "export_histories": ([Histories], "file", "histories to variable"),
    "estimate_rates": ([Estimate, Histories], "file sets", "histories bootstrap seed"),
    "lexis": ([Lexis, Histories], "file", "histories"),
    "life_table": ([LifeTable], "rates bootstrap", "rates outside"),
    "actuarial_table": ([Actuarial, Histories], "file rates", "histories rates outside"),
    "kaplan_meier": ([estimators.KaplanMeier, Histories], "file", "histories"),
    "nelson_aalen": ([estimators.NelsonAalen, Histories], "file", "histories"),
    "aalen_johansen": ([estimators.AalenJohansen, Histories], "file", "histories"),
    "turnbull": ([estimators.Turnbull, Histories, estimators.Intervals], "file", "histories"),
    "panel_rates": ([estimators.Panel, Histories], "file", "histories bootstrap seed"),
    "long_period_table": ([estimators.LongPeriod, Histories], "file", "histories seed"),
    "sequences": ([estimators.Sequences, Histories], "file ages", "histories"),
    "occupancy": ([estimators.Sequences, Histories], "file top", "histories"),
    "fit_model": ([RateModel, Histories], "file test_against", "histories"),
    "fit_counts": ([CountEquation, Fitting], "", "data processes"),
    "plot.lifelines": ([Histories], "file persons", "histories persons variable"),
    "project": (
        [Study, Projection],
        f"projection {NOT_PROJECTION}",
        "macro_variables workers progress",
    ),
}
OTHER_DEFAULTS = {("panel_rates", "layout"): "panel"}
OTHER_CHOICES = {("fit_model", "step"): ["year", "quarter", "month"]}


@pytest.mark.parametrize("name", SECTIONS)
def test_a_function_has_its_sections_keys_with_their_defaults_and_choices(name):
    sections, lacking, others = SECTIONS[name]
    fields = {key: field for kind in sections[::-1] for key, field in kind.model_fields.items()}
    keys = fields.keys() - lacking.split()
    parameters = inspect.signature(FUNCTIONS[name]).parameters
    assert set(parameters) == keys | set(others.split())
    types = get_type_hints(FUNCTIONS[name])
    for key in keys:
        field, default = fields[key], parameters[key].default
        if field.is_required():
            assert default in (None, inspect.Parameter.empty), key
        elif default is not inspect.Parameter.empty:
            default = list(default) if isinstance(default, tuple | range) else default
            assert default == OTHER_DEFAULTS.get((name, key), field.default), key
        choices = OTHER_CHOICES.get((name, key), choices_in(field.annotation))
        assert set(choices_in(types[key])) == set(choices), key


def test_project_has_a_keyword_for_each_key_that_shares_a_name():
    assert Study.model_fields.keys() & Projection.model_fields.keys() == {"variables"}


def test_the_other_choices_are_those_that_the_code_takes():
    outside = choices_in(RateReference.model_fields["outside"].annotation)
    assert choices_in(get_type_hints(mimac.life_table)["outside"]) == outside
    assert choices_in(get_type_hints(mimac.actuarial_table)["outside"]) == outside
    assert choices_in(get_type_hints(mimac.export_histories)["to"]) == list(LAYOUTS)


@pytest.mark.parametrize("name", FUNCTIONS | METHODS)
def test_every_parameter_is_written_out_with_a_type(name):
    function = (FUNCTIONS | METHODS)[name]
    types = get_type_hints(function)
    for parameter in inspect.signature(function).parameters.values():
        assert parameter.kind is not parameter.VAR_KEYWORD
        if parameter.name != "self":
            assert Any not in (types[parameter.name], *get_args(types[parameter.name]))
    assert types["return"] is not Any
    assert name in METHODS or function.__module__.startswith("mimac.api.")
