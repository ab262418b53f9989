"""Stage: rates from panel waves, which later stages use like any others."""

from mimac.estimators.panel import fit_panel
from mimac.stages.protocol import Context, StageResult
from mimac.stages.shared.episode_sources import check_estimator, described, estimator_source
from mimac.stages.shared.history_headers import cost_of

PAIRS_A_SECOND = 10_000


def check(context: Context) -> list[str]:
    """Refuse a study without panel waves."""
    return check_estimator(context, context.study.panel, "panel", "Rates from panel waves")


def cost(context: Context) -> tuple[float, float]:
    """The pairs of waves stay in memory, and are gone through some fifty times."""
    return cost_of(context, PAIRS_A_SECOND, 150)


def run(context: Context) -> StageResult:
    """Maximise the likelihood, whose sums are taken where the partitions lie."""
    section = context.study.panel
    assert section is not None
    fitted = fit_panel(estimator_source(context, section, "Likelihood", PAIRS_A_SECOND), section)
    return StageResult(
        tables={"panel_rates": fitted.table, "panel_fits": fitted.fits},
        cubes={"panel_rates": fitted.cube},
        summary=[described(section, f"Rates from {fitted.fits['pairs'].sum():,} pairs of waves")],
        product=fitted,
    )
