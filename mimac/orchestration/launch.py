"""Start a run from the command line or from Python."""

import contextlib
import os
from typing import Any

from mimac.orchestration.terminal import TerminalProgress
from mimac.pipeline.run import run_study
from mimac.store.results import Results
from mimac.study.load import StudyLike


def launch(
    study: StudyLike, out: str | os.PathLike[str], *, prefect: bool, progress: bool, **options: Any
) -> Results:
    """Run a study, with or without Prefect. The caller shows the results' warnings."""
    with contextlib.closing(TerminalProgress()) as terminal:
        listener = terminal if progress else None
        if not prefect:
            return run_study(study, out, listener=listener, **options)
        from mimac.orchestration.local_run import run_under_prefect

        return run_under_prefect(study, out, listener=listener, **options)
