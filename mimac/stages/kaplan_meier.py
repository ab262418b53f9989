"""Stage: Kaplan-Meier survival curves."""

import math

from mimac.estimators.kaplan_meier import survival_curves
from mimac.stages.estimating import EPISODES_A_SECOND, RunEpisodes, check_histories, described
from mimac.stages.headers import cost_of
from mimac.stages.stage import Context, StageResult


def check(context: Context) -> list[str]:
    """Refuse a study without exact histories."""
    return check_histories(context, "kaplan_meier", "Kaplan-Meier survival")


def cost(context: Context) -> tuple[float, float]:
    """At worst every exit has a time of its own."""
    return cost_of(context, EPISODES_A_SECOND, 250)


def run(context: Context) -> StageResult:
    """Sum the risk sets over the partitions, and take their product."""
    section = context.study.kaplan_meier
    assert section is not None
    survival = survival_curves(RunEpisodes(context, "kaplan_meier", "Risk sets"), section)
    line = described(
        section, f"Kaplan-Meier survival from {survival.summary['events'].sum():,.0f} events"
    )
    if not section.by and not math.isnan(median := survival.summary["median"].iloc[0]):
        line += f" The median is {median:.2f} years."
    tables = {"kaplan_meier": survival.curve, "kaplan_meier_summary": survival.summary}
    return StageResult(tables=tables, summary=[line])
