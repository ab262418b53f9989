"""The histories' rows on disk between reading and checking: one file a piece, in order of id.

A file holds where each slice of the ids begins, then the records, then their extras. A task takes
a bucket of neighbouring slices with one range of each, and checks them a slice at a time.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import fsspec
import numpy as np
from numpy.typing import NDArray

from mimac.core import files
from mimac.core.arrays import Integers
from mimac.core.errors import InputError
from mimac.histories.rows import ROW, Notes, Rows
from mimac.histories.shuffle import into_buckets
from mimac.histories.vocabulary import Recode

SLICE_BYTES = 2 << 20
"""A slice and what is made from it stay in the processor's cache."""
BUCKET_BYTES = (24 << 20, 192 << 20)
BUCKETS_WANTED = 256
"""Past this many, buckets grow, since each must read from every piece."""
_SPARE_ROWS = 2_000_000


@dataclass(frozen=True)
class Spill:
    """Where the files lie and how they are cut, which depends on the data's size alone."""

    folder: str
    extras: int
    buckets: int
    slices: int
    """In each bucket."""

    @classmethod
    def of(cls, folder: str, rows: int, extras: int) -> Spill:
        """The plan for at most this many records, each with this many extras."""
        size = rows * (ROW.itemsize + 8 * extras)
        buckets = -(-size // int(np.clip(size // BUCKETS_WANTED, *BUCKET_BYTES)))
        return cls(folder, extras, buckets, -(-size // (buckets * SLICE_BYTES)))

    def write(self, piece: int, columns: dict[str, Any], extras: Integers) -> None:
        """Spill one parsed piece."""
        rows, offsets = into_buckets(columns, extras, self.buckets * self.slices)
        with files.write_atomically(f"{self.folder}/{piece}") as file:
            for array in (offsets, *rows):
                file.write(_bytes(array).data)

    def read(
        self, bucket: int, pieces: Sequence[Notes], recodes: Sequence[Recode]
    ) -> Iterator[tuple[Rows, Integers]]:
        """Each slice's rows from every piece, and where each piece's end among them."""
        urls = [f"{self.folder}/{number}" for number in range(len(pieces))]
        offsets = np.empty((len(urls), self.slices + 1), np.int64)
        _read_ranges(urls, np.full(len(urls), 8 * bucket * self.slices), list(offsets))
        first, counts = offsets[:, 0], offsets[:, -1] - offsets[:, 0]
        self._refuse_a_crowd(int(counts.sum()), pieces)
        header, sizes = 8 * (self.buckets * self.slices + 1), [of.records for of in pieces]
        cuts = np.cumsum(counts)[:-1]
        records = np.split(np.empty(counts.sum(), ROW), cuts)
        extras = np.split(np.empty((counts.sum(), self.extras), np.int64), cuts)
        _read_ranges(urls, header + ROW.itemsize * first, records)
        _read_ranges(
            urls, header + ROW.itemsize * np.array(sizes) + 8 * self.extras * first, extras
        )
        for recode, *own in zip(recodes, records, extras, strict=True):
            recode.apply(Rows(*own))
        # numpy copies plain words far faster than records.
        words = [run.view(np.int64).reshape(-1, ROW.itemsize // 8) for run in records]
        offsets = offsets - first[:, None]
        for lower, upper in zip(offsets.T[:-1], offsets.T[1:], strict=True):
            spans = list(map(slice, lower.tolist(), upper.tolist()))
            rows = Rows(_joined(words, spans).reshape(-1).view(ROW), _joined(extras, spans))
            yield rows, np.cumsum(upper - lower)

    def _refuse_a_crowd(self, rows: int, pieces: Sequence[Notes]) -> None:
        """Ids are scrambled, so only one that very many rows share can swell a bucket."""
        if rows > 2 * sum(piece.records for piece in pieces) // self.buckets + _SPARE_ROWS:
            raise InputError(
                "Millions of rows share one id",
                mend="Check that `id` is the right column, and has no code for unknown",
                key="histories.columns",
            )


def _bytes(array: NDArray[Any]) -> NDArray[np.uint8]:
    return array.reshape(-1).view(np.uint8)


def _joined(runs: Sequence[Integers], spans: Sequence[slice]) -> Integers:
    return np.concatenate([run[span] for run, span in zip(runs, spans, strict=True)])


def _read_ranges(urls: Sequence[str], offsets: Integers, arrays: Sequence[NDArray[Any]]) -> None:
    """Fill each array from its own file. An object store is asked for them all at once."""
    wanted = [of for of in zip(urls, offsets.tolist(), arrays, strict=True) if of[2].size]
    if not files.is_remote(urls[0]):
        for url, offset, array in wanted:
            files.read_into(url, offset, array)
        return
    contents = fsspec.core.url_to_fs(urls[0])[0].cat_ranges(
        [url for url, _, _ in wanted],
        [offset for _, offset, _ in wanted],
        [offset + array.nbytes for _, offset, array in wanted],
    )
    for (*_, array), content in zip(wanted, contents, strict=True):
        if isinstance(content, BaseException):
            raise content
        _bytes(array).data[:] = content
