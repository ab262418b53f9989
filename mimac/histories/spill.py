"""The histories' raw rows on disk between parsing and checking, packed and grouped by id.

The hashed ids are divided into slices. A bucket is a run of adjacent slices: one task reads it,
with one byte range from each piece, and checks it a slice at a time. Adjacent buckets form a group.
Each piece writes one file per group, which holds the offset of each slice and then the rows. A
group's files are removed once its buckets are done, which frees disk space and file cache for the
partitions.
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
from mimac.histories.bit_packing import Packing, Unpacker, into_buckets
from mimac.histories.raw_rows import ROW, RawRows

SLICE_BYTES = 2 << 20
"""Small enough that a slice and the arrays made from it stay in the processor's cache."""
BUCKET_BYTES = (24 << 20, 192 << 20)
TARGET_BUCKETS = 256
"""Beyond this many, buckets grow in size instead, since each must read from every piece."""
BUCKET_GROUPS = 8
_SPARE_ROWS = 2_000_000


@dataclass(frozen=True)
class Spill:
    """Where the files are and how they are divided, which depends only on the data's size."""

    folder: str
    rows: int
    """An upper bound on the number of rows."""
    buckets: int
    slices: int
    """The number of slices in each bucket."""
    group_size: int
    """The number of buckets in each group."""

    @classmethod
    def for_rows(cls, folder: str, rows: int, extras: int) -> Spill:
        """The spill for at most this many rows, each with this many extra columns."""
        size = rows * (ROW.itemsize + 8 * extras)
        buckets = -(-size // int(np.clip(size // TARGET_BUCKETS, *BUCKET_BYTES)))
        # An object store has enough room, and each further file costs time.
        group_size = buckets if files.is_remote(folder) else -(-buckets // BUCKET_GROUPS)
        return cls(folder, rows, buckets, -(-size // (buckets * SLICE_BYTES)), group_size)

    def write(self, piece: int, columns: dict[str, Any], extras: Integers) -> Packing:
        """Spill one parsed piece."""
        words, offsets, packing = into_buckets(columns, extras, self.buckets * self.slices)
        for group, first in enumerate(range(0, self.buckets, self.group_size)):
            bounds = offsets[first * self.slices :][: self.group_size * self.slices + 1]
            with files.write_atomically(f"{self.folder}/{group}/{piece}") as file:
                file.write((bounds.nbytes + (bounds - bounds[0]) * 8 * packing.words).data)
                file.write(_bytes(words[bounds[0] : bounds[-1]]).data)
        return packing

    def read(self, bucket: int, unpacker: Unpacker) -> Iterator[tuple[RawRows, Integers]]:
        """For each slice: its rows from every piece, and where each piece's rows end."""
        group, place = divmod(bucket, self.group_size)
        urls = [f"{self.folder}/{group}/{piece}" for piece in range(len(unpacker.widths))]
        offsets = np.empty((len(urls), self.slices + 1), np.int64)
        _read_ranges(urls, np.full(len(urls), 8 * place * self.slices), list(offsets))
        counts = np.diff(offsets) // (8 * unpacker.widths[:, None])
        self._refuse_shared_id(int(counts.sum()))
        within = (offsets - offsets[:, :1]) // 8
        ends = np.cumsum(within[:, -1])
        words = np.empty(ends[-1], np.uint64)
        _read_ranges(urls, offsets[:, 0], np.split(words, ends[:-1]))
        starts = within[:, :-1] + (ends - within[:, -1])[:, None]
        for slice_starts, slice_counts in zip(starts.T, counts.T, strict=True):
            yield unpacker.rows(words, slice_starts, slice_counts), np.cumsum(slice_counts)

    def remove_finished(self, bucket: int) -> None:
        """Remove a group's files after its last bucket. No bucket up to this one may run again."""
        if (bucket + 1) % self.group_size == 0:
            files.remove(f"{self.folder}/{bucket // self.group_size}")

    def _refuse_shared_id(self, rows: int) -> None:
        """Ids are hashed, so a bucket is too large only if very many rows share one id."""
        if rows > 2 * self.rows // self.buckets + _SPARE_ROWS:
            raise InputError(
                "Millions of rows share one id",
                mend="Check that `id` is the right column, and has no code for unknown",
                key="histories.columns",
            )


def _bytes(array: NDArray[Any]) -> NDArray[np.uint8]:
    return array.reshape(-1).view(np.uint8)


def _read_ranges(urls: Sequence[str], offsets: Integers, arrays: Sequence[NDArray[Any]]) -> None:
    """Fill each array from its own file. An object store is asked for them all at once."""
    wanted = [read for read in zip(urls, offsets.tolist(), arrays, strict=True) if read[2].size]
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
