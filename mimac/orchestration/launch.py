"""Start a run from the command line or from Python."""

from __future__ import annotations

import contextlib
import os

from mimac.orchestration.terminal import TerminalWatcher
from mimac.stages.execute import StudyLike, run_study
from mimac.store.results import Results


def run(
    study: StudyLike,
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    cluster: str | None = None,
    prefect: bool = False,
    progress: bool = True,
) -> Results:
    """Run a study, given as its file, a dict or a `Study`, and publish its results in `out`.

    Stages that an earlier run in `out` finished on the same inputs are reused. `workers` and
    `cluster` amend the study's `[cluster]`. With `prefect`, the run is a Prefect flow, on the
    server that Prefect is set up to use or else on a temporary one.
    """
    with contextlib.closing(TerminalWatcher()) as terminal:
        watcher = terminal if progress else None
        if not prefect:
            return run_study(study, out, workers=workers, cluster=cluster, watcher=watcher)
        from mimac.orchestration.local import run_under_prefect

        return run_under_prefect(study, out, workers=workers, cluster=cluster, watcher=watcher)
