"""The interface through which a stage runs its tasks, and how their progress is reported."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

T = TypeVar("T")


class Runner:
    """Runs pure functions in this process. The Dask runner has the same methods.

    A handle stands for a value that stays where it was computed. Handles may be passed to `submit`
    and `map` as arguments, alone or in lists. A function may run twice, so it never changes
    its arguments and writes files only atomically.
    """

    def threads(self) -> int:
        """The most calls that may run at once."""
        return 1

    def expect_work(self, seconds: float) -> None:
        """Announce the coming work, in seconds on one core, so that small jobs start no cluster."""

    def share(self, value: Any) -> Any:
        """A handle to a value that many calls need. It survives the loss of a worker."""
        return value

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A handle to the result of one call."""
        return function(*arguments)

    def gather(self, handles: Sequence[Any]) -> list[Any]:
        """The values behind the handles."""
        return list(handles)

    def map(
        self, function: Callable[..., T], items: Sequence[Any], *shared: Any, label: str = ""
    ) -> Iterator[T]:
        """`function(item, *shared)` for each item, in order, with few results held at once."""
        for done, item in enumerate(items, start=1):
            yield function(item, *shared)
            self.progress(label, done, len(items))

    def progress(self, label: str, done: int, total: int) -> None:
        """Report how much of a long step is done."""


@dataclass(frozen=True)
class WorkerParts:
    """`core.parts.Parts` whose values may be handles. `label` names their progress bar."""

    values: Sequence[Any]
    runner: Runner
    label: str

    def map(self, function: Callable[..., T], *shared: Any) -> Iterator[T]:
        return self.runner.map(function, self.values, *shared, label=self.label)

    def keep(self, function: Callable[..., Any], *shared: Any) -> WorkerParts:
        common = [self.runner.share(value) for value in shared]
        return replace(self, values=[self.runner.submit(function, v, *common) for v in self.values])


class ClusterListener:
    """Receives a runner's progress. This base class ignores it."""

    shows_links = False
    """Whether the link to Dask's dashboard is shown. The dashboard takes a second to start."""

    def note(self, message: str) -> None:
        """Report something that belongs to no stage, such as a wait for workers."""

    def cluster_started(self, workers: int, dashboard: str | None) -> None:
        """Report that work now runs on a cluster."""

    def progress(self, label: str, done: int, total: int) -> None:
        """Report how much of a long step is done."""
