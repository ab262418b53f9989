"""A run's connection to a Dask cluster: submit calls and wait for them, without ever hanging."""

from __future__ import annotations

import concurrent.futures
import contextlib
import logging
import pkgutil
import re
import time
import uuid
import warnings
import weakref
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import dask
from distributed import Future, KilledWorker

from mimac.cluster import dask_internals, serialization
from mimac.cluster.connect import connect, job_folder
from mimac.cluster.runner import ClusterListener
from mimac.core import files
from mimac.core.failure import RunError, redact_text
from mimac.store.manifest import WORK_FOLDER
from mimac.study.cluster import Cluster

_SETTINGS = {
    "distributed.scheduler.allowed-failures": 5,
    # It would drop workers' copies of shared values between one year and the next.
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
    "distributed.comm.timeouts.connect": "120s",
    "distributed.comm.timeouts.tcp": "120s",
}
_NOISY_LOGGERS = ("distributed", "dask_jobqueue", "tornado", "bokeh", "asyncio")
_BUILD = f"{serialization.__name__}:BUILD"
_POLL_SECONDS = 1.0


class Session:
    """Holds a cluster from when its first worker arrives until `close`."""

    def __init__(
        self, section: Cluster, max_workers: int, out: str, listener: ClusterListener
    ) -> None:
        self._section, self._out, self._listener = section, out, listener
        # Local workers share this installation, so their build needs no check.
        self._build = None if section.kind == "local" else serialization.BUILD
        self._addresses: list[str] = []
        self._last_poll = -_POLL_SECONDS
        self._shared: set[Any] = set()
        self._queues: dict[str, deque[weakref.ref[Future]]] = defaultdict(deque)
        self._submitted: Counter[str] = Counter()
        with contextlib.ExitStack() as stack:
            stack.enter_context(_quiet_dask())
            self._client = stack.enter_context(
                connect(section, max_workers, out, listener.shows_links)
            )
            self._await_workers((section.kind == "scheduler" and section.workers) or 1)
            if self._build is not None:
                self._check_cluster()
            # A worker that mimac starts has one thread, but an existing cluster's may have more.
            self.threads = max(sum(self._client.nthreads().values()), max_workers)
            self._stack = stack.pop_all()
        self.workers = len(self._addresses) if section.kind == "scheduler" else max_workers
        listener.cluster_started(self.workers, self._dashboard() if listener.shows_links else None)

    def close(self) -> None:
        """End what was started. A cluster that is already gone is not an error."""
        with contextlib.suppress(OSError):
            self._stack.close()

    def share(self, value: Any) -> Future:
        """Share a value as a task, since scattered data would be lost with its worker."""
        if isinstance(value, Future):
            return value
        handle = self.submit(serialization.identity, (value,))
        self._shared.add(handle.key)
        return handle

    def submit(
        self, function: Callable[..., Any], arguments: Sequence[Any], worker: str | None = None
    ) -> Future:
        """Submit one call, and return its handle."""
        packed, handles = serialization.pack(function, arguments)
        # Dask runs a call where its arguments are, so a shared value would draw all to one worker.
        if worker is None and all(handle.key in self._shared for handle in handles):
            worker = self._least_busy()
        name = getattr(function, "__name__", "call").strip("_<>")
        with warnings.catch_warnings(), self._plain_errors():
            warnings.filterwarnings("ignore", "Sending large graph")
            future: Future = self._client.submit(
                serialization.call,
                self._build,
                packed,
                *handles,
                key=f"{name}-{uuid.uuid4().hex}",
                **({"workers": [worker], "allow_other_workers": True} if worker else {}),
            )
        if worker is not None and function is not serialization.identity:
            self._queues[worker].append(weakref.ref(future))
            self._submitted[worker] += 1
        return future

    def gather(self, handles: Sequence[Any]) -> list[Any]:
        """The values behind handles. A handle from before the cluster started is the value."""
        futures = [handle for handle in handles if isinstance(handle, Future)]
        with self._plain_errors():
            fetched = dask_internals.start_gather(self._client, futures)
            while not concurrent.futures.wait([fetched], _POLL_SECONDS).done:
                self._await_workers(1)
                if self._submitted.keys() - self._live_workers():
                    self._client.run_on_scheduler(dask_internals.reschedule_unrunnable)
            outcomes = deque(fetched.result())
        for outcome in outcomes:
            if outcome.error is not None:
                raise outcome.error
        return [outcomes.popleft().value if isinstance(h, Future) else h for h in handles]

    def _dashboard(self) -> str | None:
        link = self._client.dashboard_link
        if self._section.kind in ("scheduler", "kubernetes"):
            return link or None
        # Dask names the scheduler's host, but a dashboard started here is on loopback.
        return re.sub(r"(?<=://)[^/]*(?=:\d+/status$)", "127.0.0.1", link)

    def _live_workers(self) -> list[str]:
        if time.monotonic() - self._last_poll >= _POLL_SECONDS:
            with self._plain_errors():
                if not dask_internals.is_connected(self._client):
                    raise ConnectionError
                self._addresses = sorted(self._client.nthreads())
            self._last_poll = time.monotonic()
        return self._addresses

    def _least_busy(self) -> str | None:
        def load(address: str) -> tuple[int, int]:
            queue = self._queues[address]
            while queue and ((oldest := queue[0]()) is None or oldest.done()):
                queue.popleft()
            return len(queue), self._submitted[address]

        return min(self._live_workers(), key=load, default=None)

    def _await_workers(self, wanted: int) -> None:
        if len(self._live_workers()) >= wanted:
            return
        wait, started = self._section.wait_seconds, time.monotonic()
        self._listener.note(f"Waiting up to {wait:g} s for workers")
        while len(self._live_workers()) < wanted:
            if time.monotonic() - started > wait:
                raise RunError(self._no_workers_message(wanted))
            time.sleep(0.2)

    def _no_workers_message(self, wanted: int) -> str:
        arrived = len(self._addresses)
        who = f"Only {arrived} of {wanted} workers" if arrived else "No worker"
        advice = {
            "local": "check this machine's free memory",
            "scheduler": "start workers on the scheduler",
            "kubernetes": "look at the worker pods' events",
        }.get(self._section.kind, f"look at the queue and at the logs in {job_folder(self._out)}")
        seconds = self._section.wait_seconds
        return f"{who} arrived within {seconds:g} s: {advice}, or raise cluster.wait_seconds."

    def _check_cluster(self) -> None:
        """Refuse a cluster with another mimac, or one that cannot reach the run's folder."""
        try:
            self._client.run_on_scheduler(pkgutil.resolve_name, _BUILD)
        except (ImportError, AttributeError):
            raise serialization.build_mismatch("The scheduler", "missing") from None
        builds = self._client.run(pkgutil.resolve_name, _BUILD, on_error="return")
        for address, build in builds.items():
            if build != serialization.BUILD and not isinstance(build, OSError):
                other_build = build if isinstance(build, str) else "missing"
                raise serialization.build_mismatch(f"The worker at {address}", other_build)
        marker = f"{self._out}/{WORK_FOLDER}/reach-{uuid.uuid4().hex}"
        files.write_bytes(marker, b"")
        try:
            checks = [self.submit(files.exists, (marker,), address) for address in self._addresses]
            if not all(self.gather(checks)):
                raise RunError(
                    f"The workers cannot reach {redact_text(self._out)}: "
                    "put the run's folder and its inputs on a shared disk or in an object store."
                )
        finally:
            files.remove(marker)

    @contextlib.contextmanager
    def _plain_errors(self) -> Iterator[None]:
        """Turn Dask's own errors into messages that say what to do."""
        try:
            yield
        except KilledWorker:
            raise RunError(
                "One task killed every worker that ran it, most likely for lack of "
                "memory: raise cluster.memory, or lower simulation.shard_size."
            ) from None
        except RunError:
            raise
        except Exception as error:
            lost = isinstance(error, OSError | concurrent.futures.CancelledError)
            if lost or not dask_internals.is_connected(self._client):
                raise RunError("The connection to the cluster was lost.", passing=True) from error
            raise


@contextlib.contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask logs tracebacks even on a clean shutdown. Real failures are raised instead."""
    loggers = [logging.getLogger(name) for name in _NOISY_LOGGERS]
    loggers += [
        logging.getLogger(name)
        for name in list(logging.root.manager.loggerDict)
        if name.partition(".")[0] in _NOISY_LOGGERS and logging.getLogger(name).level
    ]
    with dask.config.set(_SETTINGS), contextlib.ExitStack() as restore:
        for logger in loggers:
            restore.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield
