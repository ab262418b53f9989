"""Data frames in R's .rds and .RData files, with their factors, labels and dates."""

from __future__ import annotations

import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mimac.reading import arrow_cells, slices
from mimac.reading.file_access import open_binary
from mimac.reading.formats.request import OpenRequest
from mimac.reading.slices import OpenedFile, Slice


@dataclass(frozen=True)
class _RObject:
    """An R object with a class, left as it was stored."""

    value: Any
    attributes: Any


def open_r(request: OpenRequest, kind: str) -> OpenedFile:
    """Load a file whole, as R itself must."""
    rdata = request.import_optional("rdata")
    classes = ["data.frame", "factor", "Date", "POSIXct", "integer64", "haven_labelled"]
    with open_binary(request.url) as file:
        data = file.read()
    with request.catch_damaged_file():
        parsed = rdata.parser.parse_file(io.BytesIO(data), extension=f".{kind}")
        content = rdata.conversion.convert(
            parsed,
            constructor_dict=dict.fromkeys(classes, _RObject),
            default_encoding=request.source.encoding or parsed.extra.encoding or "utf-8",
        )
        objects = content if isinstance(content, dict) else {"": content}
        frames = {
            str(name): item.value
            for name, item in objects.items()
            if isinstance(item, _RObject) and "data.frame" in item.attributes["class"]
        }
        frame = frames[request.choose_table(list(frames), "data frame")]
        # Lists and matrices inside a frame are not columns that a study could use.
        columns = {
            str(name): _column(values)
            for name, values in frame.items()
            if np.ndim(getattr(values, "value", values)) == 1 and not isinstance(values, list)
        }

    def split() -> Iterator[Slice]:
        for start in range(0, min(map(len, columns.values()), default=0), slices.PIECE_ROWS):
            batch = [column[start : start + slices.PIECE_ROWS] for column in columns.values()]
            yield request.spool.store_columns(batch, start + 1)

    return OpenedFile(list(columns), split)


def _column(values: Any) -> pa.Array:
    if not isinstance(values, _RObject):
        if isinstance(values, np.ma.MaskedArray):
            return pa.array(values.data, mask=np.ma.getmaskarray(values))
        return pa.array(np.asarray(values), from_pandas=True)
    classes, plain = list(values.attributes["class"]), _column(values.value)
    if "factor" in classes:
        levels = _column(values.attributes["levels"])
        return levels.take(pc.subtract(plain, 1))
    if "integer64" in classes:
        whole = np.asarray(values.value, np.float64).view(np.int64)
        return pa.array(whole, mask=whole == np.iinfo(np.int64).min)
    if "Date" in classes:
        return arrow_cells.timestamps(np.floor(np.asarray(plain, np.float64)) * 86_400)
    if "POSIXct" in classes:
        zone = str(next(iter(values.attributes.get("tzone", ())), "")) or None
        return arrow_cells.timestamps(np.asarray(plain, np.float64), zone)
    named = values.attributes.get("labels")
    if named is None:
        return plain
    names = named.coords[named.dims[0]].values.tolist()
    return arrow_cells.with_labels(plain, dict(zip(named.values.tolist(), names, strict=True)))
