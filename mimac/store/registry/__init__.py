"""The columns, types and meanings of every result table. Each module covers one subject."""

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
