"""How a run tells of its progress."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mimac.stages.plan import Stage
    from mimac.stages.reuse import Finished


class Watcher:
    """Hears what a run is doing. This one shows nothing; the terminal's and Prefect's do."""

    shows_links = False
    """Whether anyone will be told of Dask's dashboard, which takes a second to start."""

    def note(self, sentence: str) -> None:
        """Something has happened that is no stage, such as a wait for workers."""

    def cluster_started(self, workers: int, dashboard: str | None) -> None:
        """Work now goes to a cluster."""

    def stage_started(self, stage: Stage) -> None:
        """A stage begins."""

    def progress(self, label: str, done: int, total: int) -> None:
        """A long step of the current stage has come this far."""

    def stage_finished(self, stage: Stage, finished: Finished) -> None:
        """A stage has run, or was found done."""
