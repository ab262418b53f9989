"""More workers and more persons: the speed-up, the scheduler's share, and what travels."""

from __future__ import annotations

import time
import tracemalloc

import psutil

from benchmarks.harness import Report, seconds
from benchmarks.micro import bare_arguments, run_bare
from benchmarks.projections import Prepared, case, workers
from mimac.cluster.runner import Runner
from mimac.stages.project import alignment, micro

SHARDS = 64
PERSONS = 76_723
"""Residents and immigrants of three-countries at scale 1."""


def _workers_cpu() -> float:
    return sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children(recursive=True))


def _loopback_bytes() -> int:
    counters = psutil.net_io_counters(pernic=True)
    return sum(of.bytes_sent for name, of in counters.items() if name.startswith("lo"))


def _aligned(prepared: Prepared, scale: int, runner: Runner) -> int:
    """Align on a fixed number of shards, and return the passes over them."""
    context = prepared.context(scale, runner, shard_size=-(-PERSONS * scale // SHARDS))
    return alignment.run(context).facts["passes"]["baseline"]


def _traffic(report: Report, prepared: Prepared, scale: int, count: int) -> None:
    with workers(count, report.folder) as runner:
        _aligned(prepared, 2, runner)
        own, theirs, sent = time.process_time(), _workers_cpu(), _loopback_bytes()
        passes = _aligned(prepared, scale, runner)
        own, theirs = time.process_time() - own, _workers_cpu() - theirs
        sent = _loopback_bytes() - sent
    # A local scheduler is a thread of the client, so this bounds its share from above.
    report.figure(f"{count} workers: scheduler and client", 100 * own / (own + theirs), "% of CPU")
    report.figure(
        f"{count} workers: their time a worker and pass", 1e3 * own / passes / count, "ms"
    )
    report.figure(f"{count} workers: all traffic in a pass", sent / passes / 1e6, "MB")


def _client_memory(prepared: Prepared, scale: int, runner: Runner) -> float:
    tracemalloc.start()
    try:
        _aligned(prepared, scale, runner)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def run(report: Report, quick: bool) -> None:
    prepared, scale = Prepared(case("three-countries"), report.folder), 50 if quick else 1000
    times, bare, arguments = {}, {}, bare_arguments(prepared)
    for count in (1, 2):
        with workers(count, report.folder) as runner:
            micro.run(prepared.context(20, runner))
            times[count] = seconds(
                lambda: micro.run(prepared.context(2 * scale, runner)), repeats=3
            )
            bare[count] = seconds(
                lambda: list(runner.map(run_bare, [scale // 4] * 4, arguments)), repeats=3
            )
            for size in (scale // 10, scale) if count == 2 else ():
                peak = _client_memory(prepared, size, runner)
                report.figure(
                    f"peak allocations on the client, {PERSONS * size:,} persons", peak, "MB"
                )
    report.figure("micro on two workers against one", times[1] / times[2], "×", at_least=1.8)
    report.figure("the bare loop, which shows what the machine allows", bare[1] / bare[2], "×")
    for count in (2,) if quick else (2, 8, 32):
        _traffic(report, prepared, scale, count)
