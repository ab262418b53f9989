"""Histories that fit in memory, read and checked just as a study's are."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mimac.core.ticks import MISSING
from mimac.histories.accounts import Accounts, shortened
from mimac.histories.assemble import Bucket
from mimac.histories.catalogue import Catalogue
from mimac.histories.cohorts import Columns, by_cohort
from mimac.histories.episodes import Episodes
from mimac.histories.layouts import open_histories, pieces_of
from mimac.histories.packing import Unpacker, into_buckets
from mimac.histories.parse import parse
from mimac.histories.vocabulary import build_vocabulary
from mimac.study.histories import Histories
from mimac.study.keys import section_of


@dataclass(frozen=True)
class HeldHistories:
    """Checked histories in memory."""

    catalogue: Catalogue
    columns: Columns
    accounts: Accounts

    def load(self, **options: Any) -> Episodes:
        """One variable's episodes. The options are those of `Catalogue.load`."""
        absent = np.broadcast_to(MISSING, len(self.columns["person"]))
        return self.catalogue.load(lambda name: self.columns.get(name, absent), **options)


def hold_histories(section: Histories) -> HeldHistories:
    """Read and check all the rows as one bucket."""
    layout, specs = open_histories(section, {})
    parsed = [parse(spec, piece, layout) for spec, piece in pieces_of(specs)]
    summaries = [summary for *_, summary in parsed]
    vocabulary, recodes = build_vocabulary(layout, summaries)
    for summary in summaries:
        summary.faults = shortened(summary.faults, section)
    packed, _, packings = zip(*(into_buckets(*piece[:2], 1) for piece in parsed), strict=True)
    counts = np.array([len(words) for words in packed])
    starts = np.cumsum([0, *(words.size for words in packed[:-1])])
    rows = Unpacker(packings, recodes).rows(np.concatenate(packed, axis=None), starts, counts)
    bucket, accounts = Bucket(rows, layout, vocabulary), Accounts.of_pieces(summaries)
    accounts.add(Accounts.of_bucket(bucket, summaries, np.cumsum(counts)))
    columns, _, accounts.counts["total", "persons"] = by_cohort(bucket)
    accounts.settle(section)
    return HeldHistories(Catalogue.of(layout, vocabulary), columns, accounts)


def histories_from_frame(frame: Any, **keys: Any) -> HeldHistories:
    """A frame's or a file's histories, read with the keys of `[histories]`."""
    return hold_histories(section_of(Histories, keys | {"file": frame}))


def episodes_from_frame(
    frame: Any,
    *,
    variable: str | None = None,
    attributes: Sequence[str] = (),
    numbers: Sequence[str] = (),
    durations: bool = False,
    **keys: Any,
) -> Episodes:
    """One variable's episodes from a frame, read with the keys of `[histories]`."""
    options = {"attributes": attributes, "numbers": numbers, "durations": durations}
    return histories_from_frame(frame, **keys).load(variable=variable, **options)
