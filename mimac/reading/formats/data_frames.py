"""pandas and Dask frames. Rows are numbered from 1, whatever their index."""

from __future__ import annotations

import datetime
import hashlib
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mimac.reading import arrow_cells, slices
from mimac.reading.slices import ArrowSlice, OpenedFile, Slice, Spool, as_table


def open_frame(frame: Any, spool: Spool) -> OpenedFile:
    """A frame as a table. A named index counts as a column."""
    in_memory = isinstance(frame, pd.DataFrame)

    def split() -> Iterator[Slice]:
        first_row = 1
        for columns in _batches(frame):
            if in_memory and spool.scratch is None:
                yield ArrowSlice(as_table(columns), len(columns[0]), first_row)
            else:
                yield spool.store_columns(columns, first_row)
            first_row += len(columns[0])

    return OpenedFile(_header(frame), split)


def frame_digest(frame: Any) -> str:
    """A SHA-256 of a frame's names, types and values."""
    digest = hashlib.sha256(repr(_header(frame)).encode())
    for columns in _batches(frame):
        for column in columns:
            values = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
            is_plain = arrow_cells.is_number(values) and not values.null_count
            series = (values if is_plain else arrow_cells.as_text(values).fill_null("")).to_pandas()
            digest.update(str(values.type).encode())
            digest.update(pd.util.hash_pandas_object(series, index=False).to_numpy().tobytes())
    return digest.hexdigest()


def _index_names(frame: Any) -> list[Any]:
    names = frame.index.names if isinstance(frame, pd.DataFrame) else [frame.index.name]
    return [name for name in names if name is not None and name not in frame.columns]


def _header(frame: Any) -> list[str]:
    return [str(name) for name in [*_index_names(frame), *frame.columns]]


def _batches(frame: Any) -> Iterator[list[pa.Array]]:
    parts = [frame] if isinstance(frame, pd.DataFrame) else (p.compute() for p in frame.partitions)
    for part in parts:
        for start in range(0, len(part) if _header(frame) else 0, slices.PIECE_ROWS):
            batch = part.iloc[start : start + slices.PIECE_ROWS]
            index = [batch.index.get_level_values(name).to_series() for name in _index_names(frame)]
            yield [from_series(series) for series in [*index, *(s for _, s in batch.items())]]


def from_series(series: pd.Series) -> pa.Array:
    """A column with the type it has, or as text where it has several or an unusual one."""
    kind = getattr(series.dtype, "categories", series).dtype
    if not isinstance(kind, pd.PeriodDtype | pd.IntervalDtype):
        try:
            column = pa.array(series, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError):
            pass
        else:
            column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
            if not column.type.num_fields:
                return column
    return mixed_text(series.astype(object).where(series.notna(), None).tolist())


def mixed_text(values: Sequence[Any], decimal: str | None = None) -> pa.Array:
    """Cells of several types as text that reads back as the same numbers and dates."""
    return pa.array([_cell_text(value, decimal) for value in values], pa.string())


def _cell_text(value: Any, decimal: str | None) -> str | None:
    if isinstance(value, float | np.floating):
        value = float(value)
        if value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        text = f"{value:.15e}" if abs(value) >= 1e15 else repr(value)
        # A fourth decimal keeps 1.234 from being read as 1234.
        text += "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else ""
        return text.replace(".", decimal or ".")
    if isinstance(value, datetime.date):
        return value.isoformat()
    return None if value is None else str(value)
