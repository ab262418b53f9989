"""Stages: split the work, map it over Dask, combine it and hand back results."""
