"""Stage: tally the partitions, and make the rate cubes of `[estimate]` and its sets."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd
import xarray as xr

from mimac.rates.draws import resampled_rates
from mimac.rates.grid import Grid
from mimac.rates.rates import account_for, rate_dataset, rate_table
from mimac.rates.source import tally_all
from mimac.stages.protocol import Context, StageResult
from mimac.stages.shared.episode_sources import outline_source, run_source, tally_cost
from mimac.stages.shared.history_headers import require_dated_histories
from mimac.study.estimation import RateSet
from mimac.study.rate_reference import RateReference
from mimac.study.schema import Study

MAIN = ""


@dataclass(frozen=True)
class Estimated:
    """The stage's product: the cubes by the name of their set."""

    cubes: dict[str, xr.Dataset]
    drawn: dict[tuple[str, int, int], xr.DataArray] = field(default_factory=dict)
    """Replicates made so far in this process, since several events may ask for the same."""


def check(context: Context) -> list[str]:
    """Refuse bands and strata that the histories cannot fill, and say what will be tallied."""
    require_dated_histories(context.study, "estimate")
    if source := outline_source(context):
        for section, grid in _sets(context.study).values():
            source.for_section(section).for_grid(grid)
    return [
        f"{_title(name)} by {', '.join((*grid.by, *grid.banded))}."
        for name, (_, grid) in _sets(context.study).items()
    ]


def cost(context: Context) -> tuple[float, float]:
    """One pass for each set."""
    return tally_cost(context, passes=len(_sets(context.study)))


def run(context: Context) -> StageResult:
    """Tally each set of rates."""
    estimate = context.study.estimate
    assert estimate is not None
    source = run_source(context, "Tallies")
    cubes, result = {}, StageResult()
    for name, (section, grid) in _sets(context.study).items():
        tallied = tally_all(source.for_section(section), grid)
        counted = account_for(tallied, _title(name))
        cubes[name] = rate_dataset(tallied, level=estimate.level, interval=estimate.interval)
        years = float(tallied.exposure.sum())
        facts = result.facts.setdefault("sets", {}).setdefault(name, {}) if name else result.facts
        facts.update(counted, exposure=years)
        result.cubes[f"rate_sets/{name}" if name else "rates"] = cubes[name].reset_coords()
        events = f"{tallied.events.sum():,.0f}{' weighted' if tallied.weighted else ''} events"
        result.summary.append(f"{_title(name)}: {events} in {years:,.0f} person-years.")
    result.tables["rates"] = rate_table(cubes[MAIN])
    if estimate.sets:
        result.tables["rate_sets"] = _joined({name: cubes[name] for name in estimate.sets})
    result.product = Estimated(cubes)
    return result


def rate_cube(context: Context, reference: RateReference) -> xr.Dataset:
    """The cube of the set that `reference` names."""
    return context.upstream["rates"].product.cubes[_name(reference)]


def foreseen_states(context: Context, reference: RateReference) -> tuple[str, ...] | None:
    """That cube's states, where a check knows them."""
    source = outline_source(context)
    section, _ = _sets(context.study)[_name(reference)]
    return None if source is None else source.for_section(section).states


def rate_draws(context: Context, reference: RateReference, replicates: int) -> xr.DataArray:
    """Its rates in each resample of persons."""
    product, name, seed = context.upstream["rates"].product, _name(reference), context.study.seed
    if (name, seed, replicates) not in product.drawn:
        section, grid = _sets(context.study)[name]
        source = run_source(context, "Bootstrap").for_section(section)
        product.drawn[name, seed, replicates] = resampled_rates(
            source, grid, product.cubes[name], seed=seed, replicates=replicates
        )
    return product.drawn[name, seed, replicates]


def _name(reference: RateReference) -> str:
    return reference.estimate if isinstance(reference.estimate, str) else MAIN


def _title(name: str) -> str:
    return f"Rates of the set {name}" if name else "Rates"


def _sets(study: Study) -> dict[str, tuple[RateSet, Grid]]:
    assert study.estimate is not None
    sections = {MAIN: study.estimate, **study.estimate.sets}
    return {name: (one, Grid.of(one, study.estimate)) for name, one in sections.items()}


def _joined(cubes: dict[str, xr.Dataset]) -> pd.DataFrame:
    """The sets in one table, with blanks under the strata and clocks that a set lacks."""
    table = pd.concat([rate_table(cube).assign(set=name) for name, cube in cubes.items()])
    keys = dict.fromkeys(str(dim) for cube in cubes.values() for dim in cube["rate"].dims)
    last = [name for name in ("period", "age", "duration", "from", "to") if name in keys]
    first = ["set", *(name for name in keys if name not in last), *last]
    return table[[*first, *table.columns.drop(first)]].reset_index(drop=True)
