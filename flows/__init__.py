"""Flows to deploy on a Prefect server. `deploy/prefect.yaml` names them."""
