"""What mypy makes of a user's program."""

import doctest
import os
import re
import subprocess
import sys
import textwrap

import pytest

from tests.api.public import FUNCTIONS, METHODS
from tests.docs.pages import PAGES, ROOT, blocks

pytestmark = pytest.mark.slow

MISTAKES = {
    'mimac.kaplan_meier(episodes, destinaton="dead")': "call-arg",
    'mimac.kaplan_meier(episodes, interval="loglog")': "arg-type",
    'mimac.estimate_rates(episodes, ages=[0, 1], dates="years")': "arg-type",
    'mimac.plot.pyramids("results", colour="sex")': "call-arg",
    "mimac.project(episodes, events={}, start=2025)": "call-arg",
    "mimac.kaplan_meier(episodes).curves": "attr-defined",
    "mimac.kaplan_mayer": "attr-defined",
    "mimac.plot.pyramid": "attr-defined",
}
EVENTS_IN_A_VARIABLE = """
events = {"death": {"exit": True, "rates": 0.1}, "move": {"changes": "place", "to": "town"}}
mimac.project(episodes, events=events, variables={"place": pd.Index([])}, start=1, stop=2)
"""
HEADER = "import mimac\nimport pandas as pd\nepisodes = periods = pd.DataFrame()\n"


def examples():
    """The Python of each page of the manual, and of each docstring."""
    yield EVENTS_IN_A_VARIABLE
    for page in PAGES:
        yield "".join(block.text for block in blocks(page) if block.language == "python")
    for function in (FUNCTIONS | METHODS).values():
        parsed = doctest.DocTestParser().get_examples(function.__doc__)
        yield "".join(example.source for example in parsed)


@pytest.fixture(scope="module")
def findings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("typed")
    functions = [
        f"def example_{number}() -> None:\n{textwrap.indent(source, '    ')}"
        for number, source in enumerate(filter(None, examples()))
    ]
    (folder / "right.py").write_text(HEADER + "".join(functions), encoding="utf-8")
    (folder / "wrong.py").write_text(HEADER + "\n".join(MISTAKES))
    (folder / "shown.py").write_text(HEADER + "reveal_type(mimac.kaplan_meier)")
    command = [sys.executable, "-m", "mypy", *map(str, folder.glob("*.py"))]
    env = os.environ | {"MYPYPATH": str(ROOT)}
    return subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True).stdout


def test_every_example_is_accepted(findings):
    assert "checked 3 source files" in findings
    assert re.findall(r"right\.py:.*", findings) == []


def test_mistakes_are_rejected(findings):
    assert re.findall(r"wrong\.py:\d+: error.*\[(.*)\]", findings) == list(MISTAKES.values())


def test_the_signature_is_revealed(findings):
    (revealed,) = re.findall(r"shown\.py:.*", findings)
    for part in ("def (histories:", "from_age: float | None", "Literal['log-log']", "Survival"):
        assert part in revealed
