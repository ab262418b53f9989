"""Project one draw of the rates with macro and micro, and compute its indicators."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mimac.core import files
from mimac.core.arrays import Floats
from mimac.macro.entrants import Entrants
from mimac.macro.expected_counts import ExpectedCounts
from mimac.macro.yearly_indicators import IndicatorSet
from mimac.micro.simulate import simulate
from mimac.stages.shared.indicator_tables import with_exposure
from mimac.stages.shared.macro_runs import macro_tables, project_scenario
from mimac.stages.shared.scenarios import Assumptions

Figures = dict[tuple[str, str], Floats]
"""By source and scenario: the values of the source's indicators, one row a run."""


@dataclass(frozen=True)
class Replication:
    """What every replicate needs."""

    measures: dict[str, IndicatorSet]
    """For the sources that get intervals."""
    entrants: dict[str, Entrants]
    """For the scenarios that macro must project."""
    scale: float
    seed: int
    runs: int
    folder: str
    """Finished replicates are kept here, so that a killed run resumes after them."""


def macro_indicators(
    expected: ExpectedCounts, measures: IndicatorSet, by: tuple[str, ...]
) -> pd.DataFrame:
    """The indicators of one macro projection."""
    return measures.table(with_exposure(macro_tables(expected, by), expected, measures))


def run_replicate(numbered: tuple[int, Assumptions], job: Replication) -> Figures:
    """Scenarios share each run's random numbers, and no two runs share any."""
    number, draw = numbered
    finished = f"{job.folder}/{number}"
    if files.exists(finished):
        return files.load(finished)
    tables: dict[tuple[str, str], list[pd.DataFrame]] = {}
    for name, scenario in draw.scenarios.items():
        model = scenario.model
        if name in job.entrants:
            projected = project_scenario((scenario, job.entrants[name]))
            model, expected = projected.model, projected.expected
            if expected is not None:
                tables["macro", name] = [macro_indicators(expected, job.measures["macro"], draw.by)]
        if "micro" in job.measures:
            people = scenario.people
            runs = (
                simulate(
                    model, people, scale=job.scale, seed=job.seed, by=draw.by, replicate=run + 1
                )
                for run in range(number * job.runs, (number + 1) * job.runs)
            )
            tables["micro", name] = [job.measures["micro"].table(vars(run)) for run in runs]
    figures = {key: np.array([table["value"] for table in each]) for key, each in tables.items()}
    files.save(finished, figures)
    return figures
