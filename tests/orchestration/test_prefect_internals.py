"""Each test fails if Prefect changes something undocumented that mimac uses."""

import asyncio
import subprocess
import sys

import httpx
import pytest

from mimac.orchestration import prefect_internals
from mimac.orchestration.temporary_server import temporary_server
from tests.orchestration.helpers import TIMEOUT_SECONDS, environment

pytestmark = pytest.mark.service

LOG_QUIETLY = """
import logging
from prefect import flow
from mimac.orchestration.local_run import _quiet_prefect

def log(message):
    for name in list(logging.root.manager.loggerDict):
        if name.partition(".")[0] == "prefect" and not name.endswith(("_runs", "extra", "workers")):
            logging.getLogger(name).error(message)

with _quiet_prefect():
    log("hidden")
log("shown")
"""


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    """A client of a temporary server, whose database is not from the cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TMPDIR", str(tmp_path_factory.mktemp("cache")))
        with temporary_server() as server:
            auth = tuple(server.password.split(":"))
            with httpx.Client(
                base_url=server.api_url(), auth=auth, timeout=TIMEOUT_SECONDS
            ) as client:
                client.password = server.password
                yield client


def test_the_server_has_its_tables_and_needs_its_password(api):
    assert api.post("flow_runs/filter").raise_for_status().json() == []
    assert api.post("flow_runs/filter", auth=None).status_code == 401


def test_events_are_sent_before_the_flush_returns_even_inside_an_event_loop(api):
    from prefect import settings
    from prefect.events import emit_event
    from prefect.events.worker import EventsWorker

    async def emit_and_flush():
        assert emit_event("tested", {"prefect.resource.id": "mimac"})
        worker = EventsWorker.instance()
        prefect_internals.flush_events()
        return worker

    server = {
        settings.PREFECT_API_URL: str(api.base_url).rstrip("/"),
        settings.PREFECT_API_AUTH_STRING: api.password,
    }
    with settings.temporary_settings(server):
        worker = asyncio.run(emit_and_flush())
    assert worker._done_event.is_set()


def test_prefect_writes_to_the_terminal_only_through_the_known_handlers(tmp_path):
    options = {"env": environment(PREFECT_HOME=tmp_path), "capture_output": True, "text": True}
    done = subprocess.run([sys.executable, "-c", LOG_QUIETLY], check=True, **options)
    assert "shown" in done.stderr
    assert "hidden" not in done.stderr
