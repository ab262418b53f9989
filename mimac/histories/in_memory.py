"""Histories that fit in memory, read and checked just as a study's are."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mimac.core.ticks import MISSING
from mimac.histories.bit_packing import Unpacker, into_buckets
from mimac.histories.bucket import Bucket
from mimac.histories.codebook import build_codebook
from mimac.histories.cohort_order import Columns, by_cohort
from mimac.histories.episodes import Episodes
from mimac.histories.layouts import open_histories, pieces_of
from mimac.histories.metadata import HistoryMetadata
from mimac.histories.parse import parse
from mimac.histories.row_audit import RowAudit, trim_faults
from mimac.study.histories import Histories
from mimac.study.keys import section_of


@dataclass(frozen=True)
class InMemoryHistories:
    """Checked histories in memory."""

    metadata: HistoryMetadata
    columns: Columns
    audit: RowAudit

    def load(self, **options: Any) -> Episodes:
        """One variable's episodes. The options are those of `HistoryMetadata.load`."""
        absent = np.broadcast_to(MISSING, len(self.columns["person"]))
        return self.metadata.load(lambda name: self.columns.get(name, absent), **options)


def read_into_memory(section: Histories) -> InMemoryHistories:
    """Read and check all the rows as one bucket."""
    layout, specs = open_histories(section, {})
    parsed = [parse(spec, piece, layout) for spec, piece in pieces_of(specs)]
    summaries = [summary for *_, summary in parsed]
    codebook, recodes = build_codebook(layout, summaries)
    for summary in summaries:
        summary.faults = trim_faults(summary.faults, section)
    packed, _, packings = zip(*(into_buckets(*piece[:2], 1) for piece in parsed), strict=True)
    counts = np.array([len(words) for words in packed])
    starts = np.cumsum([0, *(words.size for words in packed[:-1])])
    rows = Unpacker(packings, recodes).rows(np.concatenate(packed, axis=None), starts, counts)
    bucket, audit = Bucket(rows, layout, codebook), RowAudit.from_pieces(summaries)
    audit.add(RowAudit.from_bucket(bucket, summaries, np.cumsum(counts)))
    columns, _, audit.counts["total", "persons"] = by_cohort(bucket)
    audit.raise_or_warn(section)
    return InMemoryHistories(HistoryMetadata.from_layout(layout, codebook), columns, audit)


def histories_from_frame(frame: Any, **keys: Any) -> InMemoryHistories:
    """A frame's or a file's histories, read with the keys of `[histories]`."""
    return read_into_memory(section_of(Histories, keys | {"file": frame}))
