"""Timing, peak memory and the printed table."""

from __future__ import annotations

import contextlib
import shutil
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil


@dataclass
class Measured:
    """Wall time, and the peak resident memory of the largest process and of all together."""

    seconds: float = 0.0
    largest_gb: float = 0.0
    total_gb: float = 0.0


@contextlib.contextmanager
def measure() -> Iterator[Measured]:
    """Time a block while sampling the memory of this process and its children."""
    measured, finished = Measured(), threading.Event()

    def sample() -> None:
        while True:
            sizes = []
            for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
                with contextlib.suppress(psutil.Error):
                    sizes.append(process.memory_info().rss / 1e9)
            measured.largest_gb = max(measured.largest_gb, *sizes)
            measured.total_gb = max(measured.total_gb, sum(sizes))
            if finished.wait(0.25):
                return

    sampler = threading.Thread(target=sample, daemon=True)
    sampler.start()
    started = time.perf_counter()
    try:
        yield measured
    finally:
        measured.seconds = time.perf_counter() - started
        finished.set()
        sampler.join()


def seconds(work: Callable[[], Any], *, repeats: int = 1) -> float:
    """The shortest wall time of `work`."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def r_seconds(script: str, *arguments: str | Path) -> float | None:
    """Run R code that prints its own timing last. None where R is not installed."""
    if shutil.which("Rscript") is None:
        return None
    command = ["Rscript", "-e", script, *map(str, arguments)]
    return float(subprocess.run(command, check=True, capture_output=True).stdout.split()[-1])


@dataclass
class Report:
    """Prints one line a figure. `folder` is scratch space, emptied after each subject."""

    folder: Path

    def figure(
        self,
        work: str,
        value: float | None,
        unit: str,
        *,
        at_least: float | None = None,
        at_most: float | None = None,
    ) -> None:
        """Print a figure, with its target where it has one. None stands for a missing peer."""
        if value is None:
            print(f"  {work:<72} not run: the peer is not installed", flush=True)
            return
        verdict = ""
        if at_least is not None:
            verdict = f"target ≥ {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
        if at_most is not None:
            verdict = f"target ≤ {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
        shown = f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
        print(f"  {work:<72} {shown:>11} {unit:<18} {verdict}".rstrip(), flush=True)
