"""Check a study, run it, and open or export its results."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from mimac.core.errors import warn
from mimac.store.results import Results, open_results
from mimac.study import load
from mimac.study.load import StudyLike
from mimac.study.schema import Study


def load_study(study: StudyLike, *, folder: str | Path | None = None) -> Study:
    """Check a study's keys, without reading its data.

    Parameters
    ----------
    study : path, URL or dict
        A study file, or the same keys in a dict, where a frame may stand for any file.
    folder : path or URL, optional
        Where relative paths start. Default: the study file's folder, or the working directory.

    Returns
    -------
    Study
        The checked study, which `run` takes.

    Examples
    --------
    >>> import mimac
    >>> mimac.load_study({"title": "Ageing", "projection": {"from": 2025, "to": 2050}}).title
    'Ageing'
    >>> mimac.load_study({"titel": "Ageing"})
    Traceback (most recent call last):
    mimac.core.errors.InputError: key titel: Unknown key 'titel'. Did you mean 'title'?
    """
    return load.load_study(study, folder=folder)


def run(
    study: StudyLike,
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    cluster: str | None = None,
    prefect: bool = False,
    progress: bool = True,
) -> Results:
    """Run a study, and write its tables, cubes and report to a folder.

    Parameters
    ----------
    study : path, URL, dict or Study
        A study file, or the same keys in a dict, where a frame may stand for any file.
    out : path or URL
        The folder. Stages that an earlier run there finished on the same inputs are reused.
    workers : int, optional
        The number of Dask workers. It overrides the study's `[cluster]`.
    cluster : str, optional
        A kind of cluster, such as "local" or "slurm", or a scheduler's address. It overrides the
        study's `[cluster]`.
    prefect : bool, default False
        Run as a Prefect flow, on the server that Prefect is set up to use or on a temporary one.
    progress : bool, default True
        Show each stage as it runs.

    Returns
    -------
    Results
        The tables, cubes, summary and warnings.

    Examples
    --------
    At a constant death rate of 0.05, life expectancy is 20 years.

    >>> import mimac, pandas as pd, tempfile
    >>> counts = pd.DataFrame({"age": [60], "events": [50], "exposure": [1000]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     results = mimac.run({"actuarial": {"counts": counts}}, folder, progress=False)
    ...     print(results.tables["actuarial"]["expectancy"].item())
    20.0
    """
    from mimac.orchestration.launch import launch

    results = launch(
        study, out, workers=workers, cluster=cluster, prefect=prefect, progress=progress
    )
    for warning in results.warnings:
        warn(warning)
    return results


def open(folder: str | os.PathLike[str]) -> Results:
    """Open the results of a finished run.

    Parameters
    ----------
    folder : path or URL
        The folder that the run wrote to.

    Returns
    -------
    Results
        The tables, cubes, summary and warnings. Each table and cube is read when first used.

    Examples
    --------
    >>> import mimac, pandas as pd, tempfile
    >>> counts = pd.DataFrame({"age": [60], "events": [50], "exposure": [1000]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = mimac.run({"actuarial": {"counts": counts}}, folder, progress=False)
    ...     print(mimac.open(folder).tables["actuarial"]["expectancy"].item())
    20.0
    """
    return open_results(folder)


def write_workbook(
    results: Results | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    tables: Sequence[str] | None = None,
) -> None:
    """Write a run's summary, its tables and the meaning of their columns to one Excel file.

    Parameters
    ----------
    results : Results, path or URL
        What `run`, `open` or `project` returns, or a run's folder.
    path : path or URL
        The `.xlsx` file to write. A table that is too long for a sheet continues on further
        sheets. Labels are stored as text, so Excel never reads one as a formula or a date.
    tables : list of str, optional
        The names of the tables to write. Default: all.

    Returns
    -------
    None

    Examples
    --------
    >>> import mimac, pandas as pd, tempfile
    >>> counts = pd.DataFrame({"age": [60], "events": [50], "exposure": [1000]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     results = mimac.run({"actuarial": {"counts": counts}}, folder, progress=False)
    ...     mimac.write_workbook(results, f"{folder}/tables.xlsx")
    ...     print(list(pd.read_excel(f"{folder}/tables.xlsx", sheet_name=None)))
    ['About', 'Columns', 'actuarial']
    """
    from mimac.report import workbook

    results = results if isinstance(results, Results) else open_results(results)
    workbook.write_workbook(results, path, tables=tables)
