"""The `mimac` command: its options and its exit status.

Nothing heavy is imported here, so that `--help` answers at once.
"""

from __future__ import annotations

import argparse
import atexit
import gc
import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence

from mimac.cli import commands
from mimac.core.version import __version__

BAD_INPUT = 2
FAILED = 1
EXPORTS = ("excel", "survival", "msm", "mstate", "etm")
TIME_UNITS = ("years", "months", "weeks", "days")
"""As the study's `TimeUnit`, whose module imports pydantic."""


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("give a whole number of at least 1")
    return int(text)


def _add_run_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="DIR", help="folder or URL for the results")
    parser.add_argument(
        "--workers",
        type=_positive,
        metavar="N",
        help="how many worker processes (default: one per core, and none for a small job)",
    )
    parser.add_argument(
        "--cluster",
        metavar="WHERE",
        help="local, slurm, pbs, sge, kubernetes, or a scheduler's tcp:// or tls:// address",
    )
    parser.add_argument("--no-prefect", action="store_true", help="run the stages without Prefect")


def build_parser() -> argparse.ArgumentParser:
    """Every command and its options."""
    parser = argparse.ArgumentParser(
        prog="mimac",
        description="From life histories to rates, life tables and population projections.",
        epilog="Exit status: 0 on success, 2 for an error in the input, 1 for any other failure.",
    )
    parser.add_argument("--version", action="version", version=f"mimac {__version__}")
    parsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(action: Callable[..., None], purpose: str) -> argparse.ArgumentParser:
        subparser = parsers.add_parser(action.__name__, help=purpose, description=purpose)
        subparser.set_defaults(action=action)
        return subparser

    demo = command(commands.demo, "write a synthetic register, and run every stage on it")
    _add_run_options(demo)
    demo.add_argument(
        "--persons",
        type=_positive,
        default=200_000,
        metavar="N",
        help="the register's size (default: %(default)s)",
    )

    init = command(commands.init, "look at a table, and write a commented study for it")
    init.add_argument("file", metavar="FILE", help="life histories, a population or rates")
    init.add_argument(
        "--out",
        dest="study",
        default="study.toml",
        metavar="STUDY",
        help="the file to create (default: %(default)s)",
    )
    init.add_argument("--sheet", metavar="NAME", help="the sheet or R data frame, if several")
    init.add_argument("--encoding", metavar="NAME", help="the code page, such as cp1250")
    init.add_argument(
        "--time-unit",
        choices=TIME_UNITS,
        help="the unit of the times under observation, or else of the ages",
    )
    init.add_argument("--censored", metavar="VALUE", help="the status that marks censoring")

    check = command(commands.check, "check a study and its files, and estimate time and memory")
    check.add_argument("study", metavar="STUDY", help="the study file")
    check.add_argument("--workers", type=_positive, metavar="N", help="the workers to estimate for")

    run = command(commands.run, "run a study, reusing the stages that are already done")
    run.add_argument("study", metavar="STUDY", help="the study file")
    _add_run_options(run)

    export = command(commands.export, "write a run's workbook, or a study's histories for R")
    export.add_argument(
        "source", metavar="FROM", help="a run's folder for excel, else a study file"
    )
    export.add_argument("--to", required=True, choices=EXPORTS, help="the layout to write")
    export.add_argument("--out", required=True, metavar="FILE", help="the file to create")
    export.add_argument("--variable", metavar="NAME", help="the process, if histories hold several")
    export.add_argument("--tables", nargs="+", metavar="NAME", help="for excel; default: all")
    export.add_argument("--force", action="store_true", help="replace FILE if it exists")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status."""
    options = build_parser().parse_args(arguments)
    # The stages use one BLAS thread, so the libraries need not start more.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Importing the libraries makes a million objects, and collecting often would take a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)  # This skips the last collection, at exit.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            options.action(options)
    except KeyboardInterrupt:
        print("mimac: Stopped. The same command resumes from here.", file=sys.stderr)
        return FAILED
    except Exception as error:
        return _report(error, getattr(options, "out", None))
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0


def _show_warning(message: Warning | str, *place: object, **more: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _report(error: Exception, out: str | None) -> int:
    import traceback

    from mimac.core.errors import InputError
    from mimac.core.failure import FAILURE_FILE, describe_failure, is_expected, redact_text
    from mimac.core.files import exists, locate
    from mimac.orchestration.terminal import printable

    message = describe_failure(error)
    if not is_expected(error):
        if out is not None and exists(f"{locate(out)}/{FAILURE_FILE}"):
            file = f"{redact_text(out)}/{FAILURE_FILE}"
            message += f" The traceback, which may quote data, is in {file}."
        else:
            traceback.print_tb(error.__traceback__)
    print(f"mimac: {printable(message)}", file=sys.stderr)
    return BAD_INPUT if isinstance(error, InputError) else FAILED
