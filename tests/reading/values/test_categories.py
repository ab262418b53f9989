from math import nan

import numpy as np
import pytest

from mimac.core import limits
from mimac.core.errors import InputError
from mimac.reading.row_faults import Faults
from tests.reading.helpers import labels, typed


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


def test_an_id_or_a_date_read_as_a_category_is_not_quoted(column):
    with pytest.raises(InputError, match="'AB######', '####-##-##'"):
        column("AB123456", "1950-03-04").categories("x", ["f", "m"])


def test_too_many_categories_are_refused():
    with pytest.raises(InputError, match="limit of 10,000"):
        typed(np.arange(limits.CATEGORIES + 1)).categories("x")
