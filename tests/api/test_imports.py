"""`import mimac` is lazy, and a type checker sees the same names."""

import ast
import inspect
import subprocess
import sys

import pytest

import mimac
from mimac.api import PUBLIC
from tests.docs.pages import ROOT


def printed_by(script, *options):
    command = [sys.executable, *options, "-c", script]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize(
    ("expression", "unwanted"),
    [
        ("dir(mimac)", {"numpy", "pandas", "pydantic"}),
        ("mimac.kaplan_meier", {"prefect", "dask", "distributed", "matplotlib"}),
    ],
)
def test_only_what_is_used_is_imported(expression, unwanted):
    loaded = printed_by(f"import sys, mimac; {expression}; print(*sys.modules)").split()
    assert "mimac" in loaded
    assert not unwanted & set(loaded)


@pytest.mark.slow
def test_every_name_loads_without_docstrings():
    script = "from mimac import *; print(kaplan_meier.__doc__, plot.rates.__doc__)"
    assert printed_by(script, "-OO").split() == ["None", "None"]


def test_a_type_checker_imports_each_name_from_the_same_module():
    (block,) = (node for node in ast.parse(inspect.getsource(mimac)).body if type(node) is ast.If)
    imported = {alias.asname: node.module for node in block.body for alias in node.names}
    assert imported == PUBLIC | {"plot": "mimac"}


def test_plot_is_a_module_and_other_names_do_not_exist():
    import mimac.plot
    from mimac.plot import survival

    assert mimac.plot.survival is survival
    assert not hasattr(mimac, "kaplan_mayer")
