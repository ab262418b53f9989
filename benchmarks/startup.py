"""How long the command takes when there is little to do, and the demo from start to end."""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks.harness import Report, seconds


def _timed(*arguments: str | Path, repeats: int = 1, **variables: str) -> float:
    command = [sys.executable, *map(str, arguments)]
    # As after an install, which compiles the package to bytecode.
    environment = os.environ | variables | {"PYTHONDONTWRITEBYTECODE": ""}
    return seconds(
        lambda: subprocess.run(command, check=True, capture_output=True, env=environment),
        repeats=repeats,
    )


def run(report: Report, quick: bool) -> None:
    """Each run goes to a new folder, so that no stage is reused. Only kernels are cached."""
    mimac, cache = ("-m", "mimac"), {"NUMBA_CACHE_DIR": str(report.folder / "kernels")}
    report.figure("mimac --help", _timed(*mimac, "--help", repeats=3), "s", at_most=0.5)
    libraries = _timed("-c", "import numba, pandas, pyarrow, xarray, zarr", repeats=2)
    report.figure("Python importing numba, pandas, pyarrow, xarray and zarr", libraries, "s")

    if cases := os.environ.get("MIMAC_CASES"):
        glhs = (*mimac, "run", Path(cases, "glhs/study.toml"), "--no-prefect", "--out")
        first, second = (_timed(*glhs, report.folder / f"glhs-{n}", **cache) for n in (1, 2))
        report.figure("glhs without Prefect, first run, compiling its kernels", first, "s")
        report.figure("glhs without Prefect, second run", second, "s", at_most=5)
    else:
        print("  glhs not run: set MIMAC_CASES to the folder of reference studies")

    demo = (*mimac, "demo", *(("--persons", "5000") if quick else ()), "--out")
    first, second = (_timed(*demo, report.folder / f"demo-{n}", **cache) for n in (1, 2))
    report.figure("The demo under Prefect, first run, compiling the other kernels", first, "s")
    report.figure("The demo under Prefect, second run", second, "s", at_most=60)
