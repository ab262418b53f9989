"""One flow run from this process, on the user's Prefect server or on a temporary one."""

from __future__ import annotations

import contextlib
import logging
import os
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from mimac.core.failure import RunError, without_secrets
from mimac.orchestration.temporary_server import temporary_server
from mimac.pipeline.plan import plan_run
from mimac.pipeline.progress import ProgressListener
from mimac.store.results import Results
from mimac.study.load import StudyLike


def run_under_prefect(
    study: StudyLike,
    out: str | os.PathLike[str],
    *,
    workers: int | None,
    cluster: str | None,
    listener: ProgressListener | None,
) -> Results:
    """Run a study as a flow, and raise what stopped it, if anything did."""
    plan = plan_run(study)  # A mistake in the study file need not wait for a server.
    modules = [stage.module_name for stage in plan.stages]
    with _server(meanwhile=["mimac.orchestration.flow", *modules]) as lasting:
        from prefect import flow

        from mimac.orchestration.flow import Ending, run_as_tasks

        endings: list[Ending] = []

        @flow(name="mimac-run", persist_result=False)
        def mimac_run() -> Any:
            """A study started with `mimac run`."""
            options = {
                "workers": workers,
                "cluster": cluster,
                "listener": listener,
                "show": lasting,
            }
            endings.append(run_as_tasks(lambda: plan, out, **options))  # type: ignore[arg-type]
            return endings[0].state

        with _quiet_prefect():
            state = mimac_run.with_options(flow_run_name=lambda: plan.study.title)(
                return_state=True
            )
    if endings and endings[0].results is not None:
        return endings[0].results
    if endings and endings[0].error is not None:
        raise endings[0].error
    raise RunError(f"Prefect ended the run as {state.name}: try again, or use --no-prefect.")


@contextlib.contextmanager
def _server(meanwhile: list[str]) -> Iterator[bool]:
    """Point Prefect at a server, and say whether that server outlasts the run.

    The modules named are imported while a temporary server starts.
    """
    from prefect import settings

    if url := settings.get_current_settings().api.url:
        _require_reachable(url)
        yield True
        return
    with temporary_server() as server:
        for module in meanwhile:
            import_module(module)
        updates: dict[Any, Any] = {
            settings.PREFECT_API_URL: server.api_url(),
            settings.PREFECT_API_AUTH_STRING: server.password,
            settings.PREFECT_API_REQUEST_TIMEOUT: 300,
        }
        with settings.temporary_settings(updates), _without_proxy():
            try:
                yield False
            finally:
                with _quiet_prefect():
                    _finish_sending()


def _require_reachable(url: str) -> None:
    from prefect import get_client

    try:
        with get_client(sync_client=True) as client:
            client.read_flow_runs(limit=1)
    except Exception as error:
        raise RunError(
            f"The Prefect server at {without_secrets(url)} did not let this run in: "
            "check PREFECT_API_URL and its password, or use --no-prefect."
        ) from error


def _finish_sending() -> None:
    """Prefect sends logs and events in the background, and would complain of a server gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.utilities.asyncutils import run_coro_as_sync

    async def drain() -> None:
        for worker in (APILogWorker, EventsWorker):
            await worker.drain_all(timeout=30)  # type: ignore[misc]

    run_coro_as_sync(drain())


@contextlib.contextmanager
def _without_proxy() -> Iterator[None]:
    """An office's web proxy cannot reach this machine's loopback."""
    usual = os.environ.get("no_proxy")
    listed = usual or os.environ.get("NO_PROXY")
    os.environ["no_proxy"] = f"{listed},127.0.0.1" if listed else "127.0.0.1"
    try:
        yield
    finally:
        os.environ.pop("no_proxy")
        os.environ.update({} if usual is None else {"no_proxy": usual})


@contextlib.contextmanager
def _quiet_prefect() -> Iterator[None]:
    """The terminal has mimac's own lines. Prefect's still go to its server."""
    from prefect.logging.handlers import PrefectConsoleHandler

    loggers = (logging.root, logging.getLogger("prefect"))
    handlers = [h for x in loggers for h in x.handlers if isinstance(h, PrefectConsoleHandler)]
    parts: list[Any] = [*handlers, logging.getLogger("prefect._internal")]
    levels = {part: part.level for part in parts}
    for part in levels:
        part.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for part, level in levels.items():
            part.setLevel(level)
