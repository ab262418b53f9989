"""The long-period life table, and the check of the Markov property."""

from mimac.estimators.long_period import long_period_tables
from mimac.stages.protocol import Context, StageResult, required
from mimac.stages.shared.episode_sources import EstimatorStage, describe_section

SIGNIFICANT = 0.01


# Each person is read at every step, for both tables.
STAGE = EstimatorStage(
    "long_period", "The long-period life table", bytes_per_episode=100, episodes_per_second=300_000
)
check, cost = STAGE.check, STAGE.cost


def run(context: Context) -> StageResult[None]:
    """Follow each node's persons over the partitions, and link the nodes."""
    section = required(context.study.long_period)
    histories = STAGE.episodes(context, "Nodes")
    found = long_period_tables(histories, section, seed=context.study.seed)
    tables = {
        "long_period": found.expectancies,
        "long_period_probabilities": found.probabilities,
        "markov_check": found.markov_check,
    }
    tests = found.markov_check.drop_duplicates([*section.by, "check", "from", "to"])
    p_values = tests["p_value"].dropna()
    ages = f"from age {section.nodes[0]:g} to {section.nodes[-1]:g}"
    title = describe_section(section, f"Long-period life table {ages}")
    rejected = f"{(p_values < SIGNIFICANT).sum()} of {len(p_values)} tests"
    line = f"{title} The Markov property fails {rejected} at the {SIGNIFICANT:.0%} level."
    return StageResult(tables=tables, summary=[line])
