"""A whole study, its estimation alone, a sweep of scenarios, and a scheduled refresh.

Each parameter's type and description make a field of the dashboard's form.
"""

from functools import partial
from typing import Annotated, Any

from pydantic import Field, NonNegativeFloat, PositiveInt

from mimac.orchestration.flow import deployable, run_deployed
from mimac.pipeline.plan import STAGES, plan_run
from mimac.pipeline.sweep import swept
from mimac.study.load import load_study

StudyFile = Annotated[str, Field(min_length=1, description="The study file's path or URL.")]
Out = Annotated[str, Field(min_length=1, description="The folder or URL for the results.")]
Workers = Annotated[PositiveInt | None, Field(description="How many Dask workers.")]
Where = Annotated[
    str | None,
    Field(description="local, slurm, pbs, sge, kubernetes, or a scheduler's address."),
]

ESTIMATION = [stage.name for stage in STAGES if stage.group != "project"]


@deployable("mimac-study")
def whole_study(study: StudyFile, out: Out, workers: Workers = None, cluster: Where = None) -> Any:
    """Run every stage that a study turns on."""
    return run_deployed(partial(plan_run, study), out, workers=workers, cluster=cluster)


@deployable("mimac-estimation")
def estimation(study: StudyFile, out: Out, workers: Workers = None, cluster: Where = None) -> Any:
    """Estimate a study's rates, models and life tables, and project nothing."""
    load = partial(plan_run, study, ESTIMATION)
    return run_deployed(load, out, workers=workers, cluster=cluster)


@deployable("mimac-sweep")
def sweep(
    study: StudyFile,
    out: Out,
    events: Annotated[list[str], Field(min_length=1, description="Events, or immigration.")],
    factors: Annotated[
        list[NonNegativeFloat],
        Field(min_length=1, description="Each multiplies those events' rates in one scenario."),
    ],
    workers: Workers = None,
    cluster: Where = None,
) -> Any:
    """Add a scenario for each factor to the study's own, and run all on shared random numbers."""
    return run_deployed(
        lambda: plan_run(swept(load_study(study), events, factors)),
        out,
        workers=workers,
        cluster=cluster,
    )


@deployable("mimac-refresh")
def refresh(study: StudyFile, out: Out, workers: Workers = None, cluster: Where = None) -> Any:
    """Recompute the stages whose inputs have changed, if any, and keep the earlier results."""
    load = partial(plan_run, study)
    return run_deployed(load, out, workers=workers, cluster=cluster, refresh=True)
