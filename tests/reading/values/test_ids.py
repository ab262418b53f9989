import numpy as np
import pandas as pd
import pytest

from mimac.core.errors import InputError
from tests.reading.helpers import typed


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
