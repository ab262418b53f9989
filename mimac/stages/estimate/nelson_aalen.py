"""Nelson-Aalen cumulative hazards."""

from mimac.core.sentences import Count
from mimac.estimators.nelson_aalen import cumulative_hazards
from mimac.stages.protocol import Context, StageResult, required
from mimac.stages.shared.episode_sources import EstimatorStage, describe_section

# At worst every exit has a row of its own for each move.
STAGE = EstimatorStage("nelson_aalen", "Nelson-Aalen cumulative hazards", bytes_per_episode=400)
check, cost = STAGE.check, STAGE.cost


def run(context: Context) -> StageResult[None]:
    """Sum the risk sets over the partitions, and add up each move's hazard."""
    section = required(context.study.nelson_aalen)
    table = cumulative_hazards(STAGE.episodes(context, "Risk sets"), section)
    events = Count(table["events"].sum())
    line = describe_section(section, "Nelson-Aalen hazards from ", events, " events")
    return StageResult(tables={"nelson_aalen": table}, summary=[line])
