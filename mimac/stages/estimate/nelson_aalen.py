"""Nelson-Aalen cumulative hazards."""

from mimac.core.sentences import Count
from mimac.estimators.nelson_aalen import cumulative_hazards
from mimac.stages.protocol import Context, StageResult, required
from mimac.stages.shared.episode_sources import (
    SORTED_PER_SECOND,
    check_estimator,
    describe_section,
    estimator_source,
)
from mimac.stages.shared.history_headers import cost_of


def check(context: Context) -> list[str]:
    """Refuse a study without exact histories."""
    return check_estimator(context, "nelson_aalen", "Nelson-Aalen cumulative hazards")


def cost(context: Context) -> tuple[float, float]:
    """At worst every exit has a row of its own for each move."""
    return cost_of(context, SORTED_PER_SECOND, 400)


def run(context: Context) -> StageResult[None]:
    """Sum the risk sets over the partitions, and add up each move's hazard."""
    section = required(context.study.nelson_aalen)
    table = cumulative_hazards(estimator_source(context, section, "Risk sets"), section)
    line = describe_section(
        section, "Nelson-Aalen hazards from ", Count(table["events"].sum()), " events"
    )
    return StageResult(tables={"nelson_aalen": table}, summary=[line])
