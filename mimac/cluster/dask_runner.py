"""The runner that a study uses: in this process for small jobs, and on Dask for the rest."""

from __future__ import annotations

import contextlib
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar

from mimac.cluster.runner import ClusterListener, Runner
from mimac.core.failure import is_temporary
from mimac.study.cluster import Cluster

if TYPE_CHECKING:
    from mimac.cluster.session import Session

T = TypeVar("T")

# Starting workers and loading their kernels costs about half of this.
MIN_SECONDS_FOR_CLUSTER = 15.0
DEFAULT_REMOTE_WORKERS = 10
_PENDING_CALLS_PER_THREAD = 4


def worker_count(cluster: Cluster | None) -> int:
    """How many workers a run may have."""
    if cluster is not None and cluster.workers is not None:
        return cluster.workers
    if cluster is not None and cluster.kind != "local":
        return max(DEFAULT_REMOTE_WORKERS, cluster.min_workers)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class DaskRunner(Runner):
    """Starts the requested cluster when it is first needed, or a local one for a long job."""

    def __init__(self, cluster: Cluster | None, listener: ClusterListener, out: str) -> None:
        self._requested, self._listener, self._out = cluster, listener, out
        self._session: Session | None = None
        self.used: dict[str, Any] | None = None
        """The kind and size of the cluster, once one has been started."""

    def threads(self) -> int:
        session = self._active_session()
        return 1 if session is None else session.threads

    def expect_work(self, seconds: float) -> None:
        if self._requested or (seconds >= MIN_SECONDS_FOR_CLUSTER and worker_count(None) > 1):
            self._start()

    def share(self, value: Any) -> Any:
        session = self._active_session()
        return value if session is None else session.share(value)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        session = self._active_session()
        return function(*arguments) if session is None else session.submit(function, arguments)

    def gather(self, handles: Sequence[Any]) -> list[Any]:
        return list(handles) if self._session is None else self._session.gather(handles)

    def map(
        self, function: Callable[..., T], items: Sequence[Any], *shared: Any, label: str = ""
    ) -> Iterator[T]:
        session = self._active_session()
        if session is None:
            yield from super().map(function, items, *shared, label=label)
            return
        common = [session.share(value) for value in shared]
        calls = (session.submit(function, (item, *common)) for item in items)
        running = deque(islice(calls, _PENDING_CALLS_PER_THREAD * session.threads))
        for done in range(1, len(items) + 1):
            (result,) = session.gather([running.popleft()])
            running.extend(islice(calls, 1))
            self.progress(label, done, len(items))
            yield result

    def progress(self, label: str, done: int, total: int) -> None:
        self._listener.progress(label, done, total)

    @contextlib.contextmanager
    def recovering(self) -> Iterator[None]:
        """Close the cluster after a temporary failure, so that a retry starts a new one."""
        try:
            yield
        except Exception as error:
            if is_temporary(error):
                self.close()
            raise

    def close(self) -> None:
        """Stop the workers, or disconnect from an existing scheduler."""
        session, self._session = self._session, None
        if session is not None:
            session.close()

    def _active_session(self) -> Session | None:
        return self._start() if self._requested else self._session

    def _start(self) -> Session:
        if self._session is None:
            from mimac.cluster.session import Session

            cluster = self._requested or Cluster()
            self._session = Session(cluster, worker_count(cluster), self._out, self._listener)
            self.used = {"kind": cluster.kind, "workers": self._session.workers}
        return self._session
