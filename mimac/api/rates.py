"""Rates and Lexis tallies from Python, on a DataFrame of histories."""

from __future__ import annotations

from typing import Any

import pandas as pd
import xarray as xr

from mimac.core.errors import InputError
from mimac.rates.draws import resampled_rates
from mimac.rates.grid import Grid
from mimac.rates.lexis import lexis_results
from mimac.rates.rates import account_for, rate_dataset
from mimac.rates.resampling import checked_replicates
from mimac.rates.source import dated_source, tally_all
from mimac.study.estimation import Estimate, Lexis
from mimac.study.keys import split_keys


def estimate_rates(histories: Any, *, bootstrap: int = 0, seed: int = 0, **keys: Any) -> xr.Dataset:
    """Occurrence-exposure rates per year, with the keys of `[estimate]` and `[histories]`.

    The result has `events`, `rate`, `lower` and `upper` on [*by, period, age, duration, from, to],
    and `exposure`. With `bootstrap` it also has `draws`, the rates in that many resamples of
    persons, from which `life_table` takes its intervals.
    """
    settings, reading = split_keys(Estimate, keys)
    if settings.sets:
        raise InputError("One call makes one set of rates", mend="Call once for each", key="sets")
    replicates = checked_replicates(bootstrap)
    source, grid = dated_source(histories, reading).for_section(settings), Grid.of(settings)
    tallied = tally_all(source, grid)
    counted = account_for(tallied)
    cube = rate_dataset(tallied, level=settings.level, interval=settings.interval)
    if replicates:
        cube["draws"] = resampled_rates(source, grid, cube, seed=seed, replicates=replicates)
    return cube.assign_attrs(counted)


def lexis(histories: Any, **keys: Any) -> dict[str, pd.DataFrame]:
    """Lexis tallies and comparisons, with the keys of `[lexis]` and `[histories]`.

    Returns the tables of a run by name: `lexis`, and as asked for, `expected_events`,
    `standardised_ratios`, `standardised_rates` and `rate_ratios`. `reference` and `standard` may
    be DataFrames. The keys `from` and `to` may be spelled `origin` and `destination`.
    """
    settings, reading = split_keys(Lexis, keys)
    return lexis_results(dated_source(histories, reading), settings)[1]
