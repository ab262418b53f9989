"""The macro projection of every scenario."""

from collections.abc import Sized
from dataclasses import asdict

from mimac.core.errors import warn
from mimac.macro.lexis_grid import MAX_CUTS, MAX_RATE_PER_CUT, fastest_rate
from mimac.macro.project import MacroResult
from mimac.model.model import BASELINE
from mimac.stages.protocol import Context, StageResult
from mimac.stages.shared.macro_runs import (
    MacroProjections,
    gather_entrants,
    macro_cost,
    macro_tables,
    project_scenario,
)
from mimac.stages.shared.projection_tables import projected_result
from mimac.stages.shared.scenarios import Assumptions

_FAST = 2 * MAX_RATE_PER_CUT * MAX_CUTS

cost = macro_cost


def run(context: Context) -> StageResult[MacroProjections]:
    """Project each scenario that macro can carry, and say why it skips any other."""
    assumptions = context.product(Assumptions)
    scenarios = assumptions.scenarios
    reasons = {name: why for name, s in scenarios.items() if (why := s.macro_limitation)}
    included = {name: scenario for name, scenario in scenarios.items() if name not in reasons}
    context.runner.expect_work(cost(context)[0] if len(included) > 1 else 0)
    work = [(scenario, gather_entrants(context, [scenario])) for scenario in included.values()]
    results = context.runner.map(project_scenario, work, label="Scenarios")
    done = dict(zip(included, results, strict=True))
    product = {name: done.get(name, MacroResult(s.model, None)) for name, s in scenarios.items()}
    result = _tables(done, assumptions) if done else StageResult()
    for name, reason in reasons.items():
        warn(f"Macro did not run{_within(name, scenarios)}, since {reason.rstrip('.')}.")
    for name, projected in done.items():
        _warn_of_limits(projected, _within(name, scenarios))
    facts = {
        "states": {name: len(p.expected.reachable.codes) for name, p in done.items() if p.expected},
        "not_run": reasons,
        "shortfalls": [
            {"scenario": name, **asdict(miss)} for name, p in done.items() for miss in p.shortfalls
        ],
    }
    return StageResult(
        result.tables,
        result.cubes,
        facts=facts,
        summary=result.summary,
        product=MacroProjections(product),
    )


def _tables(done: dict[str, MacroResult], assumptions: Assumptions) -> StageResult[None]:
    expected = {name: p.expected for name, p in done.items() if p.expected}
    first = next(iter(expected))
    model = expected[first].reachable.model
    by = {name: model.variables[name] for name in assumptions.by if name in model.variables}
    tables = {name: macro_tables(numbers, assumptions.by) for name, numbers in expected.items()}
    # A scenario that macro skips keeps its place, so that the column `scenario` stays.
    nothing = {name: table[:0] for name, table in tables[first].items()}
    tables = {name: tables.get(name, nothing) for name in assumptions.scenarios}
    result = projected_result("macro", tables, by=by, years=(model.start, model.stop))
    totals = expected[first].alive[[0, -1]].sum(axis=(1, 2))
    result.summary = [
        f"Macro projects {totals[1]:,.0f} persons on 1 January {model.stop}"
        f"{_within(first, tables)}, from {totals[0]:,.0f} in {model.start}."
    ]
    return result


def _within(name: str, scenarios: Sized) -> str:
    if len(scenarios) == 1:
        return ""
    return " in the baseline" if name == BASELINE else f" in scenario `{name}`"


def _warn_of_limits(projected: MacroResult, where: str) -> None:
    assert projected.expected is not None
    for event in dict.fromkeys(miss.event for miss in projected.shortfalls):
        misses = [miss for miss in projected.shortfalls if miss.event == event]
        warn(
            f"Too few are at risk of `{event}`{where}: macro falls short of its counts by "
            f"{sum(miss.missing for miss in misses):,.6g} of {sum(m.wanted for m in misses):,.6g} "
            f"in {len(misses)} of the years, first in {misses[0].year}."
        )
    fastest = fastest_rate(projected.expected.reachable.model)
    if fastest > _FAST and any(arrived.nnz for arrived in projected.expected.immigrants):
        warn(
            f"Rates add up to {fastest:,.0f} a year{where}. At that speed macro only approximates "
            "what happens to immigrants in their first days."
        )
