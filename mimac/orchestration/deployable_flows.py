"""The flows to deploy: a whole study, its estimation, a sweep of scenarios, and a refresh.

Each parameter's type and description make a field of the dashboard's form.
"""

import hashlib
import logging
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

from prefect import flow, get_client
from prefect.concurrency.sync import concurrency
from prefect.exceptions import FailedRun
from prefect.runtime import flow_run
from prefect.states import State
from pydantic import Field, NonNegativeFloat, PositiveInt

from mimac.core import files
from mimac.core.errors import InputError
from mimac.core.failure import redact_text
from mimac.orchestration.flow import run_as_tasks
from mimac.pipeline.plan import STAGES, RunPlan, plan_run
from mimac.study.assumptions import Adjustment, ScenarioSection
from mimac.study.load import load_study

StudyFile = Annotated[str, Field(min_length=1, description="The study file's path or URL.")]
Out = Annotated[str, Field(min_length=1, description="The folder or URL for the results.")]
Workers = Annotated[PositiveInt | None, Field(description="How many Dask workers.")]
ClusterName = Annotated[
    str | None,
    Field(description="local, slurm, pbs, sge, kubernetes, or a scheduler's address."),
]

ESTIMATION = [stage.name for stage in STAGES if stage.group != "project"]


def _deployable(name: str) -> Any:
    """Make a function a flow whose runs are named after their parameter `out`."""
    return flow(name=name, flow_run_name=_folder_name, persist_result=False)


def _folder_name() -> str:
    return redact_text(str(flow_run.parameters["out"])).rstrip("/").rpartition("/")[2] or "run"


def _run_queued(load: Callable[[], RunPlan], out: str, **options: Any) -> State[Any]:
    """`run_as_tasks`, queued behind any other flow run on the same folder."""
    logging.getLogger("prefect.flow_runs").addFilter(_is_not_failure_traceback)
    limit = f"mimac-folder-{hashlib.sha256(files.locate(out).encode()).hexdigest()[:16]}"
    with get_client(sync_client=True) as client:
        client.upsert_global_concurrency_limit_by_name(limit, 1)
    # Not `strict`: the run goes on if this lease expires, since the folder has its own lock.
    with concurrency(limit, lease_duration=60):
        return run_as_tasks(load, out, **options).state


def _is_not_failure_traceback(record: logging.LogRecord) -> bool:
    """A worker's engine logs a traceback for any failed run, which would hide the cause."""
    return not (record.exc_info and isinstance(record.exc_info[1], FailedRun))


@_deployable("mimac-study")
def whole_study(
    study: StudyFile, out: Out, workers: Workers = None, cluster: ClusterName = None
) -> Any:
    """Run every stage that a study turns on."""
    return _run_queued(partial(plan_run, study), out, workers=workers, cluster=cluster)


@_deployable("mimac-estimation")
def estimation(
    study: StudyFile, out: Out, workers: Workers = None, cluster: ClusterName = None
) -> Any:
    """Estimate a study's rates, models and life tables, and project nothing."""
    load = partial(plan_run, study, ESTIMATION)
    return _run_queued(load, out, workers=workers, cluster=cluster)


@_deployable("mimac-sweep")
def sweep(
    study: StudyFile,
    out: Out,
    events: Annotated[list[str], Field(min_length=1, description="Events, or immigration.")],
    factors: Annotated[
        list[NonNegativeFloat],
        Field(min_length=1, description="Each multiplies those events' rates in one scenario."),
    ],
    workers: Workers = None,
    cluster: ClusterName = None,
) -> Any:
    """Add a scenario for each factor to the study's own, and run all on shared random numbers."""
    load = partial(_plan_sweep, study, events, factors)
    return _run_queued(load, out, workers=workers, cluster=cluster)


def _plan_sweep(file: str, events: list[str], factors: list[float]) -> RunPlan:
    study = load_study(file)
    if study.projection is None:
        raise InputError("A sweep needs a projection", mend="Add [projection] to the study")
    scenarios = dict(study.scenarios)
    for factor in factors:
        name = f"{' and '.join(events)} x {factor:.12g}"
        if name in scenarios:
            raise InputError(f"The scenario {name!r} comes twice", mend="Give each factor once")
        scenarios[name] = ScenarioSection(adjust=[Adjustment(events=events, factor=factor)])
    return plan_run(study.model_copy(update={"scenarios": scenarios}))


@_deployable("mimac-refresh")
def refresh(
    study: StudyFile, out: Out, workers: Workers = None, cluster: ClusterName = None
) -> Any:
    """Recompute the stages whose inputs have changed, if any, and keep the earlier results."""
    load = partial(plan_run, study)
    return _run_queued(load, out, workers=workers, cluster=cluster, refresh=True)
