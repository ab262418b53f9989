"""What 1,000 bootstrap replicates and their life tables add to the estimation stage."""

from dataclasses import replace

import pyarrow as pa

from benchmarks.harness import measure
from benchmarks.tallies import partitioned, register_in_months
from mimac.stages.estimate import life_table, rates
from mimac.study.load import load_study


def estimate_and_resample(persons, folder):
    """The time and memory of the two, on one core."""
    folder.mkdir()
    file = folder / "register.parquet"
    register = register_in_months(persons).sample(frac=1, random_state=0)
    register.to_parquet(file, row_group_size=1 << 19, index=False)
    del register
    keys = {
        "histories": {"file": str(file), "dates": "cmc"},
        "estimate": {"ages": {"from": 0, "to": 100}, "by": "sex"},
        "life_table": {"to_age": 100, "start": {"healthy": 1}, "bootstrap": 1000},
    }
    with measure() as estimation:
        context = partitioned(load_study(keys), folder / "parts")
        context = replace(context, upstream={**context.upstream, "rates": rates.run(context)})
    with measure() as bootstrap:
        life_table.run(context)
    return estimation, bootstrap


def run(report, quick: bool) -> None:
    pa.set_cpu_count(1)
    first = estimate_and_resample(100_000, report.folder / "small")
    report.figure("100,000 persons, with any compiling", sum(one.seconds for one in first), "s")
    persons = 1_000_000 if quick else 10_000_000
    estimation, bootstrap = estimate_and_resample(persons, report.folder / "large")
    report.figure(f"Checks, partitions and rates, {persons:,} persons", estimation.seconds, "s")
    report.figure("1,000 replicates with their life tables, by sex", bootstrap.seconds, "s")
    ratio = 1 + bootstrap.seconds / estimation.seconds
    report.figure("  both, against estimation alone", ratio, "×", at_most=None if quick else 2)
    report.figure("  peak memory", bootstrap.largest_gb, "GB")
