"""Runs as Prefect flows: one task a stage, with retries, progress and artifacts."""

import os

# Our users hold register data. Prefect reads these on import, here and in child processes.
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("DO_NOT_TRACK", "1")
