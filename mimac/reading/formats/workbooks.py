"""Excel workbooks, old and new."""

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
from mimac.reading.formats.headers import ROWS_SEEN, find_header
from mimac.reading.formats.request import Request
from mimac.reading.slices import Opened, Slice

Sheet = Callable[[], Iterator[Sequence[Any]]]
"""Gives a sheet's rows from the first, empty ones included."""

EXACT_DIGITS = 1e15


def open_workbook(request: Request, kind: str) -> Opened:
    """Read the header of the sheet that holds the table."""
    with open_binary(request.url) as file:
        data = file.read()
    with request.foreign_reader():
        sheets, hidden = _new_sheets(data) if kind == "xlsx" else _old_sheets(data, request)
        if request.source.sheet is None:
            sheets = _with_tables({name: sheets[name] for name in sheets if name not in hidden})
        sheet = sheets[request.choose(list(sheets), "sheet")]
        head = list(islice(sheet(), ROWS_SEEN + (request.source.header_row or 0)))
    texts = [mixed_text(row).fill_null("").to_pylist() for row in head]
    index = find_header(texts, request)
    header = texts[index][: _width(head[index])]
    return Opened(
        header, lambda: _cut(sheet, index + 1, len(header), request), point_is_decimal=False
    )


def _with_tables(sheets: dict[str, Sheet]) -> dict[str, Sheet]:
    """The sheets that have rows, but not those of mere notes beside one of several columns."""
    widths = {
        name: max(
            (sum(not _is_blank(cell) for cell in row) for row in islice(sheet(), ROWS_SEEN)),
            default=0,
        )
        for name, sheet in sheets.items()
    }
    least = 2 if any(width > 1 for width in widths.values()) else 1
    return {name: sheet for name, sheet in sheets.items() if widths[name] >= least}


def _new_sheets(data: bytes) -> tuple[dict[str, Sheet], set[str]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in book.worksheets:
        # Some writers state a smaller size than the sheet has, which would lose rows.
        sheet.reset_dimensions()
    sheets: dict[str, Sheet] = {
        sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in book.worksheets
    }
    return sheets, {sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"}


def _old_sheets(data: bytes, request: Request) -> tuple[dict[str, Sheet], set[str]]:
    xlrd = request.extra("xlrd")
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
    return max((place + 1 for place, value in enumerate(row) if not _is_blank(value)), default=0)


def _cut(sheet: Sheet, header_row: int, width: int, request: Request) -> Iterator[Slice]:
    # Cells right of the header are notes or workings, in no column of the table.
    numbered = islice(enumerate(sheet(), start=1), header_row, None)
    filled = ((number, row) for number, row in numbered if _width(row[:width]))
    while True:
        with request.foreign_reader():
            run = list(islice(filled, max(slices.PIECE_ROWS // width, 1)))
        if not run:
            return
        columns = [
            _column([row[place] if place < len(row) else None for _, row in run], request)
            for place in range(width)
        ]
        numbers = np.array([number for number, _ in run])
        yield request.spool.keep_columns(columns, run[0][0], numbers)


def _column(cells: Sequence[Any], request: Request) -> pa.Array:
    values = [None if _is_blank(value) else value for value in cells]
    kinds = {type(value) for value in values if value is not None}
    if kinds == {datetime.datetime}:
        return pa.array(values, pa.timestamp("us"))
    # Excel keeps 15 digits. As floats, longer numbers are refused when they are read as ids.
    values = [float(value) if type(value) is int else value for value in values]
    if kinds <= {int, float} and all(abs(value or 0) < EXACT_DIGITS for value in values):
        return pa.array(values, pa.float64())
    return mixed_text(values, request.source.decimal)
