"""The multistate life table, on rates from earlier stages or from tables."""

import numpy as np
import xarray as xr

from mimac.core.errors import InputError
from mimac.lifetable.multistate import ALL, multistate_cube, multistate_tables
from mimac.rates.grid import indices_of
from mimac.stages.protocol import Context, StageResult, required
from mimac.stages.shared.episode_sources import MAX_SENTENCES, describe_stratum, tally_cost
from mimac.stages.shared.rate_sources import rate_source
from mimac.study.estimation import LifeTable

_KEY = "life_table.rates"
_STATES_NAMED = 6


def check(context: Context) -> list[str]:
    """Refuse rates that the study does not make, and read those that are tables."""
    settings = required(context.study.life_table)
    sources = [rate_source(context, setting, _KEY) for setting in settings.rates]
    states = [source.check() for source in sources]
    if len(states) == 1 and states[0]:
        indices_of(states[0], settings.start, "life_table.start")
    given = [source for source in sources if not source.estimated]
    if settings.bootstrap and given == sources:
        problem = "Rates from a table have no persons to resample"
        raise InputError(problem, mend="Remove this key", key="life_table.bootstrap")
    if context.reads_all_rows:
        inputs = [source.for_life_table(0) for source in given]
        if given == sources:
            multistate_cube(inputs, settings)
    end = "an open last band" if settings.to_age is None else f"its end at age {settings.to_age:g}"
    return [f"A life table with {end} and {settings.bootstrap:,} replicates."]


def cost(context: Context) -> tuple[float, float]:
    """A bootstrap reads the histories again. The strata are not known yet, so this is for two."""
    settings = required(context.study.life_table)
    seconds, memory = tally_cost(context, passes=2) if settings.bootstrap else (0.0, 0.0)
    return seconds + settings.bootstrap / 1000, memory + settings.bootstrap * 2e5


def run(context: Context) -> StageResult[None]:
    """Make a table for each stratum and period."""
    settings = required(context.study.life_table)
    sources = [rate_source(context, setting, _KEY) for setting in settings.rates]
    inputs = [source.for_life_table(settings.bootstrap) for source in sources]
    cube = multistate_cube(inputs, settings)
    return StageResult(
        tables=multistate_tables(cube),
        cubes={"life_table": cube},
        facts={"replicates": settings.bootstrap},
        summary=_summary(cube, settings),
    )


def _summary(cube: xr.Dataset, settings: LifeTable) -> list[str]:
    """A sentence on each of the first few tables, with the states of `start` first."""
    living = list(cube["state"].to_numpy()[cube["living"].to_numpy()])
    states = [state for state in dict.fromkeys([*settings.start, *living]) if state in living]
    origin = ALL if ALL in cube["origin"].to_numpy() else states[0]
    first = cube.isel(age=0).sel(origin=origin, state=states[:_STATES_NAMED])
    span = f"Expected years from age {first['age'].item():g}"
    span += "" if settings.to_age is None else f" to {settings.to_age:g}"
    span += "" if origin == ALL else f", starting in '{origin}'"
    strata, lines = first["total"].dims, []
    for place in list(np.ndindex(first["total"].shape))[:MAX_SENTENCES]:
        one = first.isel(dict(zip(strata, place, strict=True)))
        if one["total"].notnull():
            who = describe_stratum({dim: one[dim].item() for dim in strata}, strata)
            lines.append(f"{span}{who}: {_years(one, settings.level)}.")
    return lines


def _years(table: xr.Dataset, level: float) -> str:
    parts, kind = [], f"{100 * level:g}% interval "
    for index in range(table.sizes["state"]):
        one = table.isel(state=index)
        parts.append(f"{one['years'].item():.2f} in state '{one['state'].item()}'")
        if "years_lower" in one and one["years_lower"].notnull():
            lower, upper = one["years_lower"].item(), one["years_upper"].item()
            parts[-1] += f" ({kind}{lower:.2f} to {upper:.2f})"
            kind = ""
    return ", ".join(parts)
