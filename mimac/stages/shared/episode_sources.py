"""The episodes that the estimating stages read, and the checks and sentences that they share."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from mimac.cluster.runner import WorkerParts
from mimac.core.parts import InProcess
from mimac.core.sentences import Count, Sentence
from mimac.estimators.episode_selection import require_layout, select_episodes
from mimac.histories.metadata import HistoryMetadata
from mimac.histories.partitions import Partitions
from mimac.rates.episode_source import EpisodeSource
from mimac.stages.protocol import Context
from mimac.stages.shared.history_headers import open_headers, require_histories
from mimac.study.estimators import Estimator

TALLIED_PER_SECOND = 8_000_000
"""Episodes on one core, for a tally."""
SORTED_PER_SECOND = 1_000_000
"""The same for an estimator that sorts them."""
MAX_SENTENCES = 4
"""How many strata get a sentence of their own."""
_BYTES_PER_TALLY = 3e8


def run_source(context: Context, label: str, speed: float = TALLIED_PER_SECOND) -> EpisodeSource:
    """The run's histories, for work that handles `speed` episodes a second."""
    partitions = context.product(Partitions)
    context.runner.expect_work(partitions.rows / speed)
    loaders = WorkerParts([part.load for part in partitions.parts], context.runner, label)
    return EpisodeSource(partitions.metadata, loaders, partitions.persons)


def source_for_check(context: Context) -> EpisodeSource | None:
    """The histories' states and columns without their episodes, known to `mimac check` only."""
    metadata = context.cached(HistoryMetadata)
    return None if metadata is None else EpisodeSource(metadata, InProcess([]), 0)


def tally_cost(context: Context, *, passes: int) -> tuple[float, float]:
    """Seconds on one core and peak bytes. One partition is in memory at a time."""
    rows = 0 if context.study.histories is None else open_headers(context).rows
    return passes * rows / TALLIED_PER_SECOND, _BYTES_PER_TALLY


@dataclass(frozen=True)
class EstimatorStage:
    """The `check`, the `cost` and the episodes of a stage that runs one estimator."""

    key: str
    """Its section of the study."""
    title: str
    bytes_per_episode: float
    episodes_per_second: float = SORTED_PER_SECOND

    def check(self, context: Context) -> list[str]:
        """Refuse the section without histories of the right kind, and say what it will make."""
        section: Estimator = getattr(context.study, self.key)
        require_layout(section, require_histories(context.study, self.key).layout, self.key)
        if source := source_for_check(context):
            source = select_episodes(source, section)
            for name in section.by:
                source.labels(name)
        return [describe_section(section, self.title)]

    def cost(self, context: Context) -> tuple[float, float]:
        """Seconds on one core and peak bytes."""
        rows = open_headers(context).rows
        return rows / self.episodes_per_second, rows * self.bytes_per_episode

    def episodes(self, context: Context, label: str) -> EpisodeSource:
        """The run's histories, loaded as the section needs them."""
        source = run_source(context, label, self.episodes_per_second)
        return select_episodes(source, getattr(context.study, self.key))


def describe_section(section: Estimator, *what: str | Count) -> Sentence:
    """A sentence on what a section makes."""
    return Sentence(*what, f" by {', '.join(section.by)}." if section.by else ".")


def describe_stratum(row: Mapping[Hashable, Any], strata: Iterable[Hashable]) -> str:
    """A row's stratum within a sentence, such as `, sex female`."""
    return "".join(f", {name} {row[name]}" for name in strata)
