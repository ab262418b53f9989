import math

import numpy as np
import pytest

from examples.twelve import write_twelve
from mimac.model.specification import build_model_spec
from mimac.pipeline.run import run_study
from mimac.study.load import load_study
from tests.model.helpers import assumptions_of


@pytest.mark.filterwarnings("error::mimac.core.errors.MimacWarning")
def test_the_model_is_far_smaller_than_the_product_of_its_categories(tmp_path):
    study = write_twelve(tmp_path, persons=2_000, scenarios=True)
    scenarios = assumptions_of(study, tmp_path / "work").scenarios
    model = scenarios["baseline"].model
    assert math.prod(map(len, model.variables.values())) == 384_000
    assert sum(event.rates.values.size for event in model.events) < 100_000
    assert [len(each.macro_model.variables) for each in scenarios.values()] == [3, 3, 3]
    immigrants = [each.people[1].count for each in scenarios.values()]
    assert immigrants == pytest.approx([240_000, 240_000, 140_000])


def test_the_files_are_the_same_each_time(tmp_path):
    for name in "ab":
        write_twelve(tmp_path / name, persons=500)
    for file in (tmp_path / "a").iterdir():
        assert file.read_bytes() == (tmp_path / "b" / file.name).read_bytes()


@pytest.mark.slow
def test_a_run_meets_its_targets_and_nobody_enters_an_impossible_combination(tmp_path):
    study = write_twelve(tmp_path / "study", persons=5_000)
    by = ["sex", "marital", "living", "children_born", "children_home"]
    text = (
        study.read_text().replace("to = 2055", "to = 2031").replace("scale = 0.1", "scale = 0.02")
    )
    study.write_text(text.replace('by = ["sex", "marital", "disability"]', f"by = {by}"))
    tables = run_study(study, tmp_path / "out").tables
    assert (tables["alignment"]["after"] - tables["alignment"]["target"]).abs().max() <= 1
    people = tables["population"].query("source != 'macro' and count > 0")
    space = build_model_spec(load_study(study)).space
    codes = {name: np.array([space.variables[name].index(x) for x in people[name]]) for name in by}
    assert len(people) > 10_000
    assert space.possible(codes).all()
