"""Yearly indicators for every source and scenario, and the differences from the baseline."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from mimac.core.errors import InputError, warn
from mimac.macro.differences import differences
from mimac.macro.expected import Expected
from mimac.macro.indicators import KEYS, Measures, Tables, mothers
from mimac.macro.project import Projected
from mimac.model.blueprint import build_blueprint, default_breakdown
from mimac.model.model import BASELINE
from mimac.model.space import suggest
from mimac.stages.projected import tidy_table
from mimac.stages.stage import Context, StageResult
from mimac.store.tables import join_tables
from mimac.study.projection import Indicators
from mimac.study.schema import Study

_SOURCES = {"macro": "macro", "micro": "micro", "alignment": "aligned"}
_COUNTS = {"population": "population_differences", "events": "event_differences"}
_COMPARED = {"baseline", "value", "difference"}
_COLUMNS = {
    *KEYS,
    *_COMPARED,
    "mean",
    "sampling_variance",
    "monte_carlo_variance",
    "lower",
    "upper",
}


def check(context: Context) -> list[str]:
    """Refuse options that name what the projection does not have."""
    study, options = context.study, context.study.indicators or Indicators()
    compared = _COMPARED.intersection(study.variables if study.scenarios else ())
    for name in sorted(compared | _COLUMNS.intersection(options.by)):
        problem = f"`{name}` is the name of a column of the projection's tables"
        raise InputError(problem, mend="Give the variable another name", key=f"variables.{name}")
    exits = [name for name, event in study.events.items() if event.exit]
    for name in options.deaths or ():
        if name not in exits:
            mend = suggest(name, exits)
            raise InputError(f"`{name}` is no exit event", mend=mend, key="indicators.deaths")
    if options.by or options.women:
        _check_variables(study, options)
    return []


def _check_variables(study: Study, options: Indicators) -> None:
    blueprint = build_blueprint(study)
    blueprint.space.condition(options.women or {}, "indicators.women")
    chosen = study.projection.by if study.projection else None
    by = default_breakdown(blueprint) if chosen is None else chosen
    for key, names in {"indicators.by": options.by, "indicators.women": options.women}.items():
        for name in names or ():
            if blueprint.space.require(name, key) not in by:
                problem = f"The projection's tables are not broken down by {name}"
                raise InputError(problem, mend="Add it to `projection.by`", key=key)


def run(context: Context) -> StageResult:
    """Measure each source's tables."""
    projected: dict[str, Projected] = context.upstream["macro"].product
    parts: dict[str, list[pd.DataFrame]] = {}
    for stage, source in _SOURCES.items():
        tables = context.upstream[stage].tables if stage in context.upstream else {}
        if "population" not in tables:
            continue
        found = {"indicators": _measure(context.study, source, tables, projected)}
        if len(projected) > 1:
            found["indicator_differences"] = differences(found["indicators"], "value")
            found |= {new: differences(tables[name], "count") for name, new in _COUNTS.items()}
        for name, table in found.items():
            parts.setdefault(name, []).append(table)
    if not parts:
        # The model was built, and kept, for an earlier run that had micro.
        reason = context.upstream["macro"].facts["not_run"][BASELINE]
        raise InputError(
            f"Macro cannot run: {reason}", mend="Or add [simulation]", key="projection"
        )
    joined = {name: join_tables(tables) for name, tables in parts.items()}
    missing = joined["indicators"].loc[lambda table: table["value"].isna(), "indicator"]
    if len(missing) and context.study.indicators is not None:
        warn(
            f"{len(missing):,} values of {', '.join(missing.unique())} are missing, since nobody "
            "is there at some of the ages that they need."
        )
    return StageResult(tables=joined, summary=_summary(joined["indicators"]))


def measures_of(study: Study, source: str, projected: Mapping[str, Projected]) -> Measures:
    """The indicators that a source has in this study."""
    options = study.indicators or Indicators()
    models = [scenario.model for scenario in projected.values()]
    women = mothers(models[0]) if options.women is None else options.women
    if source == "macro":
        models = [p.expected.flows.model for p in projected.values() if p.expected]
    return Measures.of(options, models, women)


def with_exposure(tables: Tables, expected: Expected, measures: Measures) -> Tables:
    """Macro's tables, with its exact person-years."""
    needed = {*measures.options.by, *measures.women}
    by = [name for name in expected.flows.model.variables if name in needed]
    return {**tables, "exposure": expected.person_years(by)}


def _measure(
    study: Study, source: str, tables: Tables, projected: Mapping[str, Projected]
) -> pd.DataFrame:
    measures, frames, knows_women = measures_of(study, source, projected), {}, True
    for name, scenario in projected.items():
        own: Tables = {
            key: tables[key][tables[key]["scenario"] == name] if len(projected) > 1 else tables[key]
            for key in ("population", "events", "prevalence")
        }
        if source == "macro":
            if scenario.expected is None:
                continue
            own = with_exposure(own, scenario.expected, measures)
        frames[name], knows_women = measures.table(own), measures.knows_women(own)
    if measures.births and not knows_women:
        key = "projection.variables" if source == "macro" else "projection.by"
        warn(f"Source {source} has no total fertility. Add {', '.join(measures.women)} to `{key}`.")
    nothing = next(iter(frames.values()))[:0]
    return tidy_table({name: frames.get(name, nothing) for name in projected}, source=source)


def whole_population(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a table of indicators that are not broken down, for the first scenario."""
    known = {"scenario", "source", "year", *_COLUMNS}
    rows = table[table[[name for name in table if name not in known]].isna().all(axis=1)]
    return rows[rows["scenario"].isin(rows["scenario"][:1])] if "scenario" in rows else rows


def _summary(table: pd.DataFrame) -> list[str]:
    rows = whole_population(table).dropna(subset="value")
    rows = rows[rows["source"].isin(rows["source"][:1]) & (rows["age"].fillna(0) == 0)]
    sentences = []
    for indicator, words, form in (
        ("life_expectancy", "Life expectancy at birth", ".1f"),
        ("total_fertility", "Total fertility", ".2f"),
    ):
        own = rows[rows["indicator"] == indicator].drop_duplicates("year")
        ends = [f"{row.value:{form}} in {row.year}" for row in own.itertuples()]
        if ends:
            figures = " and ".join(dict.fromkeys([ends[0], ends[-1]]))
            sentences.append(f"{words} is {figures} ({own['source'].iloc[0]}).")
    return [" ".join(sentences)] if sentences else []
