"""Tally the partitions, and make the rate cubes of `[estimate]` and its sets."""

import pandas as pd
import xarray as xr

from mimac.core.sentences import Count, Sentence
from mimac.rates.episode_source import tally_all
from mimac.rates.occurrence_exposure import check_tally, rate_dataset, rate_table
from mimac.stages.protocol import Context, StageResult, required
from mimac.stages.shared.episode_sources import run_source, source_for_check, tally_cost
from mimac.stages.shared.history_headers import require_dated_histories
from mimac.stages.shared.rate_sources.estimate import MAIN, RateCubes, rate_sets


def check(context: Context) -> list[str]:
    """Refuse bands and strata that the histories cannot fill, and say what will be tallied."""
    require_dated_histories(context.study, "estimate")
    sets = rate_sets(required(context.study.estimate))
    if source := source_for_check(context):
        for section, grid in sets.values():
            source.for_section(section).for_grid(grid)
    return [
        f"{_title(name)} by {', '.join((*grid.by, *grid.banded))}."
        for name, (_, grid) in sets.items()
    ]


def cost(context: Context) -> tuple[float, float]:
    """One pass for each set."""
    return tally_cost(context, passes=len(rate_sets(required(context.study.estimate))))


def run(context: Context) -> StageResult[RateCubes]:
    """Tally each set of rates."""
    estimate = required(context.study.estimate)
    source = run_source(context, "Tallies")
    cubes, result = {}, StageResult[RateCubes]()
    for name, (section, grid) in rate_sets(estimate).items():
        tallied = tally_all(source.for_section(section), grid)
        counted = check_tally(tallied, _title(name))
        cubes[name] = rate_dataset(tallied, level=estimate.level, interval=estimate.interval)
        years = float(tallied.exposure.sum())
        facts = result.facts.setdefault("sets", {}).setdefault(name, {}) if name else result.facts
        facts.update(counted, exposure=years)
        result.cubes[f"rate_sets/{name}" if name else "rates"] = cubes[name].reset_coords()
        rest = f"{' weighted' if tallied.weighted else ''} events in {years:,.0f} person-years."
        result.summary.append(Sentence(f"{_title(name)}: ", Count(tallied.events.sum()), rest))
    result.tables["rates"] = rate_table(cubes[MAIN])
    if estimate.sets:
        result.tables["rate_sets"] = _joined({name: cubes[name] for name in estimate.sets})
    result.product = RateCubes(cubes)
    return result


def _title(name: str) -> str:
    return f"Rates of the set {name}" if name else "Rates"


def _joined(cubes: dict[str, xr.Dataset]) -> pd.DataFrame:
    """The sets in one table, with blanks under the strata and clocks that a set lacks."""
    table = pd.concat([rate_table(cube).assign(set=name) for name, cube in cubes.items()])
    keys = dict.fromkeys(str(dim) for cube in cubes.values() for dim in cube["rate"].dims)
    last = [name for name in ("period", "age", "duration", "from", "to") if name in keys]
    first = ["set", *(name for name in keys if name not in last), *last]
    return table[[*first, *table.columns.drop(first)]].reset_index(drop=True)
