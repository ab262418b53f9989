import os
import subprocess
import sys
from pathlib import Path

import pytest

import mimac
from tests.orchestration.helpers import (
    MIMAC,
    ROOT,
    TIMEOUT_SECONDS,
    command,
    started,
    tables_of,
    until,
    write_endless_study,
)
from tests.orchestration.services import slurm_output, slurm_service

pytestmark = [pytest.mark.service, pytest.mark.usefixtures("no_figures")]


@pytest.fixture(scope="module")
def slurm():
    with slurm_service() as env:
        yield env


def on_slurm(study, more=""):
    section = f'\n[cluster]\nkind = "slurm"\nhost = "127.0.0.1"\nworkers = 2\n{more}\n'
    study.write_text(study.read_text() + section)
    return study


def jobs(slurm, states="pending,running"):
    return slurm_output(slurm, "squeue", "-h", "-o", "%i", "-t", states).split()


def test_the_batch_script_gives_the_same_tables_as_a_local_run(
    slurm, study, out, undisturbed, tmp_path
):
    env = slurm | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{slurm['PATH']}"}
    sbatch = ["sbatch", "--wait", ROOT / "infra/slurm/run.sbatch", on_slurm(study), out]
    done = subprocess.run(sbatch, env=env, cwd=tmp_path, timeout=TIMEOUT_SECONDS)
    assert done.returncode == 0, next(tmp_path.glob("mimac-*.log")).read_text()
    assert mimac.open(out).manifest["cluster"] == {"kind": "slurm", "workers": 2}
    assert tables_of(out) == undisturbed
    assert not jobs(slurm)


def test_the_cluster_grows_under_load_and_a_stopped_run_leaves_no_job(slurm, out, tmp_path):
    run = [*MIMAC, "run", on_slurm(write_endless_study(tmp_path)), "--out", out, "--no-prefect"]
    with started(run, tmp_path / "log", env=slurm) as process:
        until(lambda: process.poll() is not None or len(jobs(slurm, "running")) == 2, "two jobs")
        process.terminate()
        assert process.wait(TIMEOUT_SECONDS) == 1
    assert "Stopped" in (tmp_path / "log").read_text()
    assert not jobs(slurm)


RUN_PAST_WALLTIME = """
import os, sys, time
from mimac.cluster.dask_runner import DaskRunner
from mimac.cluster.runner import ClusterListener
from mimac.study.cluster import Cluster

section = Cluster(kind="slurm", host="127.0.0.1", workers=1, walltime="00:00:20")
runner = DaskRunner(section, ClusterListener(), sys.argv[1])

def step(count):
    time.sleep(0.5)
    return count[0] + 1, os.environ["SLURM_JOB_ID"]

handle, seen = runner.share((0, None)), []
while len(set(seen)) < 2:
    handle = runner.submit(step, handle)
    ((count, job),) = runner.gather([handle])
    seen.append(job)
    assert count == len(seen)
runner.close()
"""


def test_work_goes_on_when_a_workers_lifetime_ends(slurm, out):
    arguments = [sys.executable, "-c", RUN_PAST_WALLTIME, out]
    assert subprocess.run(arguments, env=slurm, timeout=TIMEOUT_SECONDS).returncode == 0
    logs = [log.read_text() for log in out.glob(".mimac/jobs/*.err")]
    assert any("lifetime" in log for log in logs)
    assert not jobs(slurm)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('queue = "closed"\nwait_seconds = 3', "No worker arrived within 3 s"),
        ('queue = "absent"', "refused a worker's job: sbatch: error: invalid partition"),
    ],
)
def test_a_run_that_gets_no_worker_says_so(slurm, study, out, keys, message):
    done = command("run", on_slurm(study, keys), "--out", out, "--no-prefect", env=slurm)
    assert done.returncode == 1
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert not jobs(slurm)
