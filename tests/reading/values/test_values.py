"""Numbers, categories, ids, ages and periods."""

from decimal import Decimal
from math import inf, nan

import numpy as np
import pandas as pd
import pytest

from mimac.core import limits
from mimac.core.errors import InputError
from mimac.reading.block import Block
from mimac.reading.faults import Faults
from mimac.reading.labels import merge_labels
from mimac.reading.table import open_table
from mimac.study.source import TimedSource
from tests.reading.helpers import labels


def typed(values, **keys):
    return open_table(TimedSource(file=pd.DataFrame({"x": values}), **keys)).read()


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
def test_doubtful_marks_name_the_key(column, tiny_pieces, cells):
    with pytest.raises(InputError) as caught:
        column(*cells).numbers("x")
    assert caught.value.key == "data.decimal"


def test_the_decimal_key_or_a_comma_between_columns_settles_them(column, table):
    assert column("1.234", decimal=",").numbers("x") == 1234
    assert column("1.234", decimal=".").numbers("x") == 1.234
    assert table("n,x\n1,1.234\n").read().numbers("x") == 1.234


@pytest.mark.parametrize("cell", ["12 34", "1,23,4", "5%", "inf", "0x10", "1e999", "<5", "NA", ""])
def test_what_is_no_number_is_refused_with_its_row(column, cell):
    with pytest.raises(InputError) as caught:
        column("1", cell).numbers("x")
    assert caught.value.row == 3


def test_typed_numbers_and_missing_codes():
    assert typed([Decimal("1.234")]).numbers("x") == 1.234
    assert typed([True, False]).numbers("x").tolist() == [1, 0]
    assert typed([1.234, "2", 3]).numbers("x").tolist() == [1.234, 2, 3]
    np.testing.assert_array_equal(typed([1, -9], missing=[-9]).numbers("x", True), [1, nan])


def test_spellings_of_a_category_merge_under_the_commonest(column):
    block = column("MALE", "male", " male", "Male.", "1.0", "1", "Zu\u0308rich", "Zürich", "01")
    assert block.categories("x")[1] == ("01", "1", "Zürich", "male")
    assert labels(typed([1.0, 2.5, nan]), "x", None, True) == ["1", "2.5", None]


def test_declared_categories_that_differ_only_in_case_stay_apart(column):
    assert labels(column("a", "A", "1"), "x", ["A", "a", "01"]) == ["a", "A", "01"]
    with pytest.raises(InputError, match="unknown category: 'ab'"):
        column("ab").categories("x", ["AB", "Ab"])


def test_na_is_a_category_where_it_is_declared_or_needed(column):
    block = column("NA", "None", "x")
    assert (
        labels(block, "x") == labels(block, "x", ["NA", "None", "x"], True) == ["NA", "None", "x"]
    )
    assert labels(block, "x", None, True) == [None, "None", "x"]
    assert labels(block, "x", None, True, keep=["NA"])[0] == "NA"
    assert labels(column("NA", "?", missing=["?"]), "x", None, True) == ["NA", None]


def test_na_is_a_name_among_country_codes_or_beside_blanks(column, tiny_pieces):
    assert labels(column("ZA", *["NA"] * 20), "x", None, True) == ["ZA", *["NA"] * 20]
    assert labels(column("Europe", "", "NA"), "x", None, True) == ["Europe", None, "NA"]
    assert labels(column("1", "", "NA"), "x", None, True) == ["1", None, None]


def test_recoding_joins_renames_and_blanks(column):
    block = column("1.0", "2", "M", "9", recode={"x": {"1": "m", "2": "f", "9": ""}})
    assert labels(block, "x", ["f", "m"], True) == ["m", "f", "m", None]


def test_unknown_categories_are_named_with_their_rows(column):
    faults = Faults()
    codes, _ = column("f", "x", "m", "x").categories("x", ["f", "m"], faults=faults)
    assert codes.tolist() == [0, -1, 1, -1]
    assert "row 3: Column 'x' has an unknown category: 'x' (2 rows: 3, 5)" in str(faults.error())


def test_an_id_or_a_date_taken_for_a_category_is_not_quoted(column):
    with pytest.raises(InputError, match="'AB######', '####-##-##'"):
        column("AB123456", "1950-03-04").categories("x", ["f", "m"])


def test_too_many_categories_are_refused():
    with pytest.raises(InputError, match="limit of 10,000"):
        typed(np.arange(limits.CATEGORIES + 1)).categories("x")


def test_pieces_labels_merge():
    joint, (first, second) = merge_labels([["b", "C"], ["a", "c"]])
    assert joint == ("C", "a", "b")
    assert (first[[0, 1, -1]].tolist(), second[[0, 1]].tolist()) == ([2, 0, -1], [1, 0])


def test_an_id_has_one_key_in_every_type(column):
    keys = column("7", "100000", "-3", "0").ids("x").tolist()
    assert column(" 7.0", "1e+05", "-3,0", "0").ids("x").tolist() == keys
    for kind in "int32", "float32", "float64", "category", "Int64", "str":
        assert typed(pd.Series([7, 100_000, -3, 0]).astype(kind)).ids("x").tolist() == keys
    assert typed([2**63 + 1]).ids("x") == column(2**63 + 1).ids("x") != column(2**63).ids("x")


def test_text_ids_do_not_collide():
    ids = [f"{prefix}{number:09}" for prefix in ("", "A", "AAAAAAAA") for number in range(30_000)]
    assert len(np.unique(typed(ids).ids("x"))) == len(ids)


def test_ids_that_lost_digits_are_refused(column):
    for block in column("1.23457E+11"), typed([2.0**53]), typed(np.float32([2**24])):
        with pytest.raises(InputError, match="lost its last digits"):
            block.ids("x")


@pytest.mark.parametrize(
    ("edges", "spellings"),
    [
        ((5, 10), ["5-9", "5–9", "05 - 09", "Y5-9", "5 to 9 years", "[5,10)", "5 bis unter 10"]),
        ((85, inf), ["85+", "85 and over", "Y_GE85", "85 years or older", "≥85", "85-", "85plus"]),
        ((85, inf), ["85 jaar of ouder", "85 years of age and over"]),
        ((0, 1), ["Y_LT1", "<1", "Under 1 year", "0-0"]),
        ((12, nan), ["12", "12,0", "Y12", "12 years", "Age 12", "12-"]),
    ],
)
def test_age_labels(column, edges, spellings):
    for spelling in spellings:
        np.testing.assert_array_equal(np.ravel(column(spelling).ages("x")), edges, spelling)


@pytest.mark.parametrize("cell", ["Total", "9-5", "05-Sep", "2020-05-09", "Y_OPEN"])
def test_what_is_no_age_is_refused(column, cell):
    with pytest.raises(InputError, match=r"row 3.*not an age"):
        column("0-4", cell).ages("x")


@pytest.mark.parametrize(
    ("cells", "uppers"),
    [
        (["0-5", "5-10", "10-15"], [5, 10, 15]),
        (["0-1", "1-4", "5-9"], [1, 5, 10]),
        (["0-1", "1-2", "2-3"], [1, 2, 3]),
        (["0-1", "2-3"], [2, 4]),
        (["80-85", "85+"], [85, inf]),
    ],
)
def test_the_next_band_shows_where_one_ends(column, tiny_pieces, cells, uppers):
    assert column(*cells).ages("x")[1].tolist() == uppers


def test_periods(column):
    assert column("2020-2025", "2025-2030").periods("x")[1].tolist() == [2025, 2030]
    assert column("2020-2022", "2023-2025").periods("x")[1].tolist() == [2023, 2026]
    assert column("2020-2025").periods("x")[1] == column("2020–2024").periods("x")[1] == 2025
    with pytest.raises(InputError, match=r"\[2020;2023\)"):
        column("2020-2023").periods("x")


def test_a_code_for_no_value_is_found_in_single_precision():
    frame = pd.DataFrame({"x": np.array([1.5, 999.9], np.float32)})
    block = open_table(TimedSource(file=frame, missing=["999.9"])).read()
    np.testing.assert_array_equal(block.numbers("x", True), [1.5, np.nan])


@pytest.mark.parametrize("read", [Block.numbers, Block.ages, Block.dates])
def test_a_recode_of_numbers_is_refused_rather_than_ignored(column, read):
    block = column(1, 2, recode={"x": {"1": "0", "2": "5"}}, dates="age")
    with pytest.raises(InputError, match=r"data\.recode.*no categories"):
        read(block, "x")
