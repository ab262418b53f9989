"""Data in parts that stay on the workers of a stage's runner."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from mimac.cluster.runner import Runner

T = TypeVar("T")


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
