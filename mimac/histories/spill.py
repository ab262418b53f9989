"""The histories' rows on disk between reading and checking, packed and in order of id.

A task takes a bucket of neighbouring slices of the ids, with one range from each piece, and checks
them a slice at a time. Neighbouring buckets form a shelf, on which each piece has one file: where
each slice begins, and then the rows. A shelf is cleared once its buckets are done, so that the
partitions take over its room on the disk and in the system's cache.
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
from mimac.histories.packing import Packing, Unpacker, into_buckets
from mimac.histories.rows import ROW, Rows

SLICE_BYTES = 2 << 20
"""A slice and what is made from it stay in the processor's cache."""
BUCKET_BYTES = (24 << 20, 192 << 20)
BUCKETS_WANTED = 256
"""Past this many, buckets grow, since each must read from every piece."""
SHELVES = 8
_SPARE_ROWS = 2_000_000


@dataclass(frozen=True)
class Spill:
    """Where the files lie and how they are cut, which depends on the data's size alone."""

    folder: str
    rows: int
    """At most."""
    buckets: int
    slices: int
    """In each bucket."""
    shelf: int
    """The buckets on each."""

    @classmethod
    def of(cls, folder: str, rows: int, extras: int) -> Spill:
        """The plan for at most this many records, each with this many extras."""
        size = rows * (ROW.itemsize + 8 * extras)
        buckets = -(-size // int(np.clip(size // BUCKETS_WANTED, *BUCKET_BYTES)))
        # An object store has room enough, and is slow to take each further file.
        shelf = buckets if files.is_remote(folder) else -(-buckets // SHELVES)
        return cls(folder, rows, buckets, -(-size // (buckets * SLICE_BYTES)), shelf)

    def write(self, piece: int, columns: dict[str, Any], extras: Integers) -> Packing:
        """Spill one parsed piece."""
        words, offsets, packing = into_buckets(columns, extras, self.buckets * self.slices)
        for shelf, first in enumerate(range(0, self.buckets, self.shelf)):
            own = offsets[first * self.slices :][: self.shelf * self.slices + 1]
            with files.write_atomically(f"{self.folder}/{shelf}/{piece}") as file:
                file.write((own.nbytes + (own - own[0]) * 8 * packing.words).data)
                file.write(_bytes(words[own[0] : own[-1]]).data)
        return packing

    def read(self, bucket: int, unpacker: Unpacker) -> Iterator[tuple[Rows, Integers]]:
        """Each slice's rows from every piece, and where each piece's end among them."""
        shelf, place = divmod(bucket, self.shelf)
        urls = [f"{self.folder}/{shelf}/{piece}" for piece in range(len(unpacker.widths))]
        offsets = np.empty((len(urls), self.slices + 1), np.int64)
        _read_ranges(urls, np.full(len(urls), 8 * place * self.slices), list(offsets))
        counts = np.diff(offsets) // (8 * unpacker.widths[:, None])
        self._refuse_a_crowd(int(counts.sum()))
        within = (offsets - offsets[:, :1]) // 8
        ends = np.cumsum(within[:, -1])
        words = np.empty(ends[-1], np.uint64)
        _read_ranges(urls, offsets[:, 0], np.split(words, ends[:-1]))
        starts = within[:, :-1] + (ends - within[:, -1])[:, None]
        for own_starts, own_counts in zip(starts.T, counts.T, strict=True):
            yield unpacker.rows(words, own_starts, own_counts), np.cumsum(own_counts)

    def clear_behind(self, bucket: int) -> None:
        """Say that the results of all buckets up to this one are safe, and none will run again."""
        if (bucket + 1) % self.shelf == 0:
            files.remove(f"{self.folder}/{bucket // self.shelf}")

    def _refuse_a_crowd(self, rows: int) -> None:
        """Ids are scrambled, so only one that very many rows share can swell a bucket."""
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
