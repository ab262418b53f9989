"""The dependencies that pyproject.toml declares."""

import ast
import sys
import tomllib
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.orchestration.helpers import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def requirements():
    """Those of mimac and of its extras, apart from the developers' tools."""
    extras = [lines for name, lines in PROJECT["optional-dependencies"].items() if name != "dev"]
    parsed = [Requirement(line) for lines in (PROJECT["dependencies"], *extras) for line in lines]
    return [requirement for requirement in parsed if requirement.name != "mimac"]


def lower_bound(requirement):
    return next((part.version for part in requirement.specifier if part.operator == ">="), None)


@pytest.mark.parametrize("requirement", requirements(), ids=lambda requirement: requirement.name)
def test_a_dependency_has_a_lower_bound_that_its_pin_meets(requirement):
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    pins = {canonicalize_name(name): version for name, version in pins.items()}
    assert lower_bound(requirement)
    assert pins[requirement.name] in requirement.specifier


def test_every_library_that_mimac_imports_is_declared():
    modules = set()
    for file in ROOT.glob("mimac/**/*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                modules.update(alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                modules.add(node.module.partition(".")[0])
    providers = metadata.packages_distributions()
    # `dask[distributed]` pins its own version of distributed.
    modules -= {*sys.stdlib_module_names, "mimac", "distributed"}
    imported = {canonicalize_name(providers[module][0]) for module in modules}
    assert imported <= {requirement.name for requirement in requirements()}
