"""Every use of Dask and dask-jobqueue that goes beyond their documented API.

A test in `tests/cluster/` fails when a release changes one of them.
"""

import asyncio
import concurrent.futures
from collections.abc import Sequence
from typing import Any

from distributed import Client, Future, Status

SPAWN_VARIABLES = ("PYTHONHASHSEED", "__DASK_PARENT_PID")
"""Dask sets these in the process that starts a worker, as well as those that are configured."""


def is_connected(client: Client) -> bool:
    """Whether the client still has its scheduler."""
    return bool(client.status == "running")


def start_gather(client: Client, futures: Sequence[Future]) -> concurrent.futures.Future[Any]:
    """Gather in the background. `Client.gather` has no timeout, and hangs if no worker is left."""
    loop: Any = client.loop
    gathering = client.gather(futures, asynchronous=True)
    return asyncio.run_coroutine_threadsafe(gathering, loop.asyncio_loop)


def reschedule_unrunnable(dask_scheduler: Any) -> None:
    """On the scheduler, start the tasks whose preferred worker is gone.

    After a time with no workers at all, Dask treats the preference as a requirement, and waits.
    """
    keys = [task.key for task in dask_scheduler.unrunnable if task.loose_restrictions]
    dask_scheduler.transitions(dict.fromkeys(keys, "processing"), "mimac-reschedule")


def closable_job_class(cluster_class: Any) -> Any:
    """dask-jobqueue never marks a job closed, and Dask then fails midway through shutting down."""

    class Job(cluster_class.job_cls):
        async def close(self) -> None:
            await super().close()
            self.status = Status.closed

    return Job


def submit_jobs(cluster: Any, count: int) -> None:
    """Submit batch jobs, and raise the error of any that fails. `scale` alone only logs it."""

    async def submitted() -> None:
        await cluster
        for job in cluster.workers.values():
            await job

    cluster.scale(count)
    cluster.sync(submitted)
