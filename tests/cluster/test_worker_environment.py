"""mimac tunes the memory allocator only in the workers that it starts."""

import os
import subprocess
import sys

import dask
import pytest

from mimac.cluster.connect import ALLOCATOR_ENVIRONMENT, connect
from mimac.core.fingerprint import PACKAGE
from mimac.study.cluster import Cluster
from tests.orchestration.helpers import environment

RUN_FROM_PYTHON = """
import os, sys
import mimac
from mimac.pipeline.run import run_study

before = dict(os.environ)
run_study(sys.argv[1], sys.argv[2], only=["rates"], workers=1)
assert dict(os.environ) == before, set(os.environ.items() ^ before.items())
"""


def test_local_workers_get_the_settings_that_the_user_has_not_made(tmp_path, monkeypatch):
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)
    monkeypatch.delenv("MALLOC_MMAP_THRESHOLD_", raising=False)
    monkeypatch.setenv("MALLOC_TOP_PAD_", "4096")
    key = "distributed.nanny.pre-spawn-environ"
    before = dict(os.environ)
    with (
        dask.config.set({key: dask.config.get(key) | {"MALLOC_MMAP_THRESHOLD_": 8192}}),
        connect(Cluster(), 1, str(tmp_path), dashboard=False) as client,
    ):
        (variables,) = client.run(lambda: dict(os.environ)).values()
    assert {name: int(variables[name]) for name in ALLOCATOR_ENVIRONMENT} == {
        "MALLOC_TRIM_THRESHOLD_": ALLOCATOR_ENVIRONMENT["MALLOC_TRIM_THRESHOLD_"],
        "MALLOC_TOP_PAD_": 4096,
        "MALLOC_MMAP_THRESHOLD_": 8192,
    }
    assert dict(os.environ) == before


@pytest.mark.slow
def test_a_run_from_python_leaves_the_environment_alone(study, out):
    subprocess.run(
        [sys.executable, "-c", RUN_FROM_PYTHON, study, out], env=environment(), check=True
    )


def test_no_module_changes_the_allocator_of_its_process():
    assert not [file for file in PACKAGE.rglob("*.py") if "mallopt" in file.read_text("utf-8")]
