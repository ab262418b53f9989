"""Build the projection model of the baseline and of each scenario."""

from dataclasses import replace

from mimac.histories.row_audit import RowAudit
from mimac.model.model import BASELINE
from mimac.model.state_space import and_list
from mimac.stages.protocol import Context, StageResult
from mimac.stages.shared.scenarios import (
    Assumptions,
    assumptions_for_check,
    build_assumptions,
    scenario_in_words,
)


def run(context: Context) -> StageResult[Assumptions]:
    """Read the people and the rates, and build every scenario's models."""
    assumptions, tables = build_assumptions(replace(context, reads_all_rows=True))
    audit = RowAudit()
    for table in tables.values():
        audit.add(RowAudit(listed=table.faulty))
    faulty = audit.table()
    return StageResult(
        tables={"faulty_rows": faulty} if len(faulty) else {},
        facts={"people": {key: table.account for key, table in tables.items()}},
        summary=[_described(assumptions)],
        product=assumptions,
    )


def check(context: Context) -> list[str]:
    """Refuse a model that contradicts itself, as far as that is known before any estimation."""
    assumptions = assumptions_for_check(context)
    lines = [_described(assumptions)] if context.reads_all_rows else []
    for name, scenario in assumptions.scenarios.items():
        if scenario.macro_limitation:
            lines.append(f"Macro cannot run {scenario_in_words(name)}: {scenario.macro_limitation}")
    return lines


def _described(assumptions: Assumptions) -> str:
    baseline = assumptions.scenarios[BASELINE]
    present = sum(file.count for file in baseline.people if not file.immigrants)
    sizes = {
        "immigrant": round(sum(file.count for file in baseline.people if file.immigrants)),
        "variable": len(baseline.model.variables),
        "event": len(baseline.model.events),
        "scenario": len(assumptions.scenarios) - 1,
    }
    parts = [f"{present:,.0f} persons on 1 January {baseline.model.start}"]
    parts += [f"{size:,} {noun}{'s' * (size > 1)}" for noun, size in sizes.items() if size]
    return f"The model has {and_list(parts)}."
