"""The cohort partitions as the estimators read them, and what their stages share."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from mimac.core import files
from mimac.core.errors import InputError
from mimac.estimators.source import load_for, require_layout
from mimac.histories.layouts import open_histories
from mimac.stages.partitions import Part, Partitions
from mimac.stages.runner import Runner
from mimac.stages.stage import Context
from mimac.study.estimators import Estimator

T = TypeVar("T")

EPISODES_A_SECOND = 1_000_000


@dataclass(frozen=True)
class Spread:
    """Pieces, or handles to them, that a stage's runner works on."""

    pieces: Sequence[Any]
    runner: Runner
    label: str

    def map(self, function: Callable[..., T], *arguments: Any) -> Iterator[T]:
        """`function(piece, *arguments)` for each piece, in order."""
        return self.runner.map(function, self.pieces, *arguments, label=self.label)


class Histories:
    """The run's histories, loaded a partition at a time as the section `key` needs them."""

    def __init__(
        self, context: Context, key: str, label: str, *, speed: float = EPISODES_A_SECOND
    ) -> None:
        self.section: Estimator = getattr(context.study, key)
        self.partitions: Partitions = context.upstream["histories"].product
        self.parts = Spread(self.partitions.parts, context.runner, label)
        self.states, self.persons = (
            self.partitions.states(self.section.variable),
            self.partitions.persons,
        )
        context.runner.spread(self.partitions.rows / speed)

    def labels(self, attribute: str) -> tuple[str, ...]:
        """One attribute's categories."""
        return self.partitions.labels(attribute)

    def map(self, function: Callable[..., T], *arguments: Any) -> Iterator[T]:
        """`function(episodes, *arguments)` for each partition, in order."""
        return self.parts.map(_on_part, self.section, function, *arguments)

    def keep(self, function: Callable[..., Any], *arguments: Any) -> Spread:
        """The same results, left on the workers."""
        runner, shared = self.parts.runner, (self.section, function, *arguments)
        handles = [runner.submit(_on_part, part, *shared) for part in self.parts.pieces]
        return Spread(handles, runner, self.parts.label)


def _on_part(part: Part, section: Estimator, function: Callable[..., T], *arguments: Any) -> T:
    return function(load_for(part.load, section), *arguments)


def check_histories(context: Context, key: str, what: str) -> list[str]:
    """Refuse the section `key` without histories of the right kind, and say what it will make."""
    histories, section = context.study.histories, getattr(context.study, key)
    if histories is None:
        raise InputError(f"[{key}] has no histories to read", mend="Add [histories]", key=key)
    require_layout(section, panel=histories.layout == "panel", key=key)
    return [described(section, what)]


def cost_of(context: Context, speed: float, bytes_a_row: float) -> tuple[float, float]:
    """Seconds on one core and peak bytes, at worst, for a stage that reads the histories."""
    rows, study = 0, context.study
    if study.histories is not None:
        scratch = f"{context.folder}/cost"
        try:
            _, shapes = open_histories(study.histories, study.variables, scratch)
            rows = sum(table.rows for _, table in shapes)
        finally:
            files.remove(scratch)
    return rows / speed, rows * bytes_a_row


def described(section: Estimator, what: str) -> str:
    """A sentence on what a section makes."""
    return f"{what} by {', '.join(section.by)}." if section.by else f"{what}."
