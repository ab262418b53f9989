"""Reading and converting episodes, compared with pyarrow alone, and a CSV ten times the size."""

from __future__ import annotations

import gzip
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from benchmarks.harness import Measured, Report, measure, seconds
from mimac.reading.table import open_table
from mimac.study.source import Source

CSV_FORMS = {
    "CSV": (open, "utf-8"),
    "gzipped CSV": (partial(gzip.open, compresslevel=1), "utf-8"),
    "CSV in UTF-16": (open, "utf-16-le"),
}


def episodes(rows: int) -> pa.Table:
    """Synthetic episodes, with dates as days."""
    random = np.random.default_rng(1)
    birth = random.integers(-20_000, 10_000, rows, dtype=np.int32)
    start = birth + random.integers(0, 9_000, rows, dtype=np.int32)
    stop = start + random.integers(0, 3_000, rows, dtype=np.int32)
    origin, moved = random.integers(0, 2, rows), random.random(rows) < 0.5
    return pa.table(
        {
            "id": random.integers(10**9, 10**10, rows),
            "birth": pa.array(birth, pa.date32()),
            "start": pa.array(start, pa.date32()),
            "stop": pa.array(stop, pa.date32()),
            "from": pa.array(["healthy", "ill"]).take(origin),
            "to": pa.array(["ill", "dead"]).take(pa.array(origin, mask=~moved)),
        }
    )


def convert(path: Path) -> None:
    """Turn every column into what the histories stage takes, a piece at a time."""
    table = open_table(Source(file=path))
    for piece in table.pieces():
        block = piece.read(table.columns)
        block.ids("id")
        for name in "birth", "start", "stop":
            block.dates(name)
        block.categories("from")
        block.categories("to", optional=True)


def _measured(path: Path, small: Path) -> Measured:
    convert(small)
    with measure() as measured:
        convert(path)
    return measured


def in_new_process(path: Path, small: Path) -> Measured:
    """Time and peak memory, not counting this process's memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, path, small).result()


def write_copies(path: Path, text: str, copies: int, form: str) -> Path:
    """A CSV with its rows repeated."""
    opener, encoding = CSV_FORMS[form]
    header, rows = (f"{part}\n".encode(encoding) for part in text.rstrip().split("\n", 1))
    with opener(path, "wb") as file:
        file.write(header)
        for _ in range(copies):
            file.write(rows)
    return path


def run(report: Report, quick: bool) -> None:
    rows = 100_000 if quick else 2_000_000
    table, plain = episodes(rows), report.folder / "episodes.csv"
    parquet, small = report.folder / "episodes.parquet", report.folder / "small.csv"
    csv.write_csv(table, plain, csv.WriteOptions(quoting_style="none"))
    csv.write_csv(table[:100], small)
    pq.write_table(pa.concat_tables([table] * 5), parquet)
    report.figure("Compiling", seconds(lambda: [convert(small), convert(parquet)]), "s")
    for name, path, count, bare in (
        ("Parquet", parquet, 5 * rows, lambda: pq.read_table(parquet, use_threads=False)),
        ("CSV", plain, rows, lambda: csv.read_csv(plain, csv.ReadOptions(use_threads=False))),
    ):
        ours = seconds(lambda path=path: convert(path), repeats=2)
        report.figure(f"{name}: read, checked and coded", count / ours / 1e6, "million rows/s")
        report.figure(f"{name}: time against pyarrow alone", ours / seconds(bare, repeats=2), "×")
    text = plain.read_text()
    for form in CSV_FORMS:
        path = report.folder / "copies.csv"
        single, ten = (
            in_new_process(write_copies(path, text, copies, form), small) for copies in (1, 10)
        )
        work = f"{form}, {10 * rows:,} rows against {rows:,}"
        report.figure(f"{work}: time", ten.seconds / single.seconds, "×", at_most=12)
        # The quick file is smaller than one piece, so memory still grows with it.
        limit = None if quick else 1.3
        report.figure(f"{work}: memory", ten.largest_gb / single.largest_gb, "×", at_most=limit)
        report.figure(f"{work}: peak memory", ten.largest_gb, "GB")
