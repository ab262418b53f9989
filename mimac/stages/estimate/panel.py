"""Rates from panel waves, which later stages use like any others."""

from mimac.core.sentences import Count
from mimac.estimators.panel import PanelRates, fit_panel
from mimac.stages.protocol import Context, StageResult, required
from mimac.stages.shared.episode_sources import check_estimator, describe_section, estimator_source
from mimac.stages.shared.history_headers import cost_of

PAIRS_PER_SECOND = 10_000


def check(context: Context) -> list[str]:
    """Refuse a study without panel waves."""
    return check_estimator(context, "panel", "Rates from panel waves")


def cost(context: Context) -> tuple[float, float]:
    """The pairs of waves stay in memory, and are read about fifty times."""
    return cost_of(context, PAIRS_PER_SECOND, 150)


def run(context: Context) -> StageResult[PanelRates]:
    """Maximise the likelihood, whose sums are computed on the workers."""
    section = required(context.study.panel)
    fitted = fit_panel(estimator_source(context, section, "Likelihood", PAIRS_PER_SECOND), section)
    pairs = Count(fitted.fits["pairs"].sum())
    return StageResult(
        tables={"panel_rates": fitted.table, "panel_fits": fitted.fits},
        cubes={"panel_rates": fitted.cube},
        summary=[describe_section(section, "Rates from ", pairs, " pairs of waves")],
        product=fitted,
    )
