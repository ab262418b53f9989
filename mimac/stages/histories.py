"""Read and check the histories, and partition them by birth cohort, out of core.

Pieces of the files are first spilled in buckets by id, so that every check sees all of a person's
rows wherever they lay. Each bucket is then sorted, checked and stored in order of cohort.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mimac.core import files
from mimac.histories.accounts import Accounts, shortened
from mimac.histories.assemble import Bucket
from mimac.histories.catalogue import Catalogue
from mimac.histories.cohorts import by_cohort
from mimac.histories.layouts import Layout, Shape, open_histories, pieces_of
from mimac.histories.parse import parse
from mimac.histories.rows import ROW, Notes, Rows
from mimac.histories.shuffle import into_buckets
from mimac.histories.vocabulary import Recode, Vocabulary, build_vocabulary
from mimac.reading.table import Piece
from mimac.stages.partitions import Partitions, Stored, cut, store
from mimac.stages.stage import Context, StageResult

BUCKET_BYTES = 24 << 20
ROWS_A_SECOND = 4_000_000


def check(context: Context) -> list[str]:
    """Check the headers, and under `mimac check` every row."""
    assert context.study.histories is not None
    folder = f"{context.folder}/check"
    try:
        if context.thorough:
            return run(replace(context, folder=folder)).summary
        open_histories(context.study.histories, context.study.variables, folder)
        return []
    finally:
        files.remove(folder)


def run(context: Context) -> StageResult:
    """Partition the histories, and account for every row."""
    section, runner, spill = context.study.histories, context.runner, f"{context.folder}/spill"
    assert section is not None
    try:
        layout, shapes = open_histories(section, context.study.variables, spill)
        pieces = list(enumerate(pieces_of(shapes)))
        rows = sum(piece.rows * (1 + len(shape.steps)) for _, (shape, piece) in pieces)
        buckets = -(-rows * (ROW.itemsize + 8 * len(layout.extras)) // BUCKET_BYTES)
        runner.spread(rows / ROWS_A_SECOND)
        notes = list(runner.map(_spill, pieces, layout, buckets, spill, label="Reading"))
        vocabulary, recodes = build_vocabulary(layout, notes)
        accounts, stored = Accounts.of_pieces(notes), []
        places = [Notes(piece.file, piece.first_row, piece.rows) for piece in notes]
        shared = (layout, vocabulary, recodes, places, buckets, context.folder)
        for *bucket, own in runner.map(_check, range(buckets), *shared, label="Checking"):
            stored.append((bucket[0], bucket[1]))
            accounts.add(own)
    finally:
        files.remove(spill)
    accounts.settle(section)
    catalogue, facts = Catalogue.of(layout, vocabulary), accounts.facts()
    parts = cut(catalogue, stored)
    table, read, used = accounts.table(), facts["rows"]["read"], facts["rows"]["used"]
    persons, episodes = facts["persons"], facts["episodes"]
    rest = "" if read == used else f", and {read - used:,} were set aside"
    return StageResult(
        tables={"faulty_rows": table} if len(table) else {},
        facts=facts | {"partitions": len(parts)},
        summary=[f"{used:,} rows gave {episodes:,} episodes of {persons:,} persons{rest}."],
        product=Partitions(catalogue, parts, persons, episodes),
    )


def _spill(
    item: tuple[int, tuple[Shape, Piece]], layout: Layout, buckets: int, folder: str
) -> Notes:
    """Write a piece as the offsets of its buckets, then its records, then their extras."""
    number, (shape, piece) = item
    columns, extras, notes = parse(shape, piece, layout)
    rows, offsets = into_buckets(columns, extras, buckets)
    with files.write_atomically(f"{folder}/{number}") as file:
        for array in (offsets, *rows):
            file.write(array.reshape(-1).view(np.uint8).data)
    return replace(notes, faults=shortened(notes.faults, layout.section))


def _gather(
    bucket: int, buckets: int, recodes: Sequence[Recode], extras: int, folder: str
) -> tuple[Rows, NDArray[np.int64]]:
    """One bucket's rows from every piece, and where each piece's end."""
    urls = [f"{folder}/{number}" for number in range(len(recodes))]
    spans = np.empty((len(urls), 3), np.int64)
    for url, span in zip(urls, spans, strict=True):
        files.read_into(url, 8 * bucket, span[:2])
        if extras:
            files.read_into(url, 8 * buckets, span[2:])
    ends, header = np.cumsum(spans[:, 1] - spans[:, 0]), 8 * (buckets + 1)
    rows = Rows(np.empty(ends[-1], ROW), np.empty((ends[-1], extras), np.int64))
    for url, (first, last, size), end, recode in zip(
        urls, spans.tolist(), ends, recodes, strict=True
    ):
        own = Rows(*(array[end - (last - first) : end] for array in rows))
        files.read_into(url, header + first * ROW.itemsize, own.records)
        files.read_into(url, header + size * ROW.itemsize + 8 * extras * first, own.extras)
        recode.apply(own)
    return rows, ends


def _check(
    number: int,
    layout: Layout,
    vocabulary: Vocabulary,
    recodes: Sequence[Recode],
    places: Sequence[Notes],
    buckets: int,
    folder: str,
) -> tuple[Stored, NDArray[np.int64], Accounts]:
    rows, ends = _gather(number, buckets, recodes, len(layout.extras), f"{folder}/spill")
    bucket = Bucket(rows, layout, vocabulary)
    accounts = Accounts.of_bucket(bucket, places, ends)
    columns, counts, accounts.counts["total", "persons"] = by_cohort(bucket)
    return store(f"{folder}/buckets/{number}", columns), counts, accounts
