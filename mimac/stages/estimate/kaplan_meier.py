"""Kaplan-Meier survival curves."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

from mimac.core.sentences import Confidential, Count, Sentence
from mimac.estimators.kaplan_meier import survival_curves
from mimac.stages.protocol import Context, StageResult, required
from mimac.stages.shared.episode_sources import (
    MAX_SENTENCES,
    EstimatorStage,
    describe_section,
    describe_stratum,
)
from mimac.study.estimators import KaplanMeier

_CLOCKS = {"age": "age at the event", "duration": "duration", "follow_up": "time to the event"}


# At worst every exit has a time of its own.
STAGE = EstimatorStage("kaplan_meier", "Kaplan-Meier survival", bytes_per_episode=250)
check, cost = STAGE.check, STAGE.cost


def run(context: Context) -> StageResult[None]:
    """Sum the risk sets over the partitions, and take their product."""
    section = required(context.study.kaplan_meier)
    survival = survival_curves(STAGE.episodes(context, "Risk sets"), section)
    events = Count(survival.summary["events"].sum())
    line = describe_section(section, "Kaplan-Meier survival from ", events, " events")
    medians = [_median(row, section) for row in survival.summary[:MAX_SENTENCES].to_dict("records")]
    tables = {"kaplan_meier": survival.curve, "kaplan_meier_summary": survival.summary}
    return StageResult(tables=tables, summary=[line, *medians])


def _median(row: Mapping[Hashable, Any], section: KaplanMeier) -> str:
    who = describe_stratum(row, section.by)
    median = "unknown" if math.isnan(row["median"]) else f"{row['median']:.2f} years"
    return Sentence(Confidential(f"Median {_CLOCKS[section.clock]}{who}: {median}."))
