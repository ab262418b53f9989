from decimal import Decimal
from math import nan

import numpy as np
import pandas as pd
import pytest

from mimac.core.errors import InputError
from mimac.reading.block import Block
from mimac.reading.table import open_table
from mimac.study.source import TimedSource
from tests.reading.helpers import typed


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234", "2.345,5"], [1234, 2345.5]),
        (["1.234", "0.500"], [1.234, 0.5]),
        (["1 234", "1'234.5", "12,34,567"], [1234, 1234.5, 1234567]),
        (["7,17E-05", "−2", "+3", ",5"], [7.17e-5, -2, 3, 0.5]),
    ],
)
def test_a_columns_own_numbers_show_its_marks(column, cells, numbers):
    assert column(*cells).numbers("x").tolist() == numbers


def test_the_last_row_decides_the_marks_for_the_first_piece(table, tiny_pieces):
    for last, value in ("1.234.567", 1234), ("0.5", 1.234):
        pieces = table("n,x\n" + "1,1.234\n" * 20 + f"1,{last}\n").pieces()
        assert set(pieces[0].read(["x"]).numbers("x")) == {value}


@pytest.mark.parametrize("cells", [["1.234", "56"], ["1,234"], ["0,5", *["1"] * 20, "0.5"]])
def test_ambiguous_marks_name_the_key(column, tiny_pieces, cells):
    with pytest.raises(InputError) as caught:
        column(*cells).numbers("x")
    assert caught.value.key == "data.decimal"


def test_the_decimal_key_or_a_comma_between_columns_settles_them(column, table):
    assert column("1.234", decimal=",").numbers("x") == 1234
    assert column("1.234", decimal=".").numbers("x") == 1.234
    assert table("n,x\n1,1.234\n").read().numbers("x") == 1.234


@pytest.mark.parametrize("cell", ["12 34", "1,23,4", "5%", "inf", "0x10", "1e999", "<5", "NA", ""])
def test_a_cell_that_is_not_a_number_is_refused_with_its_row(column, cell):
    with pytest.raises(InputError) as caught:
        column("1", cell).numbers("x")
    assert caught.value.row == 3


def test_typed_numbers_and_missing_codes():
    assert typed([Decimal("1.234")]).numbers("x") == 1.234
    assert typed([True, False]).numbers("x").tolist() == [1, 0]
    assert typed([1.234, "2", 3]).numbers("x").tolist() == [1.234, 2, 3]
    np.testing.assert_array_equal(typed([1, -9], missing=[-9]).numbers("x", True), [1, nan])


@pytest.mark.parametrize("cell", ["Total", "9-5", "05-Sep", "2020-05-09", "Y_OPEN"])
def test_a_cell_that_is_not_an_age_is_refused(column, cell):
    with pytest.raises(InputError, match=r"row 3.*not an age"):
        column("0-4", cell).ages("x")


def test_a_missing_value_code_is_found_in_single_precision():
    frame = pd.DataFrame({"x": np.array([1.5, 999.9], np.float32)})
    block = open_table(TimedSource(file=frame, missing=["999.9"])).read()
    np.testing.assert_array_equal(block.numbers("x", True), [1.5, np.nan])


@pytest.mark.parametrize("convert", [Block.numbers, Block.ages, Block.dates])
def test_a_recode_of_numbers_is_refused_rather_than_ignored(column, convert):
    block = column(1, 2, recode={"x": {"1": "0", "2": "5"}}, dates="age")
    with pytest.raises(InputError, match=r"data\.recode.*no categories"):
        convert(block, "x")
