"""A study as the tasks of a Prefect flow. Every flow of mimac's is built on `run_as_tasks`."""

from __future__ import annotations

import hashlib
import logging
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from prefect import flow, get_client, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.concurrency.sync import concurrency
from prefect.exceptions import FailedRun
from prefect.runtime import flow_run
from prefect.states import Completed, Failed, State

from mimac.core import files
from mimac.core.failure import (
    FAILURE_FILE,
    describe_failure,
    is_expected,
    is_temporary,
    without_secrets,
)
from mimac.orchestration.artifacts import DashboardProgress, show_cause, show_results
from mimac.orchestration.terminal import printable
from mimac.pipeline.plan import RunPlan
from mimac.pipeline.progress import ProgressListener
from mimac.pipeline.run import Run
from mimac.store.results import Results

T = TypeVar("T")

RETRY_DELAYS = [2.0, 20.0]
"""Seconds before each further try of a step that met a passing fault."""


@dataclass
class Ending:
    """How a run ended: the flow's final state, and the results or the error behind it."""

    state: State[Any]
    results: Results | None = None
    error: Exception | None = None


def run_as_tasks(
    load: Callable[[], RunPlan],
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    cluster: str | None = None,
    refresh: bool = False,
    listener: ProgressListener | None = None,
    show: bool = True,
) -> Ending:
    """Run the plan that `load` gives, inside the current flow, with one task a stage.

    A `refresh` does nothing if the folder's results are current, and else keeps the earlier ones.
    Prefect is given no data and no error, only sentences that are safe to show.
    """
    listener = DashboardProgress(listener or ProgressListener())
    step = partial(_step, listener)
    try:
        plan = step("Read the study", load)
        with Run(plan, out, workers=workers, cluster=cluster, listener=listener) as run:
            step("Check the inputs", run.prepare)
            if refresh and (current := run.current()):
                return Ending(Completed(name="Unchanged", message="No input has changed."), current)
            for stage in run.stages:
                step(stage.title, partial(run.execute, stage))
            results = step("Publish the results", partial(run.publish, keep_earlier=refresh))
    except Exception as error:
        sentence = printable(describe_failure(error))
        get_run_logger().error("%s", sentence)
        if not is_expected(error):
            get_run_logger().error("The run's folder has the traceback, in %s.", FAILURE_FILE)
        show_cause(sentence)
        return Ending(Failed(message=sentence), error=error)
    if show:
        step("Show the results", partial(show_results, results))
    return Ending(Completed(message=f"Results are in {without_secrets(results.folder)}"), results)


def _step(listener: ProgressListener, title: str, work: Callable[[], T]) -> T:
    """Do `work` as a task. It returns Failed rather than raising, so no traceback is logged."""
    values: list[T] = []
    errors: list[Exception] = []

    def attempt() -> State[Any] | None:
        try:
            values.append(work())
        except Exception as error:
            errors.append(error)
            return Failed(message=printable(describe_failure(error)))
        return None

    def worth_retrying(task: Any, task_run: Any, state: State[Any]) -> bool:
        if passing := is_temporary(errors[-1]):
            listener.note(f"{state.message} Trying again in {RETRY_DELAYS[len(errors) - 1]:g} s.")
        return passing

    as_task = task(
        name=title,
        task_run_name=title,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_DELAYS),
        retry_delay_seconds=RETRY_DELAYS,
        retry_condition_fn=worth_retrying,
    )
    as_task(attempt)(return_state=True)
    if not values:
        raise errors[-1]
    return values[0]


def deployable(name: str) -> Any:
    """Make a function a flow whose runs are named after their parameter `out`."""
    return flow(name=name, flow_run_name=_folder_name, persist_result=False)


def _folder_name() -> str:
    return without_secrets(str(flow_run.parameters["out"])).rstrip("/").rpartition("/")[2] or "run"


def run_deployed(load: Callable[[], RunPlan], out: str, **options: Any) -> State[Any]:
    """`run_as_tasks`, queued behind any other flow run on the same folder."""
    logging.getLogger("prefect.flow_runs").addFilter(_is_news)
    limit = f"mimac-folder-{hashlib.sha256(files.locate(out).encode()).hexdigest()[:16]}"
    with get_client(sync_client=True) as client:
        client.upsert_global_concurrency_limit_by_name(limit, 1)
    # The folder's own lock is the safeguard, so a lapse of this lease need not end the run.
    with concurrency(limit, lease_duration=60, raise_on_lease_renewal_failure=False):
        return run_as_tasks(load, out, **options).state


def _is_news(record: logging.LogRecord) -> bool:
    """A worker's engine logs a traceback for any failed run, which would bury the cause."""
    return not (record.exc_info and isinstance(record.exc_info[1], FailedRun))
