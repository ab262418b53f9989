"""Occurrence-exposure rates and Lexis tallies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Literal

import pandas as pd
import xarray as xr

from mimac.api.argument_types import Edges, Keys, Label, Labels, Table
from mimac.api.keywords import given_keys, takes_keys
from mimac.rates.bootstrap_rates import resampled_rates
from mimac.rates.episode_source import dated_source, tally_all
from mimac.rates.grid import Grid
from mimac.rates.lexis_plans import lexis_results
from mimac.rates.occurrence_exposure import check_tally, rate_dataset
from mimac.rates.resampling import checked_replicates
from mimac.study.estimation import Estimate, Lexis
from mimac.study.histories import Histories, Repair
from mimac.study.keys import split_keys
from mimac.study.source import DateForm, TimeUnit


@takes_keys(Estimate, Histories, refused={"sets": "Call once for each set of rates"})
def estimate_rates(
    histories: Table,
    *,
    ages: Edges | None = None,
    periods: Edges | None = None,
    durations: Edges | None = None,
    bootstrap: int = 0,
    seed: int = 0,
    boundary: Literal["left", "right"] = "left",
    interval: Literal["exact", "log"] = "exact",
    by: Labels = (),
    variable: str | None = None,
    window: Keys | None = None,
    level: float = 0.95,
    layout: Literal["episodes", "events", "wide", "biograph", "spells", "panel"] = "episodes",
    columns: Mapping[str, Label] = {},
    dates: DateForm | Mapping[str, DateForm] | None = None,
    date_place: Literal["start", "middle", "end"] | None = None,
    time_unit: TimeUnit | Mapping[str, TimeUnit] = "years",
    weight: str | None = None,
    states: Labels | None = None,
    exits: Labels = (),
    initial: Label | None = None,
    attributes: Labels | None = None,
    persons: Table | Keys | None = None,
    event_dates: Mapping[str, str] = {},
    event_statuses: Mapping[str, str] = {},
    observed_until: date | float | str | None = None,
    inclusive_ends: bool = False,
    gap_state: Label | None = None,
    begin_in: Label | None = None,
    self_moves: Literal["count", "drop"] = "count",
    spread_ties: bool = False,
    reentry: Literal["after_censoring", "anywhere", "never"] = "after_censoring",
    first_duration: Literal["unknown", "zero"] = "unknown",
    on_fault: Literal["stop", "drop"] = "stop",
    repairs: Sequence[Repair] = (),
    recode: Mapping[str, Mapping[str, Label]] = {},
    missing: Sequence[Label] | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: Label | None = None,
) -> xr.Dataset:
    """Estimate occurrence-exposure rates: the events per person-year at risk.

    Parameters
    ----------
    histories : DataFrame or path
        Life histories. By default a row is an episode, with `id, birth, start, stop, from, to`.
    ages : list of float
        Required. The edges of the age bands, the last upper edge included.
    periods, durations : list of float, optional
        The edges of the periods, in decimal years, and of the time since the origin was entered.
    bootstrap : int, default 0
        The number of resamples of persons, from which `life_table` takes its intervals.
    seed : int, default 0
        Fixes those resamples.

    Returns
    -------
    xarray.Dataset
        `events`, `rate`, `lower` and `upper` by stratum, band, `from` and `to`, with the
        `exposure`. With `bootstrap` it also has `draws`, the rates in each resample.

    Examples
    --------
    One death in 17 person-years before age 65, and two in 8 after it:

    >>> import mimac, pandas as pd
    >>> lives = pd.DataFrame({"id": [1, 2, 3, 4], "start": 60, "stop": [62, 65, 68, 70]})
    >>> lives = lives.assign(**{"from": "alive", "to": ["dead", None, "dead", "dead"]})
    >>> rates = mimac.estimate_rates(lives, dates="age", ages=[60, 65, 75])
    >>> deaths = rates.sel({"from": "alive", "to": "dead"}).to_dataframe()
    >>> deaths[["events", "exposure", "rate"]].round(3).reset_index()
       age  events  exposure   rate
    0   60       1      17.0  0.059
    1   65       2       8.0  0.250
    """
    settings, reading = split_keys(Estimate, given_keys(locals(), Estimate, Histories))
    replicates = checked_replicates(bootstrap)
    source = dated_source(histories, reading).for_section(settings)
    grid = Grid.from_section(settings)
    tallied = tally_all(source, grid)
    counted = check_tally(tallied)
    cube = rate_dataset(tallied, level=settings.level, interval=settings.interval)
    if replicates:
        cube["draws"] = resampled_rates(source, grid, cube, seed=seed, replicates=replicates)
    return cube.assign_attrs(counted)


@takes_keys(Lexis, Histories)
def lexis(
    histories: Table,
    *,
    ages: Edges | None = None,
    periods: Edges | None = None,
    plan: Literal["period-age", "cohort-age", "period-cohort", "triangles"] = "period-age",
    cohorts: Edges | None = None,
    origin: Labels = (),
    destination: Labels = (),
    reference: Table | Keys | None = None,
    standard: Table | Keys | None = None,
    compare: str | None = None,
    baseline: Label | None = None,
    boundary: Literal["left", "right"] | None = None,
    by: Labels = (),
    variable: str | None = None,
    window: Keys | None = None,
    level: float = 0.95,
    layout: Literal["episodes", "events", "wide", "biograph", "spells", "panel"] = "episodes",
    columns: Mapping[str, Label] = {},
    dates: DateForm | Mapping[str, DateForm] | None = None,
    date_place: Literal["start", "middle", "end"] | None = None,
    time_unit: TimeUnit | Mapping[str, TimeUnit] = "years",
    weight: str | None = None,
    states: Labels | None = None,
    exits: Labels = (),
    initial: Label | None = None,
    attributes: Labels | None = None,
    persons: Table | Keys | None = None,
    event_dates: Mapping[str, str] = {},
    event_statuses: Mapping[str, str] = {},
    observed_until: date | float | str | None = None,
    inclusive_ends: bool = False,
    gap_state: Label | None = None,
    begin_in: Label | None = None,
    self_moves: Literal["count", "drop"] = "count",
    spread_ties: bool = False,
    reentry: Literal["after_censoring", "anywhere", "never"] = "after_censoring",
    first_duration: Literal["unknown", "zero"] = "unknown",
    on_fault: Literal["stop", "drop"] = "stop",
    repairs: Sequence[Repair] = (),
    recode: Mapping[str, Mapping[str, Label]] = {},
    missing: Sequence[Label] | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: Label | None = None,
) -> dict[str, pd.DataFrame]:
    """Count events and exposure in the cells of a Lexis diagram, and compare groups.

    Parameters
    ----------
    histories : DataFrame or path
        Life histories. By default a row is an episode, with `id, birth, start, stop, from, to`.
    ages : list of float
        Required. The edges of the age bands.
    periods : list of float, optional
        The edges of the periods. Every plan but "period-age" requires them.
    origin, destination : str or list of str, optional
        The states at risk in the comparisons, and the states whose entry they count. Default: the
        moves into absorbing states.
    boundary : str, optional
        "left", the default, gives bands [x, x+1). "right" gives R's (x, x+1].

    Returns
    -------
    dict of DataFrame
        `lexis`, the cells. `reference` adds `expected_events` and `standardised_ratios`,
        `standard` adds `standardised_rates`, and `compare` adds `rate_ratios`.

    Examples
    --------
    Two persons born in 1950 are followed from 2010. One dies in 2017.

    >>> import mimac, pandas as pd
    >>> lives = pd.DataFrame({"id": [1, 2], "birth": 1950, "start": 2010, "stop": [2017, 2020]})
    >>> lives = lives.assign(**{"from": "alive", "to": ["dead", None]})
    >>> tables = mimac.lexis(lives, dates="year", ages=[60, 70], periods=[2010, 2015, 2020])
    >>> tables["lexis"][["period", "age", "events", "exposure"]]
       period  age  events  exposure
    0    2010   60       0      10.0
    1    2015   60       1       7.0
    """
    settings, reading = split_keys(Lexis, given_keys(locals(), Lexis, Histories))
    return lexis_results(dated_source(histories, reading), settings)[1]
