"""A run's tables as one Excel workbook."""

import io
import math
import os
from collections.abc import Sequence
from typing import Any

import pandas as pd
import xlsxwriter

from mimac.core import files
from mimac.core.errors import InputError
from mimac.report.sheet_xml import fill_sheets
from mimac.report.text_tables import describe_table, provenance, warning_lines
from mimac.store.registry import TABLES
from mimac.store.results import Results

MAX_SHEET_ROWS = 1_048_575
_MAX_NAME_LENGTH = 31
_STRATUM = "A stratum or a variable of the study."


def write_workbook(
    results: Results, path: str | os.PathLike[str], *, tables: Sequence[str] | None = None
) -> None:
    """Write a run's summary, its tables and what their columns mean to one `.xlsx` file.

    `tables` names those wanted (default: all). A table too long for a sheet continues on further
    sheets. Labels are stored as text, so none is ever a formula, a link or a date.
    """
    chosen = _chosen_tables(results, tables)
    sheets = {name: _sheet_names(name, table["rows"]) for name, table in chosen.items()}
    frames = {"Columns": _columns(chosen)}
    for name, names in sheets.items():
        for part, sheet in enumerate(names):
            frames[sheet] = results.tables[name].iloc[part * MAX_SHEET_ROWS :].head(MAX_SHEET_ROWS)
    headers, bodies = io.BytesIO(), {}
    with xlsxwriter.Workbook(headers, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        _write_about(book, results, sheets, bold)
        for sheet, frame in frames.items():
            _write_header(book.add_worksheet(sheet), frame, bold)
            bodies[len(book.worksheets())] = frame
    with files.write_atomically(files.locate(path)) as file:
        fill_sheets(headers, bodies, file)


def _chosen_tables(results: Results, names: Sequence[str] | None) -> dict[str, Any]:
    """The manifest's entries for these tables, or for all of them."""
    described = results.manifest["tables"]
    if names is None:
        return described
    names = [names] if isinstance(names, str) else names
    for name in names:
        if name not in described:
            mend = f"Choose among {', '.join(described)}"
            raise InputError(f"The run has no table {name!r}", mend=mend, key="tables")
    return {name: described[name] for name in names}


def _sheet_names(table: str, rows: int) -> list[str]:
    endings = ["", *(f" ({part + 1})" for part in range(1, math.ceil(rows / MAX_SHEET_ROWS)))]
    return [table[: _MAX_NAME_LENGTH - len(ending)] + ending for ending in endings]


def _write_about(book: Any, results: Results, sheets: dict[str, list[str]], bold: Any) -> None:
    sheet = book.add_worksheet("About")
    sheet.hide_gridlines(2)
    sheet.set_column(0, 0, 30)
    sheet.set_column(1, 1, 110, book.add_format({"text_wrap": True, "valign": "top"}))
    sheet.write_string(0, 0, results.title, book.add_format({"bold": True, "font_size": 14}))
    run, inputs = provenance(results)[:2]
    blocks: dict[str, Sequence[Sequence[str]]] = {
        "Results": [("", line) for line in results.summary],
        "Warnings": [("", line) for line in warning_lines(results)],
        "Sheets": [(title, describe_table(table)) for table in sheets for title in sheets[table]],
        run.title: run.rows,
        inputs.title: inputs.rows,
    }
    row = 0
    for title, lines in blocks.items():
        if lines:
            row += 2
            sheet.write_string(row, 0, title, bold)
        for first, second in lines:
            row += 1
            if title == "Sheets":
                sheet.write_url(row, 0, f"internal:'{first}'!A1", string=first)
            elif first:
                sheet.write_string(row, 0, first)
            sheet.write_string(row, 1, second)


def _columns(tables: dict[str, Any]) -> pd.DataFrame:
    rows = []
    for name, table in tables.items():
        known = {c.name: c.meaning for c in TABLES[name].columns} if name in TABLES else {}
        rows += [(name, c, known.get(c, _STRATUM).replace("`", "")) for c in table["columns"]]
    return pd.DataFrame(rows, columns=["table", "column", "meaning"])


def _write_header(sheet: Any, frame: pd.DataFrame, bold: Any) -> None:
    for column, name in enumerate(frame.columns):
        sheet.set_column(column, column, _width(name, frame[name]))
        sheet.write_string(0, column, name, bold)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(frame), frame.shape[1] - 1)


def _width(name: str, values: pd.Series) -> int:
    numeric = pd.api.types.is_numeric_dtype(values)
    longest = 9 if numeric else max((len(str(label)) for label in values.unique()), default=0)
    return min(max(longest, len(name) + 2), 110) + 2
