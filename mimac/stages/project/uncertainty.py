"""Prediction intervals from bootstrap draws of the rates, one task a draw."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mimac.core import files
from mimac.core.arrays import Floats
from mimac.core.errors import InputError, warn
from mimac.core.limits import CUBE_CELLS, require_within
from mimac.macro.prediction_intervals import intervals, is_noisy
from mimac.macro.project import MacroResult
from mimac.micro.micro_tally import MicroTally, TallyCoder
from mimac.model.model import BASELINE
from mimac.stages.protocol import Context, StageResult
from mimac.stages.shared.indicator_tables import indicator_set, whole_population
from mimac.stages.shared.macro_runs import MacroProjections, gather_entrants, macro_cost
from mimac.stages.shared.projection_tables import tidy_table
from mimac.stages.shared.replicates import Figures, Replication, macro_indicators, run_replicate
from mimac.stages.shared.scenarios import Assumptions, has_estimated_rates, replicate_scenarios
from mimac.stages.shared.simulation_jobs import build_jobs, pass_cost
from mimac.store.csv_tables import join_tables
from mimac.study.projection import Uncertainty
from mimac.study.schema import Study

_SECONDS_PER_TABLE = 0.04


def check(context: Context) -> list[str]:
    """Refuse a study in which nothing would vary."""
    study = context.study
    if study.projection is None:
        problem, mend = "There is no projection to give intervals for", "Add [projection]"
    elif not has_estimated_rates(context) and not _simulates(study):
        problem = "No event has estimated rates and micro does not run, so nothing would vary"
        mend = "Estimate an event's rates, run micro, or drop the section"
    elif not _simulates(study) and "runs" in _options(study).model_fields_set:
        problem, mend = "`runs` counts runs of micro, which does not run", "Drop `runs`"
    else:
        return []
    raise InputError(problem, mend=mend, key="uncertainty")


def cost(context: Context) -> tuple[float, float]:
    """Seconds on one core for all the draws, and the peak bytes of one."""
    options = _options(context.study)
    seconds, peak = macro_cost(context)
    if _simulates(context.study):
        each, _, shard = pass_cost(context)
        seconds, peak = seconds + options.runs * each, max(peak, shard)
    return options.bootstrap * seconds, peak


def run(context: Context) -> StageResult[None]:
    """Project every draw, and summarise each indicator over the draws."""
    options = _options(context.study)
    point = context.product(Assumptions)
    projected = context.product(MacroProjections).scenarios
    draws = _draws(context, point, projected)
    job = _replication(context, [point, *draws], projected)
    keys = _keys(job, point, projected)
    size = sum(map(len, keys.values())) * len(projected) * options.bootstrap * options.runs
    mend = "Use a smaller `bootstrap`, wider `ages`, or fewer variables in `indicators.by`"
    require_within(size, CUBE_CELLS, "figures to keep", mend=mend, key="uncertainty")
    context.runner.expect_work(_seconds(context, job) * options.bootstrap)
    results = list(context.runner.map(run_replicate, list(enumerate(draws)), job, label="Draws"))
    parts: dict[str, list[pd.DataFrame]] = {}
    for source, rows in keys.items():
        for table, figures in _figures(results, source).items():
            frames = {name: _summarise(rows, figures.get(name), context, job) for name in projected}
            parts.setdefault(table, []).append(tidy_table(frames, source=source))
    tables = {name: join_tables(frames) for name, frames in parts.items()}
    files.remove(job.folder)
    return StageResult(
        tables=tables,
        facts={"replicates": options.bootstrap, "sources": list(keys)},
        summary=_summary(tables["intervals"], context, job),
    )


def _options(study: Study) -> Uncertainty:
    return study.uncertainty or Uncertainty()


def _simulates(study: Study) -> bool:
    return study.simulation is not None and _options(study).micro


def _draws(
    context: Context, point: Assumptions, projected: dict[str, MacroResult]
) -> list[Assumptions]:
    replicates = _options(context.study).bootstrap
    if has_estimated_rates(context):
        return replicate_scenarios(context, replicates)
    # Macro would give the same every time, so its calibrated model is used unchanged.
    scenarios = {n: replace(s, model=projected[n].model) for n, s in point.scenarios.items()}
    return [replace(point, scenarios=scenarios)] * replicates


def _replication(
    context: Context, variants: list[Assumptions], projected: dict[str, MacroResult]
) -> Replication:
    study, options = context.study, _options(context.study)
    entrants = {
        name: gather_entrants(context, [variant.scenarios[name] for variant in variants])
        for name, scenario in projected.items()
        if scenario.expected is not None and has_estimated_rates(context)
    }
    sources = ["macro"] * bool(entrants) + ["micro"] * _simulates(study)
    if not sources:
        problem = "Macro cannot run, and micro is left out"
        raise InputError(problem, mend="Drop this key", key="uncertainty.micro")
    groups = tuple(int(age) for age in options.ages)
    measures = {s: replace(indicator_set(study, s, projected), age_groups=groups) for s in sources}
    scale = study.simulation.scale if study.simulation else 1.0
    folder = f"{context.folder}/replicates"
    return Replication(measures, entrants, scale, study.seed, options.runs, folder)


def _seconds(context: Context, job: Replication) -> float:
    """About how long one draw takes."""
    seconds = macro_cost(context)[0] + _SECONDS_PER_TABLE if job.entrants else 0.0
    if "micro" in job.measures:
        seconds += job.runs * sum(each.seconds + _SECONDS_PER_TABLE for each in build_jobs(context))
    return seconds


def _keys(
    job: Replication, point: Assumptions, projected: dict[str, MacroResult]
) -> dict[str, pd.DataFrame]:
    """Each source's rows, which do not depend on the numbers."""
    tables = {}
    if "macro" in job.measures:
        expected = next(p.expected for p in projected.values() if p.expected)
        tables["macro"] = macro_indicators(expected, job.measures["macro"], point.by)
    if "micro" in job.measures:
        nobody = TallyCoder(projected[BASELINE].model, point.by).tables(MicroTally(), job.scale)
        tables["micro"] = job.measures["micro"].table(vars(nobody))
    return {source: table.drop(columns="value") for source, table in tables.items()}


def _figures(results: list[Figures], source: str) -> dict[str, dict[str, Floats]]:
    """By table and scenario, with the shape (draw, run, row)."""
    names = [name for each, name in results[0] if each == source]
    values = {name: np.stack([result[source, name] for result in results]) for name in names}
    if len(names) == 1 or names[0] != BASELINE:
        return {"intervals": values}
    paired = {name: values[name] - values[BASELINE] for name in names[1:]}
    return {"intervals": values, "difference_intervals": paired}


def _summarise(
    rows: pd.DataFrame, values: Floats | None, context: Context, job: Replication
) -> pd.DataFrame:
    if values is None:
        rows, values = rows[:0], np.zeros((2, 1, 0))
    level, drawn = _options(context.study).level, has_estimated_rates(context)
    return rows.assign(**intervals(values, level=level, scale=job.scale, drawn=drawn))


def _summary(table: pd.DataFrame, context: Context, job: Replication) -> list[str]:
    options, rows = _options(context.study), whole_population(table)
    rows = rows[(rows["indicator"] == "population") & rows["age"].isna()]
    if (options.bootstrap + 1) * (1 - options.level) < 2 - 1e-9:
        warn(
            f"{options.bootstrap} draws are too few for {100 * options.level:g}% intervals, which "
            "come out too narrow. Raise `uncertainty.bootstrap`."
        )
    sentences, drawn = [], has_estimated_rates(context)
    for row in rows[rows["year"] == rows["year"].max()].itertuples():
        sampled = row.source == "micro" and job.scale < 1
        sentences.append(
            f"The {100 * options.level:g}% interval of {row.source}'s population in {row.year} is "
            f"{row.lower:,.0f} to {row.upper:,.0f}"
            f"{', with the noise of simulating a sample' * sampled}."
        )
        variances = row.sampling_variance, row.monte_carlo_variance
        if drawn and is_noisy(*variances, draws=options.bootstrap, runs=job.runs):
            warn(
                "Micro's noise hides the variance that is due to the rates, so its "
                "`sampling_variance` is rough. Raise `simulation.scale` or `uncertainty.runs`."
            )
    return [" ".join(sentences)]
