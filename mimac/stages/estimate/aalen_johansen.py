"""Aalen-Johansen transition probabilities."""

from mimac.estimators.aalen_johansen import transition_probabilities
from mimac.stages.protocol import Context, StageResult, required
from mimac.stages.shared.episode_sources import EstimatorStage, describe_section

# At worst every event has an age of its own, and so its own rows.
STAGE = EstimatorStage(
    "aalen_johansen",
    "Aalen-Johansen probabilities",
    bytes_per_episode=500,
    episodes_per_second=500_000,
)
check, cost = STAGE.check, STAGE.cost


def run(context: Context) -> StageResult[None]:
    """Sum the risk sets over the partitions, and take the product integral."""
    section = required(context.study.aalen_johansen)
    found = transition_probabilities(STAGE.episodes(context, "Risk sets"), section)
    tables = {
        "aalen_johansen": found.probabilities,
        "aalen_johansen_expectancies": found.expectancies,
        "cumulative_incidence": found.incidence,
    }
    times = found.probabilities[section.clock].nunique()
    line = describe_section(section, f"Aalen-Johansen probabilities at {times:,} times")
    return StageResult(tables=tables, summary=[line])
