"""The long-period life table, and the check of the Markov property."""

from mimac.estimators.long_period import long_period_tables
from mimac.stages.protocol import Context, StageResult, required
from mimac.stages.shared.episode_sources import check_estimator, describe_section, estimator_source
from mimac.stages.shared.history_headers import cost_of

EPISODES_PER_SECOND = 300_000
SIGNIFICANT = 0.01


def check(context: Context) -> list[str]:
    """Refuse a study without exact histories."""
    return check_estimator(context, "long_period", "The long-period life table")


def cost(context: Context) -> tuple[float, float]:
    """Each person is read at every step, for both tables."""
    return cost_of(context, EPISODES_PER_SECOND, 100)


def run(context: Context) -> StageResult[None]:
    """Follow each node's persons over the partitions, and link the nodes."""
    section = required(context.study.long_period)
    histories = estimator_source(context, section, "Nodes", EPISODES_PER_SECOND)
    found = long_period_tables(histories, section, seed=context.study.seed)
    tables = {
        "long_period": found.expectancies,
        "long_period_probabilities": found.probabilities,
        "markov_check": found.markov_check,
    }
    tests = found.markov_check.drop_duplicates([*section.by, "check", "from", "to"])[
        "p_value"
    ].dropna()
    ages = f"from age {section.nodes[0]:g} to {section.nodes[-1]:g}"
    rejected = f"{(tests < SIGNIFICANT).sum()} of {len(tests)} tests at the {SIGNIFICANT:.0%} level"
    lines = [
        describe_section(section, f"Long-period life table {ages}"),
        f"The Markov property fails {rejected}.",
    ]
    return StageResult(tables=tables, summary=[" ".join(lines)])
