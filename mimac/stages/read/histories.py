"""Read and check the histories, and partition them by birth cohort, out of core.

Pieces of the files are first spilled in buckets by id, so that every check sees all of a person's
rows wherever they were in the files. Each bucket is then sorted, checked and stored in order of cohort.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mimac.core import files
from mimac.core.arrays import Integers
from mimac.core.sentences import Count, Sentence
from mimac.histories.accounts import Accounts, shortened
from mimac.histories.assemble import Bucket
from mimac.histories.catalogue import Catalogue
from mimac.histories.cohorts import by_cohort, merged
from mimac.histories.layouts import Layout, Shape, open_histories, pieces_of
from mimac.histories.packing import Packing, Unpacker
from mimac.histories.parse import parse
from mimac.histories.partitions import Partitions, Stored, cut, store
from mimac.histories.rows import Notes
from mimac.histories.spans import narrow
from mimac.histories.spill import Spill
from mimac.histories.vocabulary import Vocabulary, build_vocabulary
from mimac.reading.inputs import files_of, is_web, sources_in
from mimac.reading.table import Piece
from mimac.stages.protocol import Context, StageResult, required

ROWS_A_SECOND = 4_000_000
_BYTES_A_SECOND, _BYTES_HELD, _PEAK_BYTES = 60e6, 10, 1e9


def cost(context: Context) -> tuple[float, float]:
    """Seconds on one core and peak bytes, from the size of the files."""
    sources = sources_in(required(context.study.histories))
    urls = [url for _, source in sources for url in files_of(source)]
    size = sum(sum(files.sizes(url).values()) for url in urls if not is_web(url))
    return size / _BYTES_A_SECOND, min(_BYTES_HELD * size, _PEAK_BYTES)


def check(context: Context) -> list[str]:
    """Check the headers, and under `mimac check` every row."""
    folder = f"{context.folder}/check"
    try:
        if context.thorough:
            result = run(replace(context, folder=folder))
            context.remember(required(result.product).catalogue)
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
        layout, shapes = open_histories(section, context.study.variables, scratch)
        pieces = list(enumerate(pieces_of(shapes)))
        rows = sum(piece.rows * (1 + len(shape.steps)) for _, (shape, piece) in pieces)
        spill = Spill.of(scratch, rows, len(layout.extras))
        runner.expect_work(rows / ROWS_A_SECOND)
        parsed = runner.map(_read, pieces, layout, spill, label="Reading")
        notes, packings = zip(*parsed, strict=True)
        vocabulary, recodes = build_vocabulary(layout, notes)
        accounts, stored = Accounts.of_pieces(notes), []
        places = [Notes(of.file, of.first_row, of.rows) for of in notes]
        shared = (layout, vocabulary, Unpacker(packings, recodes), places, spill, context.folder)
        checked = runner.map(_check, range(spill.buckets), *shared, label="Checking")
        for bucket, (file, counts, own) in enumerate(checked):
            stored.append((file, counts))
            accounts.add(own)
            spill.clear_behind(bucket)
    finally:
        files.remove(scratch)
    accounts.settle(section)
    catalogue, facts = Catalogue.of(layout, vocabulary), accounts.facts()
    parts = cut(catalogue, stored)
    table, read, used = accounts.table(), facts["rows"]["read"], facts["rows"]["used"]
    persons, episodes = facts["persons"], facts["episodes"]
    aside = "1 row was" if read - used == 1 else f"{read - used:,} rows were"
    rest = "" if read == used else f", and {aside} set aside"
    counted = Count(used), " rows gave ", Count(episodes), " episodes of ", Count(persons)
    return StageResult(
        tables={"faulty_rows": table} if len(table) else {},
        facts=facts | {"partitions": len(parts)},
        summary=[Sentence(*counted, f" persons{rest}.")],
        product=Partitions(catalogue, parts, persons, episodes),
    )


def _read(
    item: tuple[int, tuple[Shape, Piece]], layout: Layout, spill: Spill
) -> tuple[Notes, Packing]:
    number, (shape, piece) = item
    columns, extras, notes = parse(shape, piece, layout)
    packing = spill.write(number, columns, extras)
    return replace(notes, faults=shortened(notes.faults, layout.section)), packing


def _check(
    number: int,
    layout: Layout,
    vocabulary: Vocabulary,
    unpacker: Unpacker,
    places: Sequence[Notes],
    spill: Spill,
    folder: str,
) -> tuple[Stored, Integers, Accounts]:
    accounts, slices = Accounts(), []
    for rows, ends in spill.read(number, unpacker):
        bucket = Bucket(rows, layout, vocabulary)
        accounts.add(Accounts.of_bucket(bucket, places, ends))
        columns, counts, persons = by_cohort(bucket)
        accounts.counts["total", "persons"] += persons
        slices.append(({name: narrow(of) for name, of in columns.items()}, counts))
    accounts.condense(layout.section)
    stored = store(f"{folder}/buckets/{number}", merged(slices))
    return stored, np.sum([counts for _, counts in slices], axis=0), accounts
