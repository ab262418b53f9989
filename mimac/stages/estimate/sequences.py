"""The most frequent life paths, and state occupancy by age."""

from mimac.core.sentences import Confidential, Sentence
from mimac.estimators.occupancy import state_occupancy
from mimac.estimators.sequences import frequent_paths
from mimac.stages.protocol import Context, StageResult, required
from mimac.stages.shared.episode_sources import MAX_SENTENCES, EstimatorStage, describe_stratum

# The paths are sorted twice. At worst every step has an age of its own.
STAGE = EstimatorStage("sequences", "Life paths and state occupancy", bytes_per_episode=100)
check, cost = STAGE.check, STAGE.cost


def run(context: Context) -> StageResult[None]:
    """Count the paths over the partitions, then gather the ages on the frequent ones."""
    section = required(context.study.sequences)
    histories = STAGE.episodes(context, "Paths")
    paths = frequent_paths(histories, section)
    tables = {"sequences": paths, "occupancy": state_occupancy(histories, section)}
    lines = [
        f"Most frequent path{describe_stratum(row, section.by)}: "
        f"{row['path']}, for {row['share']:.0%} of persons."
        for row in paths.query("rank == 1 and step == 0")[:MAX_SENTENCES].to_dict("records")
    ]
    return StageResult(tables=tables, summary=[Sentence(Confidential(line)) for line in lines])
