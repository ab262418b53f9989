"""Read and check the histories, and partition them by birth cohort, out of core.

Pieces of the files are first spilled to buckets by id, so that every check sees all of a person's
rows. Each bucket is then sorted, checked and stored in order of cohort.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mimac.core import files
from mimac.core.arrays import Integers
from mimac.core.sentences import Count, Sentence
from mimac.histories.bit_packing import Packing, Unpacker
from mimac.histories.bucket import Bucket
from mimac.histories.codebook import Codebook, build_codebook
from mimac.histories.cohort_order import by_cohort, merge_slices
from mimac.histories.compact_columns import compact
from mimac.histories.layouts import Layout, TableSpec, open_histories, pieces_of
from mimac.histories.metadata import HistoryMetadata
from mimac.histories.parse import parse
from mimac.histories.partitions import BucketFile, Partitions, make_partitions, write_bucket
from mimac.histories.raw_rows import PieceSummary
from mimac.histories.row_audit import RowAudit, trim_faults
from mimac.histories.spill import Spill
from mimac.reading.file_access import is_web
from mimac.reading.source_files import files_of, sources_in
from mimac.reading.table import Piece
from mimac.stages.protocol import Context, StageResult, required

ROWS_PER_SECOND = 4_000_000
_BYTES_PER_SECOND, _MEMORY_PER_FILE_BYTE, _PEAK_BYTES = 60e6, 10, 1e9


def cost(context: Context) -> tuple[float, float]:
    """Seconds on one core and peak bytes, from the size of the files."""
    sources = sources_in(required(context.study.histories))
    urls = [url for _, source in sources for url in files_of(source)]
    size = sum(sum(files.sizes(url).values()) for url in urls if not is_web(url))
    return size / _BYTES_PER_SECOND, min(_MEMORY_PER_FILE_BYTE * size, _PEAK_BYTES)


def check(context: Context) -> list[str]:
    """Check the headers, and under `mimac check` every row."""
    folder = f"{context.folder}/check"
    try:
        if context.reads_all_rows:
            result = run(replace(context, folder=folder))
            context.cache(required(result.product).metadata)
            return result.summary
        open_histories(required(context.study.histories), context.study.variables, folder)
        return []
    finally:
        files.remove(folder)


def run(context: Context) -> StageResult[Partitions]:
    """Partition the histories, and account for every row."""
    section, runner = required(context.study.histories), context.runner
    scratch = f"{context.folder}/spill"
    try:
        layout, specs = open_histories(section, context.study.variables, scratch)
        pieces = list(enumerate(pieces_of(specs)))
        rows = sum(piece.rows * (1 + len(spec.move_dates)) for _, (spec, piece) in pieces)
        spill = Spill.for_rows(scratch, rows, len(layout.extras))
        runner.expect_work(rows / ROWS_PER_SECOND)
        parsed = runner.map(_read, pieces, layout, spill, label="Reading")
        summaries, packings = zip(*parsed, strict=True)
        codebook, recodes = build_codebook(layout, summaries)
        audit, stored = RowAudit.from_pieces(summaries), []
        positions = [PieceSummary(piece.file, piece.first_row, piece.rows) for piece in summaries]
        shared = (layout, codebook, Unpacker(packings, recodes), positions, spill, context.folder)
        checked = runner.map(_check, range(spill.buckets), *shared, label="Checking")
        for bucket, (file, counts, bucket_audit) in enumerate(checked):
            stored.append((file, counts))
            audit.add(bucket_audit)
            spill.remove_finished(bucket)
    finally:
        files.remove(scratch)
    audit.raise_or_warn(section)
    metadata, facts = HistoryMetadata.from_layout(layout, codebook), audit.facts()
    parts = make_partitions(metadata, stored)
    table, read, used = audit.table(), facts["rows"]["read"], facts["rows"]["used"]
    persons, episodes = facts["persons"], facts["episodes"]
    aside = "1 row was" if read - used == 1 else f"{read - used:,} rows were"
    rest = "" if read == used else f", and {aside} set aside"
    counted = f"{used:,} rows gave ", Count(episodes), " episodes of ", Count(persons)
    return StageResult(
        tables={"faulty_rows": table} if len(table) else {},
        facts=facts | {"partitions": len(parts)},
        summary=[Sentence(*counted, f" persons{rest}.")],
        product=Partitions(metadata, parts, persons, episodes),
    )


def _read(
    item: tuple[int, tuple[TableSpec, Piece]], layout: Layout, spill: Spill
) -> tuple[PieceSummary, Packing]:
    number, (spec, piece) = item
    columns, extras, summary = parse(spec, piece, layout)
    packing = spill.write(number, columns, extras)
    return replace(summary, faults=trim_faults(summary.faults, layout.section)), packing


def _check(
    number: int,
    layout: Layout,
    codebook: Codebook,
    unpacker: Unpacker,
    positions: Sequence[PieceSummary],
    spill: Spill,
    folder: str,
) -> tuple[BucketFile, Integers, RowAudit]:
    audit, slices = RowAudit(), []
    for rows, ends in spill.read(number, unpacker):
        bucket = Bucket(rows, layout, codebook)
        audit.add(RowAudit.from_bucket(bucket, positions, ends))
        columns, counts, persons = by_cohort(bucket)
        audit.counts["total", "persons"] += persons
        slices.append(({name: compact(column) for name, column in columns.items()}, counts))
    audit.merge_faults(layout.section)
    stored = write_bucket(f"{folder}/buckets/{number}", merge_slices(slices))
    return stored, np.sum([counts for _, counts in slices], axis=0), audit
