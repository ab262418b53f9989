"""A study as the tasks of a Prefect flow. Every flow of mimac's is built on `run_as_tasks`."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Completed, Failed, State

from mimac.core.failure import (
    FAILURE_FILE,
    describe_failure,
    is_expected,
    is_temporary,
    redact_text,
)
from mimac.orchestration.artifacts import DashboardProgress, show_failure, show_results
from mimac.orchestration.terminal import printable
from mimac.pipeline.plan import RunPlan
from mimac.pipeline.progress import ProgressListener
from mimac.pipeline.run import Run
from mimac.store.results import Results

T = TypeVar("T")

RETRY_DELAYS = [2.0, 20.0]
"""Seconds before each retry of a step that failed temporarily."""


@dataclass
class FlowOutcome:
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
) -> FlowOutcome:
    """Run the plan that `load` returns, inside the current flow, with one task a stage.

    A `refresh` does nothing if the folder's results are current. Otherwise it keeps a copy of them.
    Prefect is given no data and no error, only messages that are safe to show.
    """
    listener = DashboardProgress(listener or ProgressListener())
    step = partial(_run_step, listener)
    try:
        plan = step("Read the study", load)
        with Run(plan, out, workers=workers, cluster=cluster, listener=listener) as run:
            step("Check the inputs", run.prepare)
            if refresh and (current := run.current()):
                return FlowOutcome(
                    Completed(name="Unchanged", message="No input has changed."), current
                )
            for stage in run.stages:
                step(stage.title, partial(run.execute, stage))
            results = step("Publish the results", partial(run.publish, keep_earlier=refresh))
    except Exception as error:
        message = printable(describe_failure(error))
        get_run_logger().error("%s", message)
        if not is_expected(error):
            get_run_logger().error("The run's folder has the traceback, in %s.", FAILURE_FILE)
        show_failure(message)
        return FlowOutcome(Failed(message=message), error=error)
    if show:
        step("Show the results", partial(show_results, results))
    return FlowOutcome(Completed(message=f"Results are in {redact_text(results.folder)}"), results)


def _run_step(listener: ProgressListener, title: str, work: Callable[[], T]) -> T:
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

    def should_retry(task: Any, task_run: Any, state: State[Any]) -> bool:
        if temporary := is_temporary(errors[-1]):
            listener.note(f"{state.message} Trying again in {RETRY_DELAYS[len(errors) - 1]:g} s.")
        return temporary

    as_task = task(
        name=title,
        task_run_name=title,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_DELAYS),
        retry_delay_seconds=RETRY_DELAYS,
        retry_condition_fn=should_retry,
    )
    as_task(attempt)(return_state=True)
    if not values:
        raise errors[-1]
    return values[0]
