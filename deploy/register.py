"""Create the work pool and the deployments on the server that PREFECT_API_URL names."""

import argparse
import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

from mimac.core.files import locate

ROOT = Path(__file__).resolve().parent.parent
PREFECT = [sys.executable, "-m", "prefect"]
NO_REPORTING = {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", "DO_NOT_TRACK": "1"}


def build_parser(description: str | None) -> argparse.ArgumentParser:
    """The options that say what is deployed."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("study", help="the study file's path or URL")
    parser.add_argument("--out", required=True, help="holds one folder for each deployment")
    parser.add_argument("--schedule", default="0 2 * * *", help="the refresh's cron line, in UTC")
    parser.add_argument("--pool", default="mimac", help="the work pool's name")
    return parser


def register(options: argparse.Namespace, environment: Mapping[str, str]) -> None:
    """Create or update the pool and every deployment."""
    variables = {
        "MIMAC_STUDY": locate(options.study),
        "MIMAC_OUT": locate(options.out),
        "MIMAC_SCHEDULE": options.schedule,
        "MIMAC_POOL": options.pool,
    }
    for arguments in (
        ["work-pool", "create", options.pool, "--type", "process", "--overwrite"],
        ["deploy", "--all", "--prefect-file", "deploy/prefect.yaml"],
    ):
        done = subprocess.run(
            [*PREFECT, "--no-prompt", *arguments],
            cwd=ROOT,
            env={**NO_REPORTING, **environment, **variables},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        if done.returncode:
            sys.exit(f"`prefect {arguments[0]}` failed:\n{done.stdout}")


if __name__ == "__main__":
    register(build_parser(__doc__).parse_args(), os.environ)
