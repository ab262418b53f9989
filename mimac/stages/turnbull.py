"""Stage: Turnbull's survival curve."""

from functools import partial

from mimac.estimators.censored_times import open_intervals, read_times
from mimac.estimators.turnbull import turnbull_from_histories, turnbull_from_table
from mimac.stages.estimating import RunEpisodes, check_histories, described
from mimac.stages.on_workers import OnWorkers
from mimac.stages.stage import Context, StageResult

TITLE = "Turnbull's survival curve"


def check(context: Context) -> list[str]:
    """Refuse a study with neither histories nor a sound table of intervals."""
    section = context.study.turnbull
    assert section is not None
    if section.times is None:
        return check_histories(context, "turnbull", TITLE)
    table, columns = open_intervals(section.times, section.by)
    for piece in table.pieces() if context.thorough else ():
        read_times(piece, columns, section.times, section.by)
    return [described(section, TITLE)]


def run(context: Context) -> StageResult:
    """Sum the distinct intervals over the pieces, and find the most likely curve."""
    section = context.study.turnbull
    assert section is not None
    if section.times is None:
        histories = RunEpisodes(context, "turnbull", "Intervals")
        table = turnbull_from_histories(histories, section, panel=histories.partitions.panel)
    else:
        spread = partial(OnWorkers, runner=context.runner, label="Intervals")
        table = turnbull_from_table(section.times, section, spread)
    line = described(section, f"{TITLE}, with {table['survival'].count():,} steps")
    return StageResult(tables={"turnbull": table}, summary=[line])
