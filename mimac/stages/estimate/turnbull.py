"""Turnbull's survival curve."""

from functools import partial

from mimac.cluster.worker_parts import WorkerParts
from mimac.estimators.censored_times import open_interval_table, read_times
from mimac.estimators.turnbull import turnbull_from_histories, turnbull_from_table
from mimac.stages.protocol import Context, StageResult, required
from mimac.stages.shared.episode_sources import check_estimator, describe_section, estimator_source
from mimac.stages.shared.history_headers import cost_of

TITLE = "Turnbull's survival curve"
INTERVALS_PER_SECOND = 200_000
_BYTES_PER_INTERVAL = 250


def check(context: Context) -> list[str]:
    """Refuse a study with neither histories nor a valid table of intervals."""
    section = required(context.study.turnbull)
    if section.times is None:
        return check_estimator(context, "turnbull", TITLE)
    table, columns = open_interval_table(section.times, section.by)
    for piece in table.pieces() if context.thorough else ():
        read_times(piece, columns, section.times, section.by)
    return [describe_section(section, TITLE)]


def cost(context: Context) -> tuple[float, float]:
    """At worst every person has an interval of their own, and the fit takes many iterations."""
    section = required(context.study.turnbull)
    if section.times is None:
        return cost_of(context, INTERVALS_PER_SECOND, _BYTES_PER_INTERVAL)
    rows = open_interval_table(section.times, section.by)[0].rows
    return rows / INTERVALS_PER_SECOND, rows * _BYTES_PER_INTERVAL


def run(context: Context) -> StageResult[None]:
    """Sum the distinct intervals over the pieces, and find the most likely curve."""
    section = required(context.study.turnbull)
    if section.times is None:
        histories = estimator_source(context, section, "Intervals")
        table = turnbull_from_histories(histories, section)
    else:
        to_parts = partial(WorkerParts, runner=context.runner, label="Intervals")
        table = turnbull_from_table(section.times, section, to_parts)
    line = describe_section(section, f"{TITLE}, with {table['survival'].count():,} steps")
    return StageResult(tables={"turnbull": table}, summary=[line])
