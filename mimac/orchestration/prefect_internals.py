"""Every use of Prefect that goes beyond the API it documents for writing and running flows.

`tests/orchestration/test_prefect_internals.py` fails when a release changes one of them.
Imports are inside the functions, because the server's modules take seconds to load.
"""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from typing import Any


def create_tables() -> None:
    """Create the server's tables in the configured database."""
    from prefect.server.database import provide_database_interface

    asyncio.run(provide_database_interface().create_db())


def server_app() -> Any:
    """The API alone, as an ASGI app. `prefect server start` is slower, and outlives its parent."""
    from prefect.server.api.server import create_app

    return create_app(ephemeral=True)


def flush_events() -> None:
    """Wait for the events that Prefect sends in the background, before their server stops."""
    from prefect.events.worker import EventsWorker

    # In a thread that has an event loop, as a notebook's does, `drain_all` would not wait.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(EventsWorker.drain_all, timeout=30).result()


def console_handlers() -> list[logging.Handler]:
    """The handlers through which Prefect writes to the terminal."""
    from prefect.logging.handlers import PrefectConsoleHandler

    handlers = [*logging.root.handlers, *logging.getLogger("prefect").handlers]
    consoles = [handler for handler in handlers if isinstance(handler, PrefectConsoleHandler)]
    return [*consoles, *logging.getLogger("prefect._internal").handlers]
