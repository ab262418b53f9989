"""A Prefect server for one run: on loopback, behind a password, and ending with its parent.

Prefect's own temporary server outlives a killed run, and shares one database with other runs.
"""

import contextlib
import gc
import os
import secrets
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mimac.core.cache_folder import machine_cache
from mimac.core.failure import RunError
from mimac.orchestration import prefect_internals


@dataclass
class TemporaryServer:
    """A server that has been started, and may not be ready yet."""

    process: subprocess.Popen[str]
    password: str
    log: Path

    def api_url(self) -> str:
        """Wait until it is ready, however slow the machine, and return its address."""
        assert self.process.stdout is not None
        for line in self.process.stdout:
            if line.startswith("http://"):
                return line.strip()
        reason = self.log.read_text().strip().rpartition("\n")[2]
        raise RunError(f"Prefect's temporary server did not start ({reason}): try --no-prefect.")


@contextlib.contextmanager
def temporary_server() -> Iterator[TemporaryServer]:
    """Start a server without waiting for it, and end it on leaving."""
    with tempfile.TemporaryDirectory(prefix="mimac-prefect-", ignore_cleanup_errors=True) as home:
        password = f"mimac:{secrets.token_hex(16)}"
        inherited = {name: value for name, value in os.environ.items() if name[:8] != "PREFECT_"}
        settings = {
            "PREFECT_HOME": home,
            "PREFECT_SERVER_API_AUTH_STRING": password,
            "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
            "PREFECT_SERVER_UI_ENABLED": "false",
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
            "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
            "PREFECT_SERVER_DATABASE_TIMEOUT": "120",
            "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{home}/prefect.db",
        }
        log = Path(home, "server.log")
        with log.open("w") as errors:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                env=inherited | settings,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                start_new_session=True,  # Ctrl-C is for the run, which still has to report it.
            )
        with process:
            try:
                yield TemporaryServer(process, password, log)
            finally:
                process.kill()


def _exit_with_parent() -> None:
    sys.stdin.read()
    shutil.rmtree(os.environ["PREFECT_HOME"], ignore_errors=True)
    os._exit(0)


def _create_database() -> None:
    """Copy a cached empty database. Creating one would double the start-up time."""
    import prefect

    database = Path(os.environ["PREFECT_HOME"], "prefect.db")
    empty = machine_cache() / f"prefect-{prefect.__version__}.db"
    if empty.exists():
        shutil.copyfile(empty, database)
        return
    prefect_internals.create_tables()
    partial = empty.with_suffix(f".{uuid.uuid4().hex}")
    with contextlib.closing(sqlite3.connect(database)) as connection:
        connection.execute("VACUUM INTO ?", [str(partial)])
    partial.replace(empty)


def _serve() -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    gc.disable()  # Garbage collection would take a quarter of the start-up time.
    import uvicorn

    listener = socket.create_server(("127.0.0.1", 0))

    class AnnouncingServer(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            if self.started:
                print(f"http://127.0.0.1:{listener.getsockname()[1]}/api", flush=True)

    _create_database()
    app = prefect_internals.server_app()
    gc.freeze()
    gc.enable()
    AnnouncingServer(uvicorn.Config(app, log_level="error", lifespan="on")).run([listener])


if __name__ == "__main__":
    _serve()
