"""Columns whose one value is in the name of a file's folder, as in `sex=female`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from mimac.reading.labels import fold
from mimac.reading.slices import LoadedColumns, OpenedFile, Slice


@dataclass(frozen=True)
class _ExtendedSlice:
    """A slice of `width` columns, followed by a constant column for each of `values`."""

    inner: Slice
    width: int
    values: Sequence[str]
    rows: int
    first_row: int

    def load(self, positions: Sequence[int]) -> LoadedColumns:
        columns, numbers = self.inner.load(
            [position for position in positions if position < self.width]
        )
        zeros = np.zeros(self.rows, np.int32)
        for index, position in enumerate(positions):
            if position >= self.width:
                constant = pa.DictionaryArray.from_arrays(
                    zeros, [self.values[position - self.width]]
                )
                columns.insert(index, pa.chunked_array([constant]))
        return columns, numbers


def with_partition_columns(opened: OpenedFile, constants: dict[str, str]) -> OpenedFile:
    """Add those of the columns that the file does not have itself."""
    in_file = {fold(name) for name in opened.header}
    added = {
        unquote(name): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "")
        for name, value in constants.items()
        if fold(unquote(name)) not in in_file
    }
    if not added:
        return opened
    width, values = len(opened.header), list(added.values())
    return replace(
        opened,
        header=[*opened.header, *added],
        split=lambda: [
            _ExtendedSlice(part, width, values, part.rows, part.first_row)
            for part in opened.split()
        ],
    )
