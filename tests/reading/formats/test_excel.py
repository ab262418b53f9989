import datetime

import numpy as np
import openpyxl
import pytest

from mimac.core.errors import InputError
from mimac.core.ticks import MISSING
from tests.reading.helpers import DATA, labels, read, tick


def test_a_workbook_with_a_title_mixed_cells_and_several_sheets(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    sheet = book.create_sheet("Data")
    for row in (
        ["People"],
        [],
        ["id", "Age ", "count", "birth"],
        [1, 0, 1.234, datetime.date(1950, 3, 4)],
        [],
        [1234567890123450, "85+", "NA", "NA", None, "a note"],
    ):
        sheet.append(row)
    book.save(path)
    block = read(path, decimal=",")
    assert block.rows.tolist() == [4, 6]
    assert block.ages("age")[0].tolist() == [0, 85]
    assert block.numbers("count", True)[0] == read(path).numbers("count", True)[0] == 1.234
    assert block.dates("birth", True).tolist() == [tick("1950-03-04"), MISSING]
    with pytest.raises(InputError, match=r"row 6.*lost its last digits"):
        block.ids("id")
    book.active.append(["Notes"])
    book.save(path)
    assert len(read(path)) == 2
    book.active.append(["age", "rate"])
    book.save(path)
    with pytest.raises(InputError, match=r"data\.sheet.*'Sheet', 'Data'"):
        read(path)
    assert len(read(path, sheet="data")) == 2


@pytest.mark.parametrize("name", ["people.xls", "people_1904.xls"])
def test_an_old_workbook_with_a_title_notes_and_a_hidden_sheet(name):
    block = read(DATA / name)
    assert block.rows.tolist() == [4, 6]
    assert labels(block, "region") == ["Zürich", "Bern"]
    assert labels(block, "ill") == ["True", "False"]
    assert block.ages("age")[0].tolist() == [0, 85]
    assert block.dates("birth", True).tolist() == [tick("1950-03-04"), MISSING]
    np.testing.assert_array_equal(block.numbers("weight", True), [1.234, np.nan])
