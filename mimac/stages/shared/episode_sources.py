"""The episodes that the estimating stages read, and the checks and sentences that they share."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from mimac.cluster.worker_parts import WorkerParts
from mimac.core.parts import InProcess
from mimac.core.sentences import Count, Sentence
from mimac.estimators.sections import require_layout, selected
from mimac.histories.catalogue import Catalogue
from mimac.histories.partitions import Partitions
from mimac.rates.source import EpisodeSource
from mimac.stages.protocol import Context
from mimac.stages.shared.history_headers import cost_of, require_histories
from mimac.study.estimators import Estimator

TALLIED_A_SECOND = 8_000_000
"""Episodes on one core, for a tally."""
SORTED_A_SECOND = 1_000_000
"""The same for an estimator that sorts them."""
SENTENCES = 4
"""How many strata get a sentence of their own."""
_BYTES_A_TALLY = 3e8


def run_source(context: Context, label: str, speed: float = TALLIED_A_SECOND) -> EpisodeSource:
    """The run's histories, for work that handles `speed` episodes a second."""
    partitions = context.product(Partitions)
    context.runner.expect_work(partitions.rows / speed)
    loaders = WorkerParts([part.load for part in partitions.parts], context.runner, label)
    return EpisodeSource(partitions.catalogue, loaders, partitions.persons)


def outline_source(context: Context) -> EpisodeSource | None:
    """The histories' states and columns without their episodes, known to `mimac check` only."""
    catalogue = context.recall(Catalogue)
    return None if catalogue is None else EpisodeSource(catalogue, InProcess([]), 0)


def estimator_source(
    context: Context, section: Estimator, label: str, speed: float = SORTED_A_SECOND
) -> EpisodeSource:
    """The run's histories, loaded as an estimator's section needs them."""
    return selected(run_source(context, label, speed), section)


def tally_cost(context: Context, *, passes: int) -> tuple[float, float]:
    """Seconds on one core and peak bytes. One partition is in memory at a time."""
    return passes * cost_of(context, TALLIED_A_SECOND, 0)[0], _BYTES_A_TALLY


def check_estimator(context: Context, key: str, what: str) -> list[str]:
    """Refuse the section `key` without histories of the right kind, and say what it will make."""
    section: Estimator = getattr(context.study, key)
    require_layout(section, require_histories(context.study, key).layout, key)
    if source := outline_source(context):
        source = selected(source, section)
        for name in section.by:
            source.labels(name)
    return [described(section, what)]


def described(section: Estimator, *what: str | Count) -> Sentence:
    """A sentence on what a section makes."""
    return Sentence(*what, f" by {', '.join(section.by)}." if section.by else ".")


def stratum_of(row: Mapping[Hashable, Any], strata: Iterable[Hashable]) -> str:
    """A row's stratum within a sentence, such as `, sex female`."""
    return "".join(f", {name} {row[name]}" for name in strata)
