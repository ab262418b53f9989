"""Progress and the closing summary, for a terminal, a notebook or a log file."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from mimac.core.failure import redact_text
from mimac.pipeline.progress import ProgressListener, StageReport

if TYPE_CHECKING:
    from mimac.pipeline.plan import Stage
    from mimac.store.results import Results

_SECONDS_BETWEEN_LINES = 10.0


def printable(text: str) -> str:
    """The text without control characters, so that no label can send commands to a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


class TerminalProgress(ProgressListener):
    """A line for each stage, and a bar for a long step. Log files get a line now and then."""

    shows_links = True

    def __init__(self) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._bar: Progress | None = None
        self._title = "Check the study"  # Until the first stage starts.
        self._last_line = time.monotonic()

    def note(self, message: str) -> None:
        self._console.print(printable(message), soft_wrap=True)
        self._last_line = time.monotonic()

    def cluster_started(self, workers: int, dashboard: str | None) -> None:
        where = f", with Dask's dashboard at {dashboard}" if dashboard else ""
        self.note(f"Working on {workers} worker{'s' * (workers != 1)}{where}")

    def stage_started(self, stage: Stage) -> None:
        self.close()
        self._title = stage.title
        if self._console.is_interactive:
            name = TextColumn("{task.description}", markup=False)
            columns = (name, BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
            self._bar = Progress(*columns, console=self._console, transient=True)
            self._bar.add_task(stage.title, total=None)
            self._bar.start()

    def progress(self, label: str, done: int, total: int) -> None:
        step = printable(f"{self._title}: {label}" if label else self._title)
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], description=step, completed=done, total=total)
        elif done < total and time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            self.note(f"{step}, {done:,} of {total:,}")

    def stage_finished(self, stage: Stage, report: StageReport) -> None:
        self.close()
        duration = "reused" if report.reused else f"{report.seconds:.1f} s"
        self.note(f"{stage.title:<36}{duration:>10}")

    def close(self) -> None:
        """Remove the bar, and restore the cursor."""
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


def closing_summary(results: Results) -> str:
    """The main figures, the warnings, and where to look next."""
    folder = redact_text(results.folder)
    lines = [
        "",
        results.title,
        *(f"  {line}" for line in results.summary),
        *(f"  Warning: {line}" for line in results.warnings),
        "",
        f"Report: {folder}/report.html",
        f"Tables: {folder}/tables ({', '.join(results.tables)})",
    ]
    return printable("\n".join(lines))
