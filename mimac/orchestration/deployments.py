"""Register the deployments on a Prefect server, or serve them on this machine."""

import argparse
import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from mimac.core.files import locate

_PREFECT = [sys.executable, "-m", "prefect"]
_HOST = "127.0.0.1"
_GRACE_SECONDS = 60


def build_parser(description: str | None) -> argparse.ArgumentParser:
    """The options that say what is deployed."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("study", help="the study file's path or URL")
    parser.add_argument("--out", required=True, help="holds one folder for each deployment")
    parser.add_argument("--schedule", default="0 2 * * *", help="the refresh's cron line, in UTC")
    parser.add_argument("--pool", default="mimac", help="the work pool's name")
    return parser


def register(options: argparse.Namespace, root: Path, environment: Mapping[str, str]) -> None:
    """Create or update the pool, and every deployment in `deploy/prefect.yaml` under `root`."""
    variables = {
        "MIMAC_STUDY": locate(options.study),
        "MIMAC_OUT": locate(options.out),
        "MIMAC_SCHEDULE": options.schedule,
        "MIMAC_POOL": options.pool,
    }
    for arguments in (
        ["work-pool", "create", options.pool, "--type", "process", "--overwrite"],
        ["deploy", "--all", "--prefect-file", "deploy/prefect.yaml"],
    ):
        done = subprocess.run(
            [*_PREFECT, "--no-prompt", *arguments],
            cwd=root,
            env={**environment, **variables},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        if done.returncode:
            sys.exit(f"`prefect {arguments[0]}` failed:\n{done.stdout}")


def serve(options: argparse.Namespace, root: Path) -> None:
    """Run a server, the deployments and a worker, until interrupted or until either ends."""
    if _is_listening(options.port):
        sys.exit(f"Port {options.port} is in use: choose another with --port.")
    address = f"http://{_HOST}:{options.port}"
    environment = {**os.environ, "PREFECT_API_URL": f"{address}/api"}
    environment.setdefault("PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT", "false")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    start = ["server", "start", "--host", _HOST, "--port", str(options.port)]
    with contextlib.suppress(KeyboardInterrupt), _running(start, root, environment) as server:
        while not _is_listening(options.port):
            if server.poll() is not None:
                sys.exit("The Prefect server did not start.")
            time.sleep(0.5)
        register(options, root, environment)
        with _running(["worker", "start", "--pool", options.pool], root, environment) as worker:
            print(f"mimac's deployments are at {address}/deployments", flush=True)
            while server.poll() is None and worker.poll() is None:
                time.sleep(1)
            sys.exit("The Prefect server or its worker has ended.")


@contextlib.contextmanager
def _running(
    arguments: list[str], root: Path, environment: Mapping[str, str]
) -> Iterator[subprocess.Popen[bytes]]:
    # In a session of its own, so that the worker can be stopped before its server.
    process = subprocess.Popen(
        [*_PREFECT, *arguments], cwd=root, env=environment, start_new_session=True
    )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
            process.terminate()
            process.wait(_GRACE_SECONDS)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0
