"""Excel workbooks, as .xlsx or .xls."""

from __future__ import annotations

import datetime
import io
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from mimac.reading import slices
from mimac.reading.file_access import open_binary
from mimac.reading.formats.data_frames import mixed_text
from mimac.reading.formats.headers import SAMPLE_ROWS, find_header
from mimac.reading.formats.request import OpenRequest
from mimac.reading.slices import OpenedFile, Slice

Sheet = Callable[[], Iterator[Sequence[Any]]]
"""Gives a sheet's rows from the first, empty ones included."""

_EXACT_BELOW = 1e15


def open_workbook(request: OpenRequest, kind: str) -> OpenedFile:
    """Read the header of the sheet that holds the table."""
    with open_binary(request.url) as file:
        data = file.read()
    with request.catch_damaged_file():
        sheets, hidden = _xlsx_sheets(data) if kind == "xlsx" else _xls_sheets(data, request)
        if request.source.sheet is None:
            sheets = _with_tables({name: sheets[name] for name in sheets if name not in hidden})
        sheet = sheets[request.choose_table(list(sheets), "sheet")]
        head = list(islice(sheet(), SAMPLE_ROWS + (request.source.header_row or 0)))
    texts = [mixed_text(row).fill_null("").to_pylist() for row in head]
    index = find_header(texts, request)
    header = texts[index][: _width(head[index])]
    return OpenedFile(
        header, lambda: _split_rows(sheet, index + 1, len(header), request), point_is_decimal=False
    )


def _with_tables(sheets: dict[str, Sheet]) -> dict[str, Sheet]:
    """The sheets with data. Those of one column count as notes if another sheet has more."""
    widths = {
        name: max(
            (sum(not _is_blank(cell) for cell in row) for row in islice(sheet(), SAMPLE_ROWS)),
            default=0,
        )
        for name, sheet in sheets.items()
    }
    min_width = 2 if any(width > 1 for width in widths.values()) else 1
    return {name: sheet for name, sheet in sheets.items() if widths[name] >= min_width}


def _xlsx_sheets(data: bytes) -> tuple[dict[str, Sheet], set[str]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in book.worksheets:
        # Some writers state a smaller size than the sheet has, which would lose rows.
        sheet.reset_dimensions()
    sheets: dict[str, Sheet] = {
        sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in book.worksheets
    }
    return sheets, {sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"}


def _xls_sheets(data: bytes, request: OpenRequest) -> tuple[dict[str, Sheet], set[str]]:
    xlrd = request.import_optional("xlrd")
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> Iterator[Sequence[Any]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    sheets: dict[str, Sheet] = {sheet.name: partial(rows, sheet) for sheet in book.sheets()}
    return sheets, {sheet.name for sheet in book.sheets() if sheet.visibility}


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def _width(row: Sequence[Any]) -> int:
    return max(
        (position + 1 for position, value in enumerate(row) if not _is_blank(value)), default=0
    )


def _split_rows(sheet: Sheet, header_row: int, width: int, request: OpenRequest) -> Iterator[Slice]:
    # Cells right of the header are notes or calculations, not part of the table.
    numbered = islice(enumerate(sheet(), start=1), header_row, None)
    filled = ((number, row) for number, row in numbered if _width(row[:width]))
    while True:
        with request.catch_damaged_file():
            batch = list(islice(filled, max(slices.PIECE_ROWS // width, 1)))
        if not batch:
            return
        columns = [
            _column([row[position] if position < len(row) else None for _, row in batch], request)
            for position in range(width)
        ]
        numbers = np.array([number for number, _ in batch])
        yield request.spool.store_columns(columns, batch[0][0], numbers)


def _column(cells: Sequence[Any], request: OpenRequest) -> pa.Array:
    values = [None if _is_blank(value) else value for value in cells]
    kinds = {type(value) for value in values if value is not None}
    if kinds == {datetime.datetime}:
        return pa.array(values, pa.timestamp("us"))
    # Excel keeps 15 digits. As floats, longer numbers are refused when they are read as ids.
    values = [float(value) if type(value) is int else value for value in values]
    if kinds <= {int, float} and all(abs(value or 0) < _EXACT_BELOW for value in values):
        return pa.array(values, pa.float64())
    return mixed_text(values, request.source.decimal)
