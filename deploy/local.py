"""Serve a study on this machine: a Prefect server, the deployments and a worker, until Ctrl-C."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping

from deploy.register import NO_REPORTING, PREFECT, ROOT, build_parser, register

HOST = "127.0.0.1"
_GRACE_SECONDS = 60


@contextlib.contextmanager
def _running(arguments: list[str], environment: Mapping[str, str]) -> Iterator[subprocess.Popen]:
    # In a session of its own, so that the worker can be stopped before its server.
    process = subprocess.Popen(
        [*PREFECT, *arguments], cwd=ROOT, env=environment, start_new_session=True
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


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def main() -> None:
    """Run until interrupted, or until the server or the worker ends."""
    parser = build_parser(__doc__)
    parser.add_argument("--port", type=int, default=4200, help="the dashboard's port")
    options = parser.parse_args()
    if _listening(options.port):
        sys.exit(f"Port {options.port} is in use: choose another with --port.")
    address = f"http://{HOST}:{options.port}"
    environment = {**NO_REPORTING, **os.environ, "PREFECT_API_URL": f"{address}/api"}
    environment.setdefault("PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT", "false")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    serve = ["server", "start", "--host", HOST, "--port", str(options.port)]
    with contextlib.suppress(KeyboardInterrupt), _running(serve, environment) as server:
        while not _listening(options.port):
            if server.poll() is not None:
                sys.exit("The Prefect server did not start.")
            time.sleep(0.5)
        register(options, environment)
        with _running(["worker", "start", "--pool", options.pool], environment) as worker:
            print(f"mimac's deployments are at {address}/deployments", flush=True)
            while server.poll() is None and worker.poll() is None:
                time.sleep(1)
            sys.exit("The Prefect server or its worker has ended.")


if __name__ == "__main__":
    main()
