"""What `mimac check` prints."""

from collections.abc import Sequence

import psutil

from mimac.pipeline.check import StageCheck

# Python and its libraries, in each process.
_BASE_BYTES = 0.3e9


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def describe(title: str, checked: Sequence[StageCheck], workers: int, *, local: bool) -> str:
    """Each stage's findings and estimate, and then the whole run's."""
    lines = [title]
    for result in checked:
        estimate = ""
        if result.core_seconds is not None and result.peak_bytes is not None:
            memory = (result.peak_bytes + _BASE_BYTES) / 1e9
            estimate = f" (about {_duration(result.seconds(workers))}, {memory:.1f} GB)"
        lines += [f"  {result.stage.title}{estimate}", *(f"    {line}" for line in result.lines)]
        lines += [f"    Warning: {line}" for line in result.warnings]
    seconds = sum(result.seconds(workers) for result in checked)
    peak = max(result.peak_bytes or 0 for result in checked) + _BASE_BYTES
    lines += [
        "",
        f"No errors found. On {workers} worker{'s' * (workers != 1)}, expect roughly "
        f"{_duration(seconds)} and {peak / 1e9:.1f} GB of memory, besides starting up.",
        "The first run after installing also compiles its routines, for a minute or more.",
    ]
    if local and peak > (total := psutil.virtual_memory().total):
        lines.append(f"Warning: this machine has only {total / 1e9:.1f} GB.")
    return "\n".join(lines)
