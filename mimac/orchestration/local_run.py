"""One flow run from this process, on the user's Prefect server or on a temporary one."""

from __future__ import annotations

import contextlib
import logging
import os
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from mimac.core.failure import RunError, redact_text
from mimac.orchestration import prefect_internals
from mimac.orchestration.temporary_server import temporary_server
from mimac.pipeline.plan import plan_run
from mimac.store.results import Results
from mimac.study.load import StudyLike


def run_under_prefect(study: StudyLike, out: str | os.PathLike[str], **options: Any) -> Results:
    """Run a study as a flow, with the options of `run_as_tasks`, and raise whatever stopped it."""
    plan = plan_run(study)  # A mistake in the study file need not wait for a server.
    modules = [stage.module_name for stage in plan.stages]
    with _server(preload=["mimac.orchestration.flow", *modules]) as has_dashboard:
        from prefect import flow

        from mimac.orchestration.flow import FlowOutcome, run_as_tasks

        outcomes: list[FlowOutcome] = []

        @flow(name="mimac-run", flow_run_name=lambda: plan.study.title, persist_result=False)
        def mimac_run() -> Any:
            """A study started with `mimac run`."""
            outcomes.append(run_as_tasks(lambda: plan, out, show=has_dashboard, **options))
            return outcomes[0].state

        with _quiet_prefect():
            state = mimac_run(return_state=True)
    if outcomes and outcomes[0].results is not None:
        return outcomes[0].results
    if outcomes and outcomes[0].error is not None:
        raise outcomes[0].error
    raise RunError(f"Prefect ended the run as {state.name}: try again, or use --no-prefect.")


@contextlib.contextmanager
def _server(preload: list[str]) -> Iterator[bool]:
    """Point Prefect at a server, and yield whether it is the user's own, with a dashboard.

    The modules in `preload` are imported while a temporary server starts.
    """
    from prefect import settings

    if url := settings.get_current_settings().api.url:
        _require_reachable(url)
        yield True
        return
    with temporary_server() as server:
        for module in preload:
            import_module(module)
        updates: dict[Any, Any] = {
            settings.PREFECT_API_URL: server.api_url(),
            settings.PREFECT_API_AUTH_STRING: server.password,
            settings.PREFECT_API_REQUEST_TIMEOUT: 300,
            settings.PREFECT_LOGGING_TO_API_ENABLED: False,  # Nobody could read the logs there.
        }
        with settings.temporary_settings(updates), _without_proxy():
            try:
                yield False
            finally:
                with _quiet_prefect():
                    prefect_internals.flush_events()


def _require_reachable(url: str) -> None:
    from prefect import get_client

    try:
        with get_client(sync_client=True) as client:
            client.read_flow_runs(limit=1)
    except Exception as error:
        raise RunError(
            f"The Prefect server at {redact_text(url)} did not accept the connection: "
            "check PREFECT_API_URL and its password, or use --no-prefect."
        ) from error


@contextlib.contextmanager
def _without_proxy() -> Iterator[None]:
    """An office's web proxy cannot reach this machine's loopback."""
    before = os.environ.get("no_proxy")
    listed = before or os.environ.get("NO_PROXY")
    os.environ["no_proxy"] = f"{listed},127.0.0.1" if listed else "127.0.0.1"
    try:
        yield
    finally:
        os.environ.pop("no_proxy")
        os.environ.update({} if before is None else {"no_proxy": before})


@contextlib.contextmanager
def _quiet_prefect() -> Iterator[None]:
    """Keep Prefect's logs off the terminal, which shows mimac's. They still go to its server."""
    with contextlib.ExitStack() as restore:
        for handler in prefect_internals.console_handlers():
            restore.callback(handler.setLevel, handler.level)
            handler.setLevel(logging.CRITICAL)
        yield
