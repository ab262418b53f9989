"""Start a run from the command line or from Python."""

from __future__ import annotations

import contextlib
import os
from typing import Any

from mimac.core.errors import warn
from mimac.orchestration.terminal import TerminalProgress
from mimac.pipeline.run import run_study
from mimac.store.results import Results
from mimac.study.load import StudyLike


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
    results = launch(
        study, out, workers=workers, cluster=cluster, prefect=prefect, progress=progress
    )
    for warning in results.warnings:
        warn(warning)
    return results


def launch(
    study: StudyLike, out: str | os.PathLike[str], *, prefect: bool, progress: bool, **where: Any
) -> Results:
    """`run`, for a caller that shows the warnings itself."""
    with contextlib.closing(TerminalProgress()) as terminal:
        listener = terminal if progress else None
        if not prefect:
            return run_study(study, out, listener=listener, **where)
        from mimac.orchestration.local import run_under_prefect

        return run_under_prefect(study, out, listener=listener, **where)
