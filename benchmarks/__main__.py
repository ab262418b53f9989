"""`python -m benchmarks [subject ...] [--quick]`."""

import argparse
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Report, measure

SUBJECTS = (
    "reading",
    "tallies",
    "estimation",
    "bootstrap",
    "estimators",
    "regression",
    "macro",
    "micro",
    "alignment",
    "scaling",
    "country",
    "startup",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("subjects", nargs="*", help=f"any of {', '.join(SUBJECTS)}; default: all")
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the workloads")
    options = parser.parse_args()
    subjects = options.subjects or SUBJECTS
    if len(subjects) == 1:
        _run(subjects[0], options.quick)
        return
    # A process of its own keeps one subject's memory out of the next one's figures.
    for subject in subjects:
        command = [sys.executable, "-m", "benchmarks", subject, *["--quick"] * options.quick]
        subprocess.run(command, check=True)


def _run(subject: str, quick: bool) -> None:
    print(subject, flush=True)
    with tempfile.TemporaryDirectory() as folder, measure() as measured:
        import_module(f"benchmarks.{subject}").run(Report(Path(folder)), quick)
    print(f"  ({measured.seconds:.0f} s in all, peak memory {measured.total_gb:.1f} GB)")


if __name__ == "__main__":
    main()
