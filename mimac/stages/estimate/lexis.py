"""Lexis tallies, standardisation and rate ratios."""

from mimac.core.sentences import Count, Sentence
from mimac.rates.lexis_plans import lexis_results, square_grid
from mimac.rates.standardise import read_reference, read_standard
from mimac.stages.protocol import Context, StageResult, required
from mimac.stages.shared.episode_sources import run_source, tally_cost
from mimac.stages.shared.history_headers import require_dated_histories


def check(context: Context) -> list[str]:
    """Refuse a plan without its bands, and read the reference and the standard."""
    settings = required(context.study.lexis)
    require_dated_histories(context.study, "lexis")
    square_grid(settings, context.study.estimate)
    if context.reads_all_rows and settings.reference:
        read_reference(settings.reference)
    if context.reads_all_rows and settings.standard:
        read_standard(settings.standard)
    return [f"Lexis tallies in the {settings.plan} plan."]


def cost(context: Context) -> tuple[float, float]:
    """One pass for the plan, and one for each comparison."""
    settings = required(context.study.lexis)
    comparisons = (settings.reference, settings.standard, settings.compare)
    return tally_cost(context, passes=1 + sum(one is not None for one in comparisons))


def run(context: Context) -> StageResult[None]:
    """Tally the plan's cells, and make the comparisons asked for."""
    settings = required(context.study.lexis)
    source = run_source(context, "Lexis tallies")
    cube, tables, counted = lexis_results(source, settings, context.study.estimate)
    events, years = float(cube["events"].sum()), float(cube["exposure"].sum())
    rest = f" events in {years:,.0f} person-years."
    summary: list[str] = [Sentence(f"Lexis, {settings.plan}: ", Count(events), rest)]
    if "standardised_ratios" in tables:
        observed, expected = tables["standardised_ratios"][["events", "expected"]].sum()
        rest = f" events observed, and {expected:,.1f} expected at the reference rates."
        summary.append(Sentence(Count(observed), rest))
    return StageResult(tables=tables, cubes={"lexis": cube}, facts=dict(counted), summary=summary)
