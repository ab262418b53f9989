"""Stage: the most frequent life paths, and state occupancy by age."""

from mimac.estimators.occupancy import state_occupancy
from mimac.estimators.sequences import frequent_paths
from mimac.stages.estimating import RunEpisodes, check_histories, described
from mimac.stages.stage import Context, StageResult

TITLE = "Life paths and state occupancy"


def check(context: Context) -> list[str]:
    """Refuse a study without exact histories."""
    return check_histories(context, "sequences", TITLE)


def run(context: Context) -> StageResult:
    """Count the paths over the partitions, then gather the ages on the frequent ones."""
    section = context.study.sequences
    assert section is not None
    histories = RunEpisodes(context, "sequences", "Paths")
    paths = frequent_paths(histories, section)
    tables = {"sequences": paths, "occupancy": state_occupancy(histories, section)}
    return StageResult(tables=tables, summary=[described(section, TITLE)])
