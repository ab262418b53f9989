import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.escape import unescape

import mimac
from mimac.report import sheet_xml, workbook
from tests.report.helpers import rate_table, results_of

LABELS = ["=1+1", "{=A1}", "https://example.org", "007", "1-2", "NA", "<r>x</r>", " <&> 日本\n"]


def test_cells_hold_the_tables_and_labels_stay_text(tmp_path):
    rates = rate_table([(0.0, "a", label, 1.0, 3.0) for label in LABELS])
    rates.loc[0, ["lower", "upper"]] = np.nan, np.inf
    results = results_of(tmp_path, {"rates": rates}, title="=A1", summary=["=SUM(A1)"])
    mimac.write_workbook(results, tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert book.sheetnames == ["About", "Columns", "rates"]
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    header, *rows = book["rates"].values
    assert header == tuple(rates.columns) and [row[2] for row in rows] == LABELS
    assert rows[0][3:] == (1, 3, 1 / 3, None, "inf")
    assert book["About"]["A1"].value == "=A1"
    assert [row[1] for row in book["Columns"].values][1:] == list(rates.columns)


def test_a_long_table_continues_in_further_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_SHEET_ROWS", 2)
    monkeypatch.setattr(sheet_xml, "_ROWS_PER_BATCH", 1)
    rates = rate_table([(age, "a", "b", 1, 4) for age in range(5)])
    results = results_of(tmp_path, {"rates": rates, "lexis": rates[:0]})
    mimac.write_workbook(results, tmp_path / "out.xlsx")
    sheets = pd.read_excel(tmp_path / "out.xlsx", sheet_name=None)
    assert list(sheets)[2:] == ["rates", "rates (2)", "rates (3)", "lexis"]
    pd.testing.assert_frame_equal(pd.concat(list(sheets.values())[2:5], ignore_index=True), rates)


def test_tables_can_be_chosen(tmp_path):
    rates, out = rate_table([(0, "a", "b", 1, 4)]), tmp_path / "out.xlsx"
    results = results_of(tmp_path, {"rates": rates, "lexis": rates})
    with pytest.raises(mimac.InputError, match="Choose among rates, lexis"):
        mimac.write_workbook(results, out, tables=["rate"])
    assert not out.exists()
    mimac.write_workbook(results, out, tables=["lexis"])
    assert openpyxl.load_workbook(out).sheetnames == ["About", "Columns", "lexis"]


def test_every_kind_of_column_reads_back(tmp_path):
    columns = {
        "label": ["bell\x07\r", "_x0041_", None],
        "whole": pd.array([None, -3, 2**40], "Int64"),
        "number": [1e-300, -np.inf, 0.1 + 0.2],
        "flag": [True, False, True],
        "empty": [None] * 3,
    }
    mimac.write_workbook(
        results_of(tmp_path, {"custom": pd.DataFrame(columns)}), tmp_path / "a.xlsx"
    )
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx", read_only=True)["custom"]
    assert sheet.calculate_dimension() == "A1:E4"
    labels, *others = (list(column[1:]) for column in zip(*sheet.values, strict=True))
    assert [label and unescape(label) for label in labels] == columns["label"]
    assert others == [[None, -3, 2**40], [1e-300, "-inf", 0.1 + 0.2], columns["flag"], [None] * 3]
