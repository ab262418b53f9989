"""Stage: Nelson-Aalen cumulative hazards."""

from mimac.estimators.nelson_aalen import cumulative_hazards
from mimac.stages.protocol import Context, StageResult
from mimac.stages.shared.episode_sources import (
    SORTED_A_SECOND,
    check_estimator,
    described,
    estimator_source,
)
from mimac.stages.shared.history_headers import cost_of


def check(context: Context) -> list[str]:
    """Refuse a study without exact histories."""
    return check_estimator(
        context, context.study.nelson_aalen, "nelson_aalen", "Nelson-Aalen cumulative hazards"
    )


def cost(context: Context) -> tuple[float, float]:
    """At worst every exit has a row of its own for each move."""
    return cost_of(context, SORTED_A_SECOND, 400)


def run(context: Context) -> StageResult:
    """Sum the risk sets over the partitions, and add up each move's hazard."""
    section = context.study.nelson_aalen
    assert section is not None
    table = cumulative_hazards(estimator_source(context, section, "Risk sets"), section)
    line = described(section, f"Nelson-Aalen hazards from {table['events'].sum():,.0f} events")
    return StageResult(tables={"nelson_aalen": table}, summary=[line])
