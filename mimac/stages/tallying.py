"""The cohort partitions as a source of episodes for tallies."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from mimac.estimation.source import Selection, require_dates
from mimac.estimation.tally import tally_shape
from mimac.stages.headers import cost_of, require_histories
from mimac.stages.partitions import Part, Partitions
from mimac.stages.runner import Runner
from mimac.stages.stage import Context

T = TypeVar("T")

EPISODES_A_SECOND = 8_000_000
_BYTES_A_PASS = 3e8


@dataclass(frozen=True)
class Partitioned:
    """Maps over the partitions with a stage's runner."""

    partitions: Partitions
    runner: Runner
    label: str

    @classmethod
    def of(cls, context: Context, key: str, label: str) -> Partitioned:
        """The run's histories, for the section `key`, which needs exact dates."""
        require_histories(context.study, key)
        partitions = context.upstream["histories"].product
        require_dates(partitions.panel, key)
        return cls(partitions, context.runner, label)

    @property
    def persons(self) -> int:
        """How many there are in all partitions."""
        return self.partitions.persons

    def map(self, function: Callable[..., T], selection: Selection, *shared: Any) -> Iterator[T]:
        """`function(episodes, *shared)` for each partition, in order."""
        labels = {name: self.partitions.labels(name) for name in selection.grid.by}
        tally_shape(selection.grid, labels, len(self.partitions.states(selection.variable)))
        self.runner.spread(self.partitions.rows / EPISODES_A_SECOND)
        parts = self.partitions.parts
        return self.runner.map(_on_part, parts, function, selection, *shared, label=self.label)


def tally_cost(context: Context, *, passes: int) -> tuple[float, float]:
    """Seconds on one core and peak bytes for that many passes over the histories."""
    return passes * cost_of(context, EPISODES_A_SECOND, 0)[0], _BYTES_A_PASS


def _on_part(part: Part, function: Callable[..., T], selection: Selection, *shared: Any) -> T:
    return function(selection.load(part.load), *shared)
