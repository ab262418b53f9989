"""How a run reports its progress."""

from dataclasses import dataclass

from mimac.cluster.runner import ClusterListener
from mimac.pipeline.plan import Stage


@dataclass(frozen=True)
class StageReport:
    """What may be shown of a finished stage. Its sentences already honour `[publication]`."""

    summary: list[str]
    warnings: list[str]
    seconds: float
    reused: bool


class ProgressListener(ClusterListener):
    """Receives a run's progress. This base class ignores it."""

    def stage_started(self, stage: Stage) -> None:
        """A stage begins."""

    def stage_finished(self, stage: Stage, report: StageReport) -> None:
        """A stage has run, or its earlier result was reused."""
