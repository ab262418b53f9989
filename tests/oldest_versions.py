"""The demo on the lowest versions that pyproject.toml allows. Only `make test-oldest` runs this.

PINNED_PYTHON names the interpreter that has the versions of constraints.txt.
"""

import os
import subprocess
from importlib import metadata

import pandas as pd
import xarray as xr
from packaging.version import Version

import mimac
from tests.orchestration.helpers import TIMEOUT_SECONDS, command, environment
from tests.test_dependencies import lower_bound, requirements


def test_exactly_the_lower_bounds_are_installed():
    bounds = {each.name: Version(lower_bound(each)) for each in requirements()}
    assert {name: Version(metadata.version(name)) for name in bounds} == bounds


def test_the_demo_runs_under_prefect_and_dask_and_agrees_with_the_pinned_versions(tmp_path):
    demo = ["demo", "--persons", "4000", "--out"]
    env = environment(PREFECT_HOME=tmp_path / "prefect")
    done = command(*demo, tmp_path / "oldest", "--workers", 2, env=env)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr

    env.pop("NUMBA_CACHE_DIR", None)
    pinned = [os.environ["PINNED_PYTHON"], "-m", "mimac", *demo, tmp_path / "pinned"]
    subprocess.run([*pinned, "--no-prefect"], env=env, check=True, timeout=TIMEOUT_SECONDS)
    results, expected = mimac.open(tmp_path / "oldest"), mimac.open(tmp_path / "pinned")
    assert results.manifest["versions"]["numpy"] != expected.manifest["versions"]["numpy"]
    assert results.summary == expected.summary
    assert results.warnings == expected.warnings
    assert list(results.tables) == list(expected.tables)
    assert list(results.cubes) == list(expected.cubes)
    for name, table in expected.tables.items():
        pd.testing.assert_frame_equal(results.tables[name], table, rtol=1e-9, atol=1e-9, obj=name)
    for name, cube in expected.cubes.items():
        xr.testing.assert_allclose(results.cubes[name], cube, rtol=1e-9, atol=1e-9)
