"""Turnbull's survival curve."""

from functools import partial

from mimac.cluster.runner import WorkerParts
from mimac.estimators.censored_times import open_interval_table, read_times
from mimac.estimators.turnbull import turnbull_from_histories, turnbull_from_table
from mimac.stages.protocol import Context, StageResult, required
from mimac.stages.shared.episode_sources import EstimatorStage, describe_section
from mimac.stages.shared.history_headers import open_headers

# At worst every person has an interval of their own.
STAGE = EstimatorStage("turnbull", "Turnbull's survival curve", bytes_per_episode=250)
INTERVALS_PER_SECOND = 200_000


def check(context: Context) -> list[str]:
    """Refuse a study with neither histories nor a valid table of intervals."""
    section = required(context.study.turnbull)
    if section.times is None:
        return STAGE.check(context)
    table, columns = open_interval_table(section.times, section.by)
    for piece in table.pieces() if context.reads_all_rows else ():
        read_times(piece, columns, section.times, section.by)
    return [describe_section(section, STAGE.title)]


def cost(context: Context) -> tuple[float, float]:
    """The fit takes many iterations, and so longer than reading the episodes."""
    section = required(context.study.turnbull)
    if section.times is None:
        rows = open_headers(context).rows
    else:
        rows = open_interval_table(section.times, section.by)[0].rows
    return rows / INTERVALS_PER_SECOND, rows * STAGE.bytes_per_episode


def run(context: Context) -> StageResult[None]:
    """Sum the distinct intervals over the pieces, and find the most likely curve."""
    section = required(context.study.turnbull)
    if section.times is None:
        table = turnbull_from_histories(STAGE.episodes(context, "Intervals"), section)
    else:
        to_parts = partial(WorkerParts, runner=context.runner, label="Intervals")
        table = turnbull_from_table(section.times, section, to_parts)
    line = describe_section(section, f"{STAGE.title}, with {table['survival'].count():,} steps")
    return StageResult(tables={"turnbull": table}, summary=[line])
