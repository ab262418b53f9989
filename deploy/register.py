"""Create the work pool and the deployments on the server that PREFECT_API_URL names."""

import os
from pathlib import Path

from mimac.orchestration.deployments import build_parser, register

if __name__ == "__main__":
    register(build_parser(__doc__).parse_args(), Path(__file__).resolve().parents[1], os.environ)
