"""What a run shows in Prefect's dashboard. A failure to show it does not fail the run."""

from __future__ import annotations

import base64
import contextlib
import re
import textwrap
import time
from collections.abc import Iterator
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

from prefect import artifacts, get_run_logger

from mimac.core.failure import describe_failure, redact_text
from mimac.orchestration.terminal import printable
from mimac.pipeline.progress import ProgressListener, StageReport

if TYPE_CHECKING:
    from mimac.pipeline.plan import Stage
    from mimac.store.results import Results

_SECONDS_BETWEEN_UPDATES = 2.0
_MARKUP = re.compile(r"[\\`*_\[\]<>#|~&@]|:(?=//)|(?<=www)\.|^[-+=]")
# The dashboard does not wrap a table's cells.
_CELL_WIDTH = 64


def escape_markdown(text: str) -> str:
    """The text on one line, escaped so that no label in it is read as Markdown."""
    line = " ".join(printable(text).split())
    return _MARKUP.sub(r"\\\g<0>", line)


@contextlib.contextmanager
def _warn_on_failure() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        get_run_logger().warning("An artifact could not be shown. %s", describe_failure(error))


class DashboardProgress(ProgressListener):
    """Reports a run's progress to Prefect, and to another listener such as the terminal's."""

    shows_links = True

    def __init__(self, other: ProgressListener) -> None:
        self._other = other
        self._title = ""
        self._bar: Any = None
        self._updated = 0.0

    def note(self, message: str) -> None:
        self._other.note(message)
        get_run_logger().info("%s", message)

    def cluster_started(self, workers: int, dashboard: str | None) -> None:
        self._other.cluster_started(workers, dashboard)
        get_run_logger().info("Workers: %d", workers)
        if dashboard:
            with _warn_on_failure():
                artifacts.create_link_artifact(
                    dashboard,
                    link_text="Dask's dashboard",
                    key="dask-dashboard",
                    description="The workers and their tasks, while the run lasts",
                )

    def stage_started(self, stage: Stage) -> None:
        self._other.stage_started(stage)
        self._title, self._bar, self._updated = stage.title, None, 0.0

    def progress(self, label: str, done: int, total: int) -> None:
        self._other.progress(label, done, total)
        if time.monotonic() - self._updated > _SECONDS_BETWEEN_UPDATES:
            step = f"{self._title}: {label}" if label else self._title
            self._show_progress(100 * done / max(total, 1), escape_markdown(step))

    def stage_finished(self, stage: Stage, report: StageReport) -> None:
        self._other.stage_finished(stage, report)
        if self._bar is not None:
            self._show_progress(100, stage.title)
        logger = get_run_logger()
        if report.reused:
            logger.info("Reused: nothing that this stage depends on has changed.")
        for line in report.summary:
            logger.info("%s", printable(line))
        for line in report.warnings:
            logger.warning("%s", printable(line))

    def _show_progress(self, percent: float, description: str) -> None:
        with _warn_on_failure():
            if self._bar is None:
                self._bar = artifacts.create_progress_artifact(percent, description=description)
            else:
                artifacts.update_progress_artifact(self._bar, percent, description=description)
        self._updated = time.monotonic()


def summary_table(results: Results) -> str:
    """Each stage's time and main figures, and the warnings, as Markdown."""
    lines = [
        f"### {escape_markdown(results.title)}",
        "",
        "| Stage | Time | Result |",
        "|:--|--:|:--|",
    ]
    for stage in results.manifest["stages"].values():
        duration = "reused" if stage["reused"] else f"{stage['seconds']:.1f} s"
        cells = [part for line in stage["summary"] for part in textwrap.wrap(line, _CELL_WIDTH)]
        for row in zip_longest(
            [stage["title"]], [duration], map(escape_markdown, cells), fillvalue=""
        ):
            lines.append(f"| {' | '.join(row)} |")
    lines += ["", *(f"- **Warning:** {escape_markdown(line)}" for line in results.warnings)]
    lines += ["", f"Results are in {escape_markdown(redact_text(results.folder))}"]
    return "\n".join(lines)


def show_failure(message: str) -> None:
    """Show why the run failed."""
    with _warn_on_failure():
        text = escape_markdown(message)
        artifacts.create_markdown_artifact(text, key="why-it-failed", description=text)


def show_results(results: Results) -> None:
    """Show the summary table, and the key figures as images."""
    with _warn_on_failure():
        artifacts.create_markdown_artifact(
            summary_table(results), key="summary", description="Each stage's main figures"
        )
    with _warn_on_failure():
        from mimac.report.key_figures import key_figures

        for number, (title, png) in enumerate(key_figures(results).items(), start=1):
            picture = f"data:image/png;base64,{base64.b64encode(png).decode()}"
            artifacts.create_image_artifact(
                picture, key=f"figure-{number}", description=escape_markdown(title)
            )
