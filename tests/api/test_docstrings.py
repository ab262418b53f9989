"""Every public function documents its parameters and its result, and its example runs."""

import doctest
import inspect
import re
import tomllib

import pytest

import mimac
from mimac.pipeline.run import run_study
from mimac.regression.rates import HistoryModel
from mimac.synthetic.demo import write_demo
from tests.api.public import FUNCTIONS, METHODS
from tools.surface import INTERNAL

DOCUMENTED = FUNCTIONS | METHODS
every_function = pytest.mark.parametrize("name", DOCUMENTED)
AGES = [0, 30, 60, 80, 95]
SECTIONS = {
    "estimate": {"ages": AGES, "by": "sex", "sets": {"coarse": {"ages": [0, 60, 95]}}},
    "lexis": {"ages": [60, 80, 95], "periods": [2015, 2020, 2025], "compare": "sex"},
    "life_table": {"start": {"healthy": 1}},
    "actuarial": {},
    "kaplan_meier": {},
    "nelson_aalen": {"to": "dead"},
    "aalen_johansen": {"from_age": 60, "at": [70, 80]},
    "turnbull": {"to": "dead", "from_age": 85},
    "long_period": {"nodes": [60, 65, 70], "bootstrap": 0},
    "replay": {"copies": 1},
    "models": {"death": {"from": "healthy", "to": "dead", "formula": "age + sex"}},
    "projection": {"from": 2025, "to": 2027},
    "simulation": {},
    "alignment": {"events": "death", "ages": [0, 60]},
    "uncertainty": {"bootstrap": 2, "micro": False},
}


@pytest.fixture(scope="module")
def folder_with_results(tmp_path_factory):
    """`results` in it is a small run that has every figure."""
    folder = tmp_path_factory.mktemp("examples")
    study = tomllib.loads(write_demo(folder, persons=2000).read_text()) | SECTIONS
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mimac.pipeline.publish.render", lambda results: results.title)
        run_study(mimac.load_study(study, folder=folder), folder / "results")
    return folder


def sections_of(function):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(function), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def names_in(section):
    """The names of the entries that have both a type and a description."""
    headings = re.findall(r"^(\S.*?) : \S.*\n    \S", section, re.M)
    return [name.lstrip("*") for heading in headings for name in heading.split(", ")]


@every_function
def test_the_docstring_describes_exactly_the_parameters(name):
    sections = sections_of(DOCUMENTED[name])
    order = [title for title in sections if title != "Other Parameters"]
    assert order == ["Parameters", "Returns", "Examples"]
    described = names_in(sections["Parameters"] + sections.get("Other Parameters", ""))
    parameters = inspect.signature(DOCUMENTED[name]).parameters.keys() - {"self"}
    assert sorted(described) == sorted(parameters)


@every_function
@pytest.mark.filterwarnings("error::mimac.MimacWarning")
def test_the_example_gives_what_it_shows(name, request, tmp_path, monkeypatch, no_figures):
    docstring = DOCUMENTED[name].__doc__
    needs_run = 'mimac.open("results")' in docstring
    monkeypatch.chdir(request.getfixturevalue("folder_with_results") if needs_run else tmp_path)
    test = doctest.DocTestParser().get_doctest(docstring, {}, name, None, 0)
    assert any(f".{name.rpartition('.')[2]}(" in example.source for example in test.examples)
    assert test.examples[-1].want
    failures = []
    doctest.DocTestRunner().run(test, out=failures.append)
    assert not failures, "".join(failures)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", [mimac.Results, mimac.FittedModel, HistoryModel])
def test_a_class_describes_its_attributes_and_methods(kind):
    members = {name: value for name, value in vars(kind).items() if not name.startswith("_")}
    properties = {name for name, value in members.items() if isinstance(value, property)}
    assert properties <= set(names_in(sections_of(kind)["Attributes"]))
    assert {f"model.{name}" for name in members.keys() - properties - INTERNAL} <= METHODS.keys()
