"""The cohort partitions as the estimators read them, and what their stages share."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from mimac.estimators.source import load_for, require_layout
from mimac.stages.headers import require_histories
from mimac.stages.on_workers import OnWorkers
from mimac.stages.partitions import Part, Partitions
from mimac.stages.stage import Context
from mimac.study.estimators import Estimator

T = TypeVar("T")

EPISODES_A_SECOND = 1_000_000


class RunEpisodes:
    """The run's histories, loaded a partition at a time as the section `key` needs them."""

    def __init__(
        self, context: Context, key: str, label: str, *, speed: float = EPISODES_A_SECOND
    ) -> None:
        self.section: Estimator = getattr(context.study, key)
        self.partitions: Partitions = context.upstream["histories"].product
        self.parts = OnWorkers(self.partitions.parts, context.runner, label)
        self.states = self.partitions.states(self.section.variable)
        self.persons = self.partitions.persons
        context.runner.spread(self.partitions.rows / speed)

    def labels(self, attribute: str) -> tuple[str, ...]:
        """One attribute's categories."""
        return self.partitions.labels(attribute)

    def map(self, function: Callable[..., T], *arguments: Any) -> Iterator[T]:
        """`function(episodes, *arguments)` for each partition, in order."""
        return self.parts.map(_on_part, self.section, function, *arguments)

    def keep(self, function: Callable[..., Any], *arguments: Any) -> OnWorkers:
        """The same results, left on the workers."""
        return self.parts.keep(_on_part, self.section, function, *arguments)


def _on_part(part: Part, section: Estimator, function: Callable[..., T], *arguments: Any) -> T:
    return function(load_for(part.load, section), *arguments)


def check_histories(context: Context, key: str, what: str) -> list[str]:
    """Refuse the section `key` without histories of the right kind, and say what it will make."""
    histories, section = require_histories(context.study, key), getattr(context.study, key)
    require_layout(section, panel=histories.layout == "panel", key=key)
    return [described(section, what)]


def described(section: Estimator, what: str) -> str:
    """A sentence on what a section makes."""
    return f"{what} by {', '.join(section.by)}." if section.by else f"{what}."
