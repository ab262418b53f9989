"""Every result table's columns, types and meanings, one module a subject."""

from mimac.store.registry import (
    estimation,
    estimators,
    histories,
    projection,
    regression,
    simulation,
)

SUBJECTS = (histories, estimation, estimators, regression, projection, simulation)

TABLES = {table.name: table for subject in SUBJECTS for table in subject.TABLES}
