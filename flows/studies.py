"""The entry points of the deployments in `deploy/prefect.yaml`."""

from mimac.orchestration.deployable_flows import estimation, refresh, sweep, whole_study

__all__ = ["estimation", "refresh", "sweep", "whole_study"]
