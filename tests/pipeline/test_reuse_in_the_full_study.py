"""Change each key that several stages read, and compare a rerun with a fresh run."""

import pytest

from tests.pipeline.reruns import Workspace
from tests.pipeline.study_changes import CLUSTERS, FULL, IN_THE_FULL_STUDY

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_figures")]


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    return Workspace(tmp_path_factory.mktemp("reruns"))


@pytest.mark.parametrize("change", IN_THE_FULL_STUDY, ids=lambda change: change.key)
def test_a_rerun_equals_a_fresh_run(workspace, change):
    workspace.check(change)


@pytest.mark.parametrize("kind", CLUSTERS)
def test_a_cluster_changes_no_key(workspace, kind, monkeypatch):
    # Even if a stage did run again, it would do so in this process.
    monkeypatch.setattr("mimac.pipeline.run.choose_cluster", lambda *arguments: None)
    first = workspace.restore(FULL).manifest
    second = workspace.run(FULL | {"cluster": CLUSTERS[kind]}).manifest
    assert second["key"] == first["key"]
    for name, stage in first["stages"].items():
        assert second["stages"][name] == stage | {"reused": True}
