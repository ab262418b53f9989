"""A run's time on a Dask cluster: send calls, wait for them, and never hang."""

from __future__ import annotations

import asyncio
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

from mimac.cluster import serialization
from mimac.cluster.kinds import connect, job_folder
from mimac.cluster.listener import ClusterListener
from mimac.core import files
from mimac.core.failure import RunError, without_secrets
from mimac.store.manifest import WORK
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
_LOOK_EVERY_SECONDS = 1.0


class Session:
    """Holds a cluster from when its first worker arrives until `close`."""

    def __init__(self, section: Cluster, most: int, out: str, listener: ClusterListener) -> None:
        self._section, self._out, self._listener = section, out, listener
        # Local workers share this installation, so there is no other build to meet.
        self._build = None if section.kind == "local" else serialization.BUILD
        self._addresses: list[str] = []
        self._looked = -_LOOK_EVERY_SECONDS
        self._shared: set[Any] = set()
        self._queues: dict[str, deque[weakref.ref[Future]]] = defaultdict(deque)
        self._placed: Counter[str] = Counter()
        with contextlib.ExitStack() as stack:
            stack.enter_context(_quiet_dask())
            self._client = stack.enter_context(connect(section, most, out, listener.shows_links))
            self._await_workers((section.kind == "scheduler" and section.workers) or 1)
            if self._build is not None:
                self._vet()
            # A worker that mimac starts has one thread, but an existing cluster's may have more.
            self.threads = max(sum(self._client.nthreads().values()), most)
            self._stack = stack.pop_all()
        self.workers = len(self._addresses) if section.kind == "scheduler" else most
        listener.cluster_started(self.workers, self._dashboard() if listener.shows_links else None)

    def close(self) -> None:
        """End what was started. A cluster that is already gone is no fault."""
        with contextlib.suppress(OSError):
            self._stack.close()

    def share(self, value: Any) -> Future:
        """As a task rather than scattered data, which would die with its worker."""
        if isinstance(value, Future):
            return value
        handle = self.submit(serialization.same, (value,))
        self._shared.add(handle.key)
        return handle

    def submit(
        self, function: Callable[..., Any], arguments: Sequence[Any], worker: str | None = None
    ) -> Future:
        """Send one call, and give its handle."""
        packed, handles = serialization.pack(function, arguments)
        # Dask puts a call where its arguments are, which would pile all onto a shared value.
        if worker is None and all(handle.key in self._shared for handle in handles):
            worker = self._least_busy()
        name = getattr(function, "__name__", "call").strip("_<>")
        with warnings.catch_warnings(), self._translated():
            warnings.filterwarnings("ignore", "Sending large graph")
            future: Future = self._client.submit(
                serialization.call,
                self._build,
                packed,
                *handles,
                key=f"{name}-{uuid.uuid4().hex}",
                **({"workers": [worker], "allow_other_workers": True} if worker else {}),
            )
        if worker is not None and function is not serialization.same:
            self._queues[worker].append(weakref.ref(future))
            self._placed[worker] += 1
        return future

    def gather(self, handles: Sequence[Any]) -> list[Any]:
        """The values behind handles. One made before the cluster began is its own value."""
        futures = [handle for handle in handles if isinstance(handle, Future)]
        with self._translated():
            fetching = self._client.gather(futures, asynchronous=True)
            loop: Any = self._client.loop
            fetched = asyncio.run_coroutine_threadsafe(fetching, loop.asyncio_loop)
            while not concurrent.futures.wait([fetched], _LOOK_EVERY_SECONDS).done:
                self._await_workers(1)
                if self._placed.keys() - self._present():
                    self._client.run_on_scheduler(serialization.free_stranded)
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

    def _present(self) -> list[str]:
        if time.monotonic() - self._looked >= _LOOK_EVERY_SECONDS:
            with self._translated():
                if self._client.status != "running":
                    raise ConnectionError
                self._addresses = sorted(self._client.nthreads())
            self._looked = time.monotonic()
        return self._addresses

    def _least_busy(self) -> str | None:
        def load(address: str) -> tuple[int, int]:
            queue = self._queues[address]
            while queue and ((oldest := queue[0]()) is None or oldest.done()):
                queue.popleft()
            return len(queue), self._placed[address]

        return min(self._present(), key=load, default=None)

    def _await_workers(self, wanted: int) -> None:
        if len(self._present()) >= wanted:
            return
        wait, started = self._section.wait_seconds, time.monotonic()
        self._listener.note(f"Waiting up to {wait:g} s for workers")
        while len(self._present()) < wanted:
            if time.monotonic() - started > wait:
                raise RunError(self._absence(wanted))
            time.sleep(0.2)

    def _absence(self, wanted: int) -> str:
        came = len(self._addresses)
        who = f"Only {came} of {wanted} workers" if came else "No worker"
        look = {
            "local": "check this machine's free memory",
            "scheduler": "start workers on the scheduler",
            "kubernetes": "look at the worker pods' events",
        }.get(self._section.kind, f"look at the queue and at the logs in {job_folder(self._out)}")
        seconds = self._section.wait_seconds
        return f"{who} arrived within {seconds:g} s: {look}, or raise cluster.wait_seconds."

    def _vet(self) -> None:
        """Refuse a cluster with another mimac, or one that cannot reach the run's folder."""
        try:
            self._client.run_on_scheduler(pkgutil.resolve_name, _BUILD)
        except (ImportError, AttributeError):
            raise serialization.other_build(
                "The scheduler", "missing", serialization.BUILD
            ) from None
        builds = self._client.run(pkgutil.resolve_name, _BUILD, on_error="return")
        for address, build in builds.items():
            if build != serialization.BUILD and not isinstance(build, OSError):
                theirs = build if isinstance(build, str) else "missing"
                raise serialization.other_build(
                    f"The worker at {address}", theirs, serialization.BUILD
                )
        marker = f"{self._out}/{WORK}/reach-{uuid.uuid4().hex}"
        files.write_bytes(marker, b"")
        try:
            looks = [self.submit(files.exists, (marker,), address) for address in self._addresses]
            if not all(self.gather(looks)):
                raise RunError(
                    f"The workers cannot reach {without_secrets(self._out)}: "
                    "put the run's folder and its inputs on a shared disk or in an object store."
                )
        finally:
            files.remove(marker)

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        """Tell Dask's own faults in plain words."""
        try:
            yield
        except KilledWorker:
            raise RunError(
                "One piece of work ended every worker that took it, most likely for want of "
                "memory: raise cluster.memory, or lower simulation.shard_size."
            ) from None
        except RunError:
            raise
        except Exception as error:
            lost = isinstance(error, OSError | concurrent.futures.CancelledError)
            if lost or self._client.status != "running":
                raise RunError("The connection to the cluster was lost.", passing=True) from error
            raise


@contextlib.contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask logs tracebacks even on a clean shutdown. What matters is raised instead."""
    loggers = [logging.getLogger(name) for name in _NOISY_LOGGERS]
    loggers += [
        logging.getLogger(name)
        for name in list(logging.root.manager.loggerDict)
        if name.partition(".")[0] in _NOISY_LOGGERS and logging.getLogger(name).level
    ]
    levels = {logger: logger.level for logger in loggers}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with dask.config.set(_SETTINGS):
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
