"""Aalen-Johansen transition probabilities."""

from mimac.estimators.aalen_johansen import transition_probabilities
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
    return check_estimator(context, "aalen_johansen", "Aalen-Johansen probabilities")


def cost(context: Context) -> tuple[float, float]:
    """At worst every event has an age of its own, and so its own rows."""
    return cost_of(context, SORTED_PER_SECOND / 2, 500)


def run(context: Context) -> StageResult[None]:
    """Sum the risk sets over the partitions, and take the product integral."""
    section = required(context.study.aalen_johansen)
    found = transition_probabilities(estimator_source(context, section, "Risk sets"), section)
    tables = {
        "aalen_johansen": found.probabilities,
        "aalen_johansen_expectancies": found.expectancies,
        "cumulative_incidence": found.incidence,
    }
    times = found.probabilities[section.clock].nunique()
    line = describe_section(section, f"Aalen-Johansen probabilities at {times:,} times")
    return StageResult(tables=tables, summary=[line])
