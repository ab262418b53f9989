"""Rates from panel waves, which later stages use like any others."""

from mimac.core.sentences import Count
from mimac.estimators.panel import PanelRates, fit_panel
from mimac.stages.protocol import Context, StageResult, required
from mimac.stages.shared.episode_sources import EstimatorStage, describe_section

# The pairs of waves stay in memory, and are read about fifty times.
STAGE = EstimatorStage(
    "panel", "Rates from panel waves", bytes_per_episode=150, episodes_per_second=10_000
)
check, cost = STAGE.check, STAGE.cost


def run(context: Context) -> StageResult[PanelRates]:
    """Maximise the likelihood, whose sums are computed on the workers."""
    section = required(context.study.panel)
    fitted = fit_panel(STAGE.episodes(context, "Likelihood"), section)
    pairs = Count(fitted.fits["pairs"].sum())
    return StageResult(
        tables={"panel_rates": fitted.table, "panel_fits": fitted.fits},
        cubes={"panel_rates": fitted.cube},
        summary=[describe_section(section, "Rates from ", pairs, " pairs of waves")],
        product=fitted,
    )
