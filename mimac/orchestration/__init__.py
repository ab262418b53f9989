"""Prefect: one task a stage, with retries, progress and artifacts."""
