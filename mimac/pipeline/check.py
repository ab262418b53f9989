"""Check a study and its files without running it, and estimate what the run will take."""

import contextlib
import tempfile
from dataclasses import dataclass
from pathlib import Path

from mimac.cluster.dask_runner import MIN_SECONDS_FOR_CLUSTER, DaskRunner
from mimac.pipeline.plan import Stage, plan_run
from mimac.pipeline.progress import ProgressListener
from mimac.pipeline.run import collected_warnings
from mimac.reading.source_files import files_of, sources_in
from mimac.stages.protocol import Context
from mimac.study.schema import Study


@dataclass(frozen=True)
class StageCheck:
    """What was found for one stage. A stage too small to matter gives no estimate."""

    stage: Stage
    lines: list[str]
    warnings: list[str]
    core_seconds: float | None
    peak_bytes: float | None

    def seconds(self, workers: int) -> float:
        """The time on so many workers."""
        seconds = self.core_seconds or 0.0
        if seconds < MIN_SECONDS_FOR_CLUSTER:
            return seconds
        return min(seconds, seconds / workers + MIN_SECONDS_FOR_CLUSTER / 2)


def check_study(study: Study, listener: ProgressListener | None = None) -> list[StageCheck]:
    """Read everything that the study names, and raise the first error in it."""
    for key, source in sources_in(study):
        files_of(source, key=key)
    listener = listener or ProgressListener()
    checked = []
    built: list[object] = []
    with (
        tempfile.TemporaryDirectory(prefix="mimac-check-") as scratch,
        contextlib.closing(DaskRunner(None, listener, scratch)) as runner,
    ):
        for stage in plan_run(study).stages:
            listener.stage_started(stage)
            folder = Path(scratch, stage.name)
            folder.mkdir()
            context = Context(
                study, runner, folder.as_posix(), {}, reads_all_rows=True, checked=built
            )
            with collected_warnings() as warned:
                lines, cost = stage.check(context), stage.cost(context)
            checked.append(StageCheck(stage, lines, warned, *cost))
    return checked
