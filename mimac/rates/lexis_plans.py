"""Tallies in the four observation plans of the Lexis diagram."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from mimac.core import ticks
from mimac.core.errors import InputError
from mimac.rates.episode_source import EpisodeSource, tally_all
from mimac.rates.grid import Grid
from mimac.rates.occurrence_exposure import check_tally, rate_dataset, rate_table
from mimac.rates.standardise import comparisons
from mimac.study.estimation import Estimate, Lexis

# The clock that each plan of parallelograms does not tally by.
_DROPPED_CLOCK = {"cohort-age": "period", "period-cohort": "age"}


def lexis_results(
    source: EpisodeSource, settings: Lexis, estimate: Estimate | None = None
) -> tuple[xr.Dataset, dict[str, pd.DataFrame], dict[str, int]]:
    """The plan's cube of rates, the tidy tables, and the counts of events used and left out."""
    source, squares = source.for_section(settings), square_grid(settings, estimate)
    tallied = tally_all(source, _plan_grid(squares, settings))
    counted = check_tally(tallied, "Lexis")
    cube = rate_dataset(tallied, level=settings.level).assign_attrs(plan=settings.plan)
    if settings.plan in _DROPPED_CLOCK:
        cube = cube.squeeze(_DROPPED_CLOCK[settings.plan], drop=True)
    tables = {"lexis": rate_table(cube)} | comparisons(source, squares, settings)
    return cube.reset_coords(), tables, counted


def square_grid(settings: Lexis, estimate: Estimate | None) -> Grid:
    """The ages and periods that every plan covers."""
    periods = settings.periods or (estimate.periods if estimate else None)
    if periods is None and settings.plan != "period-age":
        problem = f"The {settings.plan} plan needs periods"
        raise InputError(problem, mend="Give their edges", key="lexis.periods")
    return replace(Grid.from_section(settings, estimate), periods=periods)


def _plan_grid(squares: Grid, settings: Lexis) -> Grid:
    if settings.plan == "period-age":
        return squares
    grid = replace(squares, cohorts=settings.cohorts or _all_cohorts(squares))
    return grid if settings.plan == "triangles" else grid.collapsed([_DROPPED_CLOCK[settings.plan]])


def _all_cohorts(squares: Grid) -> list[float]:
    """Cohort edges through the corners of the square cells, enough to include every person."""
    periods, ages = squares.edges("period"), squares.edges("age")
    width, corner = np.diff(periods).min(), periods[0] - ages[0]
    steps = np.arange((ages[0] - ages[-1]) // width, -((periods[0] - periods[-1]) // width) + 1)
    return ticks.to_years(corner + steps * width).tolist()
