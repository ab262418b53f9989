import os
from pathlib import Path

import pytest
from hypothesis import settings

from mimac.pipeline.run import run_study
from tests.orchestration.helpers import tables_of, write_study

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def cases():
    folder = os.environ.get("MIMAC_CASES")
    if not folder:
        pytest.skip("set MIMAC_CASES to the folder of reference studies")
    return Path(folder).resolve()


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing the report would take most of each run. Runs in other processes still draw it."""
    monkeypatch.setattr("mimac.pipeline.publish.render", lambda results: results.title)


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path / "inputs")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The study's tables, from one process with nothing in its way."""
    folder = tmp_path_factory.mktemp("undisturbed")
    run_study(write_study(folder / "inputs"), folder / "out")
    return tables_of(folder / "out")
