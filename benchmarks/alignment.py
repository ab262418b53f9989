"""The aligned run against the unaligned, in one process and on two workers."""

from __future__ import annotations

from benchmarks.harness import Report, measure
from benchmarks.projections import Prepared, case, workers
from mimac.cluster.runner import Runner
from mimac.stages.project import alignment, micro


def _compare(report: Report, prepared: Prepared, scale: float, runner: Runner, where: str) -> None:
    alignment.run(prepared.context(5, runner))
    with measure() as free:
        micro.run(prepared.context(scale, runner))
    with measure() as aligned:
        facts = alignment.run(prepared.context(scale, runner)).facts
    report.figure(f"three-countries at scale {scale}, aligned, {where}", aligned.seconds, "s")
    report.figure("against unaligned", aligned.seconds / free.seconds, "×", at_most=2.5)
    report.figure("passes over the shards", facts["passes"]["baseline"] / 5, "a year")
    report.figure("cells off by more than one person", facts["cells_missed"], "", at_most=0)


def run(report: Report, quick: bool) -> None:
    prepared, scale = Prepared(case("three-countries"), report.folder), 100 if quick else 1000
    _compare(report, prepared, scale, Runner(), "one core")
    with workers(2, report.folder) as runner:
        _compare(report, prepared, scale, runner, "two workers")
