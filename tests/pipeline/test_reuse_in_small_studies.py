"""Change each key that one stage reads, and compare a rerun with a fresh run."""

import pytest

from tests.pipeline.reruns import Workspace
from tests.pipeline.study_changes import IN_SMALL_STUDIES

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_figures")]


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    return Workspace(tmp_path_factory.mktemp("reruns"))


@pytest.mark.parametrize("change", IN_SMALL_STUDIES, ids=lambda change: change.key)
def test_a_rerun_equals_a_fresh_run(workspace, change):
    workspace.check(change)
