"""Brazil at full size, 2020 to 2050, on two workers."""

from __future__ import annotations

from benchmarks.harness import Report, measure
from benchmarks.projections import Prepared, case, workers
from mimac.stages.project import alignment, micro
from mimac.study.simulation import Alignment


def run(report: Report, quick: bool) -> None:
    prepared, scale = Prepared(case("brazil"), report.folder), 0.01 if quick else 1
    cells = Alignment(events=["death", "birth"], by=["sex"])
    with workers(2, report.folder) as runner:
        alignment.run(prepared.context(0.001, runner, alignment=cells))
        with measure() as free:
            persons = micro.run(prepared.context(scale, runner)).facts["simulated_persons"]
        report.figure(
            f"{persons:,} persons for 30 years, unaligned", free.seconds, "s", at_most=300
        )
        report.figure("the largest process", free.largest_gb, "GB", at_most=2)
        with measure() as aligned:
            facts = alignment.run(prepared.context(scale, runner, alignment=cells)).facts
    report.figure("aligned: deaths and births by sex and five-year band", aligned.seconds, "s")
    report.figure("against unaligned", aligned.seconds / free.seconds, "×", at_most=2.5)
    report.figure("all processes together", aligned.total_gb, "GB", at_most=16)
    report.figure("cells off by more than one person", facts["cells_missed"], "", at_most=0)
