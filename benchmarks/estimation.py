"""The whole estimation stage on shuffled episodes, beside the time pyarrow needs to read them.

Both get one core. Each form of date is timed, since pyarrow reads small integers much faster
than decimal years and the stage does not.
"""

import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.harness import measure, seconds
from benchmarks.tallies import partitioned, register_in_months
from mimac.pipeline.run import run_study
from mimac.stages.estimate import rates
from mimac.study.load import load_study
from mimac.synthetic.register import END_YEAR, START_YEAR, synthetic_register

FORMS = {
    "year": ("decimal years", synthetic_register),
    "cmc": ("century month codes", register_in_months),
}
PERSONS_A_COPY = 800_000


def write_shuffled(file, episodes, form):
    """Copies of one register under new ids. Each episode goes to a row group at random."""
    register = pa.Table.from_pandas(FORMS[form][1](PERSONS_A_COPY), preserve_index=False)
    random, copies = np.random.default_rng(0), max(round(episodes / len(register)), 1)
    register = register.take(random.permutation(len(register)))
    ids, shifts = register["id"].to_numpy(), random.integers(copies, size=len(register))
    with pq.ParquetWriter(file, register.schema) as writer:
        for group in range(copies):
            copy = (shifts + group) % copies
            writer.write_table(register.set_column(0, "id", pa.array(ids + copy * PERSONS_A_COPY)))
    return copies * len(register)


def study_of(file, form):
    bands = {"ages": {"from": 0, "to": 100}, "periods": {"from": START_YEAR, "to": END_YEAR}}
    histories = {"file": str(file), "dates": form, "exits": ["dead"]}
    return load_study({"histories": histories, "estimate": bands | {"by": "sex"}})


def read(file):
    """Group by group, which is quicker than filling memory with the whole table."""
    with pq.ParquetFile(file) as parquet:
        for group in range(parquet.num_row_groups):
            parquet.read_row_group(group, use_threads=False)


def on_one_core(folder, episodes, form):
    """The episodes written, and the seconds that pyarrow and the stage need for them."""
    file = folder / f"{form}.parquet"
    episodes = write_shuffled(file, episodes, form)
    theirs = seconds(lambda: read(file), repeats=2)
    ours = seconds(lambda: rates.run(partitioned(study_of(file, form), folder / "parts")))
    shutil.rmtree(folder / "parts")
    return episodes, theirs, ours


def run(report, quick: bool) -> None:
    pa.set_cpu_count(1)
    folder, size = report.folder, 10_000_000 if quick else 100_000_000
    first = sum(on_one_core(folder, 0, form)[2] for form in FORMS)
    report.figure("Two small runs, with any compiling", first, "s")
    tenth, _, small = on_one_core(folder, size // 10, "year")
    for form in ("cmc", "year"):
        episodes, theirs, ours = on_one_core(folder, size, form)
        report.figure(f"pyarrow reads {episodes:,} episodes in {FORMS[form][0]}", theirs, "s")
        report.figure("  checks, partitions, and rates by age, period and sex", ours, "s")
        report.figure("  against pyarrow", ours / theirs, "×", at_most=5)
    growth = 10 * (ours / episodes) / (small / tenth)
    report.figure("Ten times the data", growth, "× the time", at_most=11)
    with measure() as spread:
        run_study(study_of(folder / "year.parquet", "year"), folder / "out", workers=2)
    report.figure(
        "A whole run on two workers, with their start and its results", spread.seconds, "s"
    )
    report.figure("  peak memory of the largest process", spread.largest_gb, "GB", at_most=2)
