"""Yearly indicators for every source and scenario, and the differences from the baseline."""

from collections.abc import Mapping

import pandas as pd

from mimac.core.errors import InputError, warn
from mimac.macro.project import MacroResult
from mimac.macro.scenario_differences import differences
from mimac.macro.yearly_indicators import Tables, is_death
from mimac.model.model import BASELINE
from mimac.model.specification import breakdown_variables, build_model_spec
from mimac.model.state_space import and_list, suggest
from mimac.stages.protocol import Context, StageResult
from mimac.stages.shared.indicator_tables import (
    INDICATOR_COLUMNS,
    indicator_set,
    not_broken_down,
    table_columns,
    whole_population,
    with_exposure,
)
from mimac.stages.shared.macro_runs import MacroProjections
from mimac.stages.shared.projection_tables import tidy_table
from mimac.store.csv_tables import join_tables
from mimac.study.projection import Indicators
from mimac.study.schema import Study

_SOURCES = {"macro": "macro", "micro": "micro", "alignment": "aligned"}
_COUNTS = {"population": "population_differences", "events": "event_differences"}
_LISTED_SCENARIOS = 12


def check(context: Context) -> list[str]:
    """Refuse options that name what the projection does not have."""
    study, options = context.study, context.study.indicators or Indicators()
    compared = table_columns(*_COUNTS.values()).intersection(
        study.variables if study.scenarios else ()
    )
    for name in sorted(compared | INDICATOR_COLUMNS.intersection(options.by)):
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
    spec = build_model_spec(study)
    spec.space.condition(options.women or {}, "indicators.women")
    by = breakdown_variables(study, spec)
    for key, names in {"indicators.by": options.by, "indicators.women": options.women}.items():
        for name in names or ():
            if spec.space.require(name, key) not in by:
                problem = f"The projection's tables are not broken down by {name}"
                raise InputError(problem, mend="Add it to `projection.by`", key=key)


def run(context: Context) -> StageResult[None]:
    """Compute the indicators from each source's tables."""
    projected = context.product(MacroProjections).scenarios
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
    _warn_of_other_exits(context.study)
    summary = _summary(joined["indicators"]) or _event_totals(joined["indicators"])
    if "indicator_differences" in joined:
        summary += _scenario_totals(joined["indicator_differences"])
    return StageResult(tables=joined, summary=summary)


def _warn_of_other_exits(study: Study) -> None:
    """A cause of death under another name would silently raise life expectancy."""
    if study.indicators and study.indicators.deaths is not None:
        return
    exits = [name for name, event in study.events.items() if event.exit]
    deaths = [f"`{name}`" for name in exits if is_death(name)]
    others = [f"`{name}`" for name in exits if not is_death(name) and "migra" not in name.lower()]
    if deaths and others:
        warn(
            f"Life expectancy takes {and_list(deaths)} for all deaths, and leaves out "
            f"{and_list(others)}. Say which exits are deaths with `indicators.deaths`."
        )


def _measure(
    study: Study, source: str, tables: Tables, projected: Mapping[str, MacroResult]
) -> pd.DataFrame:
    measures, frames, identifies_women = indicator_set(study, source, projected), {}, True
    for name, scenario in projected.items():
        rows: Tables = {
            key: tables[key][tables[key]["scenario"] == name] if len(projected) > 1 else tables[key]
            for key in ("population", "events", "prevalence")
        }
        if source == "macro":
            if scenario.expected is None:
                continue
            rows = with_exposure(rows, scenario.expected, measures)
        frames[name] = measures.table(rows)
        identifies_women = measures.identifies_women(rows)
    if measures.births and not identifies_women:
        key = "projection.variables" if source == "macro" else "projection.by"
        warn(f"Source {source} has no total fertility. Add {', '.join(measures.women)} to `{key}`.")
    nothing = next(iter(frames.values()))[:0]
    return tidy_table({name: frames.get(name, nothing) for name in projected}, source=source)


def _summary(table: pd.DataFrame) -> list[str]:
    rows = whole_population(table).dropna(subset="value")
    rows = rows[rows["source"].isin(rows["source"][:1]) & (rows["age"].fillna(0) == 0)]
    sentences = []
    for indicator, words, form in (
        ("life_expectancy", "Life expectancy at birth", ".1f"),
        ("total_fertility", "Total fertility", ".2f"),
    ):
        series = rows[rows["indicator"] == indicator].drop_duplicates("year")
        ends = [f"{row.value:{form}} in {row.year}" for row in series.itertuples()]
        if ends:
            figures = " and ".join(dict.fromkeys([ends[0], ends[-1]]))
            sentences.append(f"{words} is {figures} ({series['source'].iloc[0]}).")
    return [" ".join(sentences)] if sentences else []


def _event_totals(table: pd.DataFrame) -> list[str]:
    """The summary of a model with no deaths or births, such as one cohort's."""
    rows = whole_population(table)
    rows = rows[rows["source"].isin(rows["source"][:1]) & (rows["indicator"] == "events")]
    totals = rows.groupby("event", sort=False)["value"].sum()
    counts = [f"{total:,.0f} of `{event}`" for event, total in totals[totals > 0].items()]
    if not counts:
        return []
    return [f"Events over all the years: {and_list(counts)} ({rows['source'].iloc[0]})."]


def _scenario_totals(differences: pd.DataFrame) -> list[str]:
    """Each scenario's last total, from the first source that has it."""
    rows = not_broken_down(differences)
    rows = rows[(rows["indicator"] == "population") & (rows["year"] == rows["year"].max())]
    sentences = []
    for row in rows.drop_duplicates("scenario").itertuples():
        gap = round(row.value) - round(row.baseline)
        against = f"{abs(gap):,} {'more' if gap > 0 else 'fewer'} than" if gap else "as many as"
        sentences.append(
            f"Scenario `{row.scenario}` has {row.value:,.0f} persons in {row.year}, "
            f"{against} the baseline ({row.source})."
        )
    if (rest := len(sentences) - _LISTED_SCENARIOS) > 1:
        sentences[-rest:] = [f"tables/indicator_differences.csv has the other {rest} scenarios."]
    return sentences
