"""Each test fails if Dask or dask-jobqueue changes something undocumented that mimac uses."""

import asyncio

import dask
import pytest
from dask_jobqueue import SLURMCluster
from distributed import Client, LocalCluster, Status

from mimac.cluster import dask_internals, session
from mimac.cluster.connect import connect
from mimac.core.failure import RunError
from mimac.study.cluster import Cluster
from tests.orchestration.helpers import TIMEOUT_SECONDS, until


@pytest.fixture
def cluster():
    """One with no workers yet."""
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **options) as cluster:
        yield cluster


def test_a_closed_client_is_not_connected(cluster):
    with Client(cluster, set_as_default=False) as client:
        assert dask_internals.is_connected(client)
    assert not dask_internals.is_connected(client)


def test_a_task_whose_preferred_worker_is_gone_runs_once_it_is_rescheduled(cluster):
    with Client(cluster, set_as_default=False) as client:
        future = client.submit(abs, -1, workers=["gone"], allow_other_workers=True)
        gathered = dask_internals.start_gather(client, [future])
        until(lambda: cluster.scheduler.unrunnable, "the task")
        cluster.scale(1)
        client.wait_for_workers(1)
        assert cluster.scheduler.unrunnable, "Dask now does this: delete `reschedule_unrunnable`"
        assert not gathered.done()
        client.run_on_scheduler(dask_internals.reschedule_unrunnable)
        assert gathered.result(TIMEOUT_SECONDS) == [1]


def test_only_the_subclass_marks_a_batch_job_closed():
    async def status_after_close(job_class):
        job = job_class(cores=1, memory="1GB")
        await job.close()
        return job.status

    closable = dask_internals.closable_job_class(SLURMCluster)
    assert asyncio.run(status_after_close(closable)) == Status.closed
    assert asyncio.run(status_after_close(SLURMCluster.job_cls)) != Status.closed


@pytest.mark.parametrize(
    ("sbatch", "message"),
    [(None, "There is no `sbatch` here"), ("echo Full >&2; exit 1", "worker's job: Full")],
)
def test_a_failure_to_submit_a_job_is_raised(tmp_path, monkeypatch, sbatch, message):
    if sbatch:
        (tmp_path / "sbatch").write_text(f"#!/bin/sh\n{sbatch}\n")
        (tmp_path / "sbatch").chmod(0o700)
    monkeypatch.setenv("PATH", str(tmp_path))
    section = Cluster(kind="slurm", host="127.0.0.1")
    with pytest.raises(RunError, match=message), connect(section, 1, str(tmp_path), False):
        pass


@pytest.mark.parametrize("key", [*session._SETTINGS, "distributed.deploy.lost-worker-timeout"])
def test_dask_knows_the_setting(key):
    dask.config.get(key, config=dask.config.merge(*dask.config.defaults))
