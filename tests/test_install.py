"""mimac as others install it, in an empty environment. These tests need the package index."""

import subprocess
import sys

import pytest

import mimac
from tests.orchestration.helpers import ROOT, TIMEOUT_SECONDS, environment

pytestmark = pytest.mark.service


def run(*arguments, cwd):
    env = {name: value for name, value in environment().items() if name != "PYTHONPATH"}
    env["PREFECT_HOME"] = str(cwd / "prefect")
    options = {"capture_output": True, "text": True, "timeout": 3 * TIMEOUT_SECONDS}
    done = subprocess.run(list(map(str, arguments)), cwd=cwd, env=env, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    return folder / "venv/bin"


def wheel(folder):
    run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT, cwd=folder)
    return next(folder.glob("*.whl"))


def repository(folder):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    return f"git+file://{ROOT}"


@pytest.mark.parametrize("source", [wheel, repository])
def test_the_demo_runs_outside_the_checkout(scripts, tmp_path, source):
    pip = [scripts / "python", "-m", "pip"]
    run(*pip, "uninstall", "--yes", "mimac", cwd=tmp_path)
    run(*pip, "install", "-c", ROOT / "constraints.txt", source(tmp_path), cwd=tmp_path)
    installed = run(*pip, "show", "--files", "mimac", cwd=tmp_path)
    assert f"Location: {scripts.parent}" in installed
    assert "flows/" not in installed
    run(scripts / "mimac", "demo", "--out", "demo", "--persons", 5000, cwd=tmp_path)
    results = mimac.open(tmp_path / "demo")
    assert set(results.tables["population"]["source"]) == {"macro", "micro", "aligned"}
    assert results.title in (tmp_path / "demo/report.html").read_text()
