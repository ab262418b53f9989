"""A population projection from frames, with its results in memory."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping, Sequence

import xarray as xr

from mimac.api.argument_types import Keys, Labels, Table
from mimac.api.keywords import given_keys, takes_keys, warn_caller
from mimac.core.errors import InputError
from mimac.orchestration.launch import launch
from mimac.store.results import Results, ResultsInMemory
from mimac.study.keys import plain_keys
from mimac.study.load import load_study
from mimac.study.projection import Projection
from mimac.study.schema import Study
from mimac.study.source import dotted


@takes_keys(Study, Projection)
def project(
    population: Table | Keys,
    *,
    events: Mapping[str, object],
    start: int,
    stop: int,
    variables: Mapping[str, Labels] = {},
    impossible: Sequence[Mapping[str, Labels]] = (),
    immigration: Table | Keys | None = None,
    net_migration: Table | Keys | None = None,
    by: Labels | None = None,
    macro_variables: Labels | None = None,
    scenarios: Mapping[str, object] = {},
    indicators: Keys | None = None,
    simulation: Keys | None = None,
    alignment: Keys | None = None,
    uncertainty: Keys | None = None,
    seed: int = 0,
    title: str = "Untitled study",
    workers: int | None = None,
    progress: bool = False,
) -> Results:
    """Project a population, and return the results in memory.

    The results are those of `run` on a study with the same keys. Each dict has the keys of that
    section of the study file. Wherever a table is wanted, give a frame, a path, or a dict with one
    of these as "file" and the keys that say how to read it.

    Parameters
    ----------
    population : DataFrame, path or dict
        Those present at the start: groups with `age` and `count`, or persons with `birth`. It has
        a column for each variable.
    events : dict of dict
        Each event by name, with what it does ("exit", "changes", "set" or "child") and its
        "rates": a number, or a table with `rate` and the columns that the rate depends on.
    start, stop : int
        The projection runs from 1 January of `start` to 1 January of `stop`. A study, and so an
        error message, calls these `projection.from` and `projection.to`.
    variables : dict, optional
        Each variable with its categories, such as `{"sex": ["female", "male"]}`.
    impossible : list of dict, optional
        Combinations of categories that nobody can be in.
    immigration : DataFrame, path or dict, optional
        Those who arrive: a table like `population`, with a `period` or a `date`.
    net_migration : DataFrame, path or dict, optional
        Arrivals less departures per year, by `age`, the variables and optionally `period`.
    by : str or list of str, optional
        The variables that break down the tables. Default: all, while they make few combinations.
    macro_variables : str or list of str, optional
        The variables that macro carries, which a study calls `projection.variables`. Default: all.
    scenarios : dict of dict, optional
        Each scenario by name, with how it differs from the baseline.
    indicators : dict, optional
        Options of the yearly indicators, such as `{"expectancy_ages": [0, 60]}`.
    simulation : dict, optional
        Also simulate individual lives. `{}` does so with the default options.
    alignment : dict, optional
        Align the simulation, by default to macro.
    uncertainty : dict, optional
        Repeat the simulation, for intervals of its Monte Carlo variation.
    seed : int, default 0
        Fixes every random number.
    title : str, default "Untitled study"
        The heading of the results.
    workers : int, optional
        The number of Dask workers. Default: none for a short job, and one per core for a long one.
    progress : bool, default False
        Show each stage as it runs.

    Returns
    -------
    Results
        The `tables` (`population`, `events`, `indicators` and others), `cubes`, `summary` and
        `warnings`. They are not kept in files, so `folder` is empty.

    Examples
    --------
    At a death rate of 0.1, a share exp(-0.1) survives each year.

    >>> import mimac, pandas as pd
    >>> people = pd.DataFrame({"age": [80], "count": [1000]})
    >>> death = {"exit": True, "rates": 0.1}
    >>> results = mimac.project(people, events={"death": death}, start=2025, stop=2027)
    >>> results.tables["population"].groupby("year")["count"].sum().round(1).to_dict()
    {2025: 1000.0, 2026: 904.8, 2027: 818.7}
    """
    keys = plain_keys(given_keys(locals(), Study))
    _refuse_cubes({"events": events, "scenarios": scenarios})
    projection = plain_keys({"from": start, "to": stop, "by": by, "variables": macro_variables})
    study = load_study(keys | {"projection": projection})
    if study.simulation and study.simulation.histories:
        problem = "Simulated histories are written to files, and `project` keeps no files"
        raise InputError(problem, mend="Use `mimac.run`", key="simulation.histories")
    with tempfile.TemporaryDirectory(prefix="mimac-") as folder:
        run = launch(study, folder, prefect=False, progress=progress, workers=workers, report=False)
        results = ResultsInMemory(run)
    warn_caller(results.warnings)
    return results


def _refuse_cubes(value: object, key: str = "") -> None:
    """A cube of estimates needs rules for its gaps and its last age, which only a study states."""
    if isinstance(value, xr.Dataset | xr.DataArray):
        mend = (
            'Pass one move as a table, such as rates["rate"].sel({"from": "alive", "to": "dead"})'
            ".to_series().reset_index(), whose last age band is then open. Or estimate and project "
            'in one study with `mimac.run`, where the event has rates = "estimated"'
        )
        raise InputError("`project` takes tables of rates, not cubes", mend=mend, key=key)
    if isinstance(value, Mapping):
        for name, inner in value.items():
            _refuse_cubes(inner, dotted(key, str(name)))
