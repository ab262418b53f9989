"""Which indicators a source has, and the rows of their tables."""

from collections.abc import Mapping

import pandas as pd

from mimac.macro.expected_counts import ExpectedCounts
from mimac.macro.project import MacroResult
from mimac.macro.yearly_indicators import IndicatorSet, Tables, childbearing_categories
from mimac.store.registry import TABLES
from mimac.study.projection import Indicators
from mimac.study.schema import Study


def table_columns(*tables: str) -> set[str]:
    """The columns that the registry lists for these tables."""
    return {column.name for table in tables for column in TABLES[table].columns}


INDICATOR_COLUMNS = table_columns("indicator_differences", "intervals")


def indicator_set(study: Study, source: str, projected: Mapping[str, MacroResult]) -> IndicatorSet:
    """The indicators that a source has in this study."""
    options = study.indicators or Indicators()
    models = [scenario.model for scenario in projected.values()]
    women = childbearing_categories(models[0]) if options.women is None else options.women
    if source == "macro":
        models = [p.expected.reachable.model for p in projected.values() if p.expected]
    return IndicatorSet.for_models(options, models, women)


def with_exposure(tables: Tables, expected: ExpectedCounts, measures: IndicatorSet) -> Tables:
    """Macro's tables, with its exact person-years."""
    needed = {*measures.options.by, *measures.women}
    by = [name for name in expected.reachable.model.variables if name in needed]
    return {**tables, "exposure": expected.person_years(by)}


def not_broken_down(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that are blank under every variable."""
    variables = [name for name in table if name not in INDICATOR_COLUMNS]
    return table[table[variables].isna().all(axis=1)]


def whole_population(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a table of indicators that are not broken down, for the first scenario."""
    rows = not_broken_down(table)
    return rows[rows["scenario"].isin(rows["scenario"][:1])] if "scenario" in rows else rows
