"""Serve a study on this machine: a Prefect server, the deployments and a worker, until Ctrl-C."""

from pathlib import Path

from mimac.orchestration.deployments import build_parser, serve

if __name__ == "__main__":
    parser = build_parser(__doc__)
    parser.add_argument("--port", type=int, default=4200, help="the dashboard's port")
    serve(parser.parse_args(), Path(__file__).resolve().parents[1])
