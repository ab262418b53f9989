"""The microsimulation, unaligned."""

from mimac.core.errors import InputError, warn
from mimac.micro.compiled_model import CompiledModel
from mimac.micro.history_recorder import check_columns
from mimac.model.model import BASELINE
from mimac.stages.protocol import Context, StageResult
from mimac.stages.shared.scenarios import assumptions_for_check
from mimac.stages.shared.simulation_jobs import build_jobs, pass_cost, run_shards, simulation_result


def check(context: Context) -> list[str]:
    """Refuse a simulation with no years to run, or whose histories could not be written."""
    if context.study.projection is None:
        mend = "Add [projection], with `from` and `to`"
        raise InputError("The simulation has no years to run", mend=mend, key="simulation")
    if context.study.simulation and context.study.simulation.histories:
        check_columns(assumptions_for_check(context).scenarios[BASELINE].model)
    return []


def cost(context: Context) -> tuple[float, float]:
    """Seconds on one core, and the peak bytes of a shard while it is being made."""
    seconds, _, shard = pass_cost(context)
    return seconds, shard


def run(context: Context) -> StageResult[None]:
    """Simulate every scenario on the same random numbers."""
    study, jobs = context.study, build_jobs(context)
    if not jobs[0].persons:
        problem = "Nobody is simulated at this scale"
        raise InputError(problem, mend="Raise it", key="simulation.scale")
    if study.alignment is None and any(event.two_sex for event in jobs[0].model.events):
        warn("In micro the two sexes agree only through alignment: add [alignment] to the study.")
    passes = 1 if study.alignment is None else 3
    context.runner.expect_work(passes * sum(job.seconds for job in jobs))
    tallies = [run_shards(context, job, CompiledModel(job.model, seed=study.seed)) for job in jobs]
    return simulation_result("micro", jobs, tallies)
