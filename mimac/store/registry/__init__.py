"""The columns, types and meanings of every result table. Each module covers one subject."""

from mimac.store.registry import (
    estimation_tables,
    estimator_tables,
    fault_tables,
    projection_tables,
    regression_tables,
    simulation_tables,
)

SUBJECTS = (
    fault_tables,
    estimation_tables,
    estimator_tables,
    regression_tables,
    projection_tables,
    simulation_tables,
)

TABLES = {table.name: table for subject in SUBJECTS for table in subject.TABLES}
