"""Write the XML of tables' rows into a workbook, a column at a time.

XlsxWriter takes one call for each cell, which is nine times slower, and rounds numbers to 16
digits. So it writes everything but the rows, and this module adds them to the finished file.
"""

import re
import zipfile
from collections.abc import Iterator, Mapping
from typing import IO
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from xlsxwriter.utility import xl_col_to_name, xl_range

_ROWS_PER_BATCH = 100_000
# A larger sheet may need ZIP64, which some older spreadsheet programs cannot read.
_MAX_CELLS_WITHOUT_ZIP64 = 15_000_000
# Excel writes what XML cannot hold as `_x0007_`, and escapes text that looks like that.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def fill_sheets(book: IO[bytes], frames: Mapping[int, pd.DataFrame], out: IO[bytes]) -> None:
    """Copy a workbook, with each frame's rows below the header of its sheet, counted from 1."""
    parts = {f"xl/worksheets/sheet{number}.xml": frame for number, frame in frames.items()}
    with (
        zipfile.ZipFile(book) as source,
        zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
    ):
        for name in source.namelist():
            large = name in parts and parts[name].size > _MAX_CELLS_WITHOUT_ZIP64
            with target.open(name, "w", force_zip64=large) as part:
                content = source.read(name)
                part.writelines(_sheet(content, parts[name]) if name in parts else [content])


def _sheet(empty: bytes, frame: pd.DataFrame) -> Iterator[bytes]:
    # Unpacking fails, rather than writing a broken sheet, if the tag is not there exactly once.
    header, rest = empty.split(b"</sheetData>")
    extent = f'<dimension ref="{xl_range(0, 0, len(frame), frame.shape[1] - 1)}"/>'
    yield re.sub(rb"<dimension [^>]*>", extent.encode(), header)
    for start in range(0, len(frame), _ROWS_PER_BATCH):
        rows = frame.iloc[start : start + _ROWS_PER_BATCH]
        numbers = pa.array(np.arange(len(rows)) + start + 2).cast(pa.string())
        cells = [
            _joined(f'<c r="{xl_col_to_name(column)}', numbers, _contents(rows[name])).fill_null("")
            for column, name in enumerate(rows.columns)
        ]
        yield "".join(_joined('<row r="', numbers, '">', *cells, "</row>").to_pylist()).encode()
    yield b"</sheetData>" + rest


def _joined(*parts: pa.Array | str) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")


def _contents(values: pd.Series) -> pa.Array:
    """What follows each cell's address, or null for a missing value."""
    if pd.api.types.infer_dtype(values) == "boolean":
        digits = pa.array(values, from_pandas=True).cast(pa.int8()).cast(pa.string())
        return _joined('" t="b"><v>', digits, "</v></c>")
    if not pd.api.types.is_numeric_dtype(values):
        codes, labels = pd.factorize(values)
        texts = pa.array([_text(label) for label in labels], pa.string())
        return texts.take(pa.array(codes, mask=codes < 0))
    numbers = values.to_numpy(np.float64, na_value=np.nan)
    cells = _joined('"><v>', pa.array(numbers, from_pandas=True).cast(pa.string()), "</v></c>")
    # A cell cannot hold an infinite number, and a blank would mean a missing one.
    for infinite in (np.inf, -np.inf):
        cells = pc.if_else(numbers == infinite, _text(str(infinite)), cells)
    return cells


def _text(label: str) -> str:
    text = escape(_UNWRITABLE.sub(lambda match: f"_x{ord(match[0]):04X}_", label))
    return f'" t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'
