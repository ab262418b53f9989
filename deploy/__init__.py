"""Prefect deployments, and the command that serves them on this machine."""
