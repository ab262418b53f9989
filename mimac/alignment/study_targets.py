"""Build a model's targets from the study's `[alignment]` section."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from mimac.alignment import target_files
from mimac.alignment.targets import TargetCounts, Targets, from_table
from mimac.core.errors import InputError, warn
from mimac.core.limits import ALIGNMENT_CELLS, require_within
from mimac.micro.alignment_cells import CellGrid
from mimac.model.model import IMMIGRATION, Model
from mimac.reading.labels import quoted_list
from mimac.study.simulation import Alignment

FIVE_YEAR_BANDS = tuple(range(0, 101, 5))

MacroEvents = Callable[[Sequence[str]], pd.DataFrame]
"""Macro's events by year, completed age and the given variables."""


def check_names(section: Alignment, events: Sequence[str], variables: Sequence[str]) -> None:
    """Refuse events and variables that the model does not have or that are listed twice."""
    through = [section.population.through] if section.population else []
    for key, names, known in (
        ("events", section.events, events),
        ("population.through", through, events),
        ("by", section.by, variables),
    ):
        for place, name in enumerate(names or ()):
            if name not in known or name in (names or ())[:place]:
                problem = f"`{name}` is {'listed twice' if name in known else 'not in the model'}"
                raise InputError(problem, mend=f"Use {quoted_list(known)}", key=f"alignment.{key}")


def targets_of(
    section: Alignment, model: Model, scale: float, macro: Model | str, macro_events: MacroEvents
) -> Targets:
    """Every target in the section. `macro` is macro's model, or why there is none."""
    check_names(section, target_files.event_names(model), list(model.variables))
    if section.multipliers is not None:
        return target_files.read_multipliers(section.multipliers, model, scale)
    ages = None if section.ages is None else tuple(int(edge) for edge in section.ages)
    if section.target is None:
        target_counts = _from_macro(section, model, ages or FIVE_YEAR_BANDS, macro, macro_events)
    else:
        tables = target_files.read_event_targets(section.target, model, section.events)
        target_counts = [target_files.coarsened(table, section.by, ages) for table in tables]
        for part in target_counts:
            _warn_of_missing_targets(part, model)
    if section.population is not None:
        _check_through(section.population.through, model, target_counts)
        target_counts.append(target_files.read_population_targets(section.population, model))
        _warn_of_missing_targets(target_counts[-1], model)
    targets = Targets(model, target_counts, scale)
    if targets.cells.size == 1:
        mend = "Name `events` or a `population` table, or remove [alignment]"
        raise InputError("There is nothing to align", mend=mend, key="alignment.events")
    for key in ("target", "by", "ages") if section.events == [] else ():
        if getattr(section, key) is not None:
            problem = f"`{key}` is for the counts of events, and `events` names none"
            mend = "Remove it; population totals keep the cells of their own table"
            raise InputError(problem, mend=mend, key=f"alignment.{key}")
    return targets


def _from_macro(
    section: Alignment,
    model: Model,
    ages: tuple[int, ...],
    macro: Model | str,
    macro_events: MacroEvents,
) -> list[TargetCounts]:
    if section.events == []:
        return []
    if isinstance(macro, str):
        mend = "Give macro fewer `variables` under [projection], or give a table as `target`"
        raise InputError(f"Macro cannot run: {macro}", mend=mend, key="alignment.target")
    through = section.population.through if section.population else None
    included = target_files.event_names(macro)
    events = section.events or [name for name in included if name not in (through, IMMIGRATION)]
    for key, names, known in (("events", events, included), ("by", section.by, macro.variables)):
        if lacking := [name for name in names or () if name not in known]:
            problem = f"Macro does not carry {quoted_list(lacking)}"
            mend = "Remove it here, or add its variable to projection.variables"
            raise InputError(problem, mend=mend, key=f"alignment.{key}")
    two_sex = {event.name: event.two_sex for event in model.events}
    years, edges, target_counts = range(model.start, model.stop), tuple(sorted({0, *ages})), []
    tables: dict[tuple[str, ...], pd.DataFrame] = {}
    for event in events:
        by = tuple(v for v in model.variables if v in (section.by or ()) or v == two_sex.get(event))
        cells = math.prod(len(model.variables[name]) for name in by) * len(edges) * len(events)
        mend = "Align by fewer variables or wider ages"
        require_within(cells, ALIGNMENT_CELLS, "cells", mend=mend, key="alignment.by")
        if by not in tables:
            tables[by] = macro_events(by)
        grid = CellGrid(event, by, edges)
        # Macro's two sexes agree only over all ages.
        youngest = 0 if two_sex.get(event) else ages[0]
        counts = from_table(tables[by], grid, model.variables, years, youngest=youngest)
        target_counts.append(counts)
    return target_counts


def _check_through(through: str, model: Model, target_counts: Sequence[TargetCounts]) -> None:
    key = "alignment.population.through"
    exits = [event.name for event in model.events if event.exit and not event.two_sex]
    if through not in (*exits, IMMIGRATION):
        problem = f"`{through}` neither removes nor brings persons"
        raise InputError(problem, mend=f"Use {quoted_list([*exits, IMMIGRATION])}", key=key)
    if any(part.grid.event == through for part in target_counts):
        problem = f"`{through}` cannot meet both its own counts and the population totals"
        raise InputError(problem, mend="Leave it out of alignment.events", key=key)


def _warn_of_missing_targets(target_counts: TargetCounts, model: Model) -> None:
    """A missing row means no target rather than zero, which the user may not expect."""
    missing = np.isnan(target_counts.counts)
    missing = missing[..., ~missing.reshape(-1, missing.shape[-1]).all(axis=0)]
    if missing.any():
        years = np.flatnonzero(missing.reshape(len(missing), -1).any(axis=1)) + model.start
        span = f"{years[0]}" if len(years) == 1 else f"{years[0]} to {years[-1]}"
        warn(
            f"{missing.sum():,} cells of `{target_counts.grid.event}` have no target in {span}, "
            "and keep the model's own rates."
        )
