import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mimac.store.csv_tables import column_kinds, decode_table, encode_table, join_tables


def encoded(frame, name="any"):
    return b"".join(encode_table(frame, column_kinds(name, frame)))


def read_back(frame, name="any"):
    return decode_table(encoded(frame, name), column_kinds(name, frame))


AWKWARD = ["NA", "None", "01", "1.0", "", " a ", "=1+1", "'=1", "-1", "-", "a,b", 'q"', "x\ny", "Å"]
labels = st.sampled_from(AWKWARD) | st.text(st.characters(codec="utf-8"), max_size=6) | st.none()


@given(st.lists(st.tuples(labels, st.floats(), st.integers(-(2**63), 2**63 - 1)), max_size=8))
def test_any_table_reads_back_exactly(rows):
    frame = pd.DataFrame(rows, columns=["=label\n", "number", "whole"])
    frame = frame.astype({"=label\n": "str", "number": float, "whole": "int64"})
    back = read_back(frame)
    assert list(back.columns) == list(frame.columns)
    for column in frame:
        assert back[column].isna().tolist() == frame[column].isna().tolist()
        assert back[column].dropna().tolist() == frame[column].dropna().tolist()


def test_the_bytes_are_plain_and_do_not_depend_on_how_a_column_is_stored():
    frame = pd.DataFrame({"sex": ["f", None], "age": [0.0, 37.5], "n": [3, 4], "x": [-0.0, np.nan]})
    held_otherwise = frame.astype({"sex": "category", "n": "Int32", "age": "float32"})
    assert encoded(frame) == encoded(held_otherwise) == b"sex,age,n,x\nf,0,3,0\n,37.5,4,\n"


@pytest.mark.parametrize("label", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1"])
def test_no_cell_is_a_formula_to_a_spreadsheet(label):
    text = encoded(pd.DataFrame({label: [label]})).decode()
    assert list(csv.reader(io.StringIO(text))) == [[f"'{label}"], [f"'{label}"]]


def test_harmless_labels_are_written_as_they_are():
    assert encoded(pd.DataFrame({"x": ["-1", "+", "4+", "5-9"]})) == b"x\n-1\n+\n4+\n5-9\n"


def test_whole_numbers_with_gaps_stay_whole():
    frame = pd.DataFrame({"target": pd.array([2**60 + 1, None], "Int64"), "x": [1.0, 2.0]})
    pd.testing.assert_frame_equal(read_back(frame), frame)


def test_joined_tables_keep_their_column_order_and_scenarios_together():
    macro = pd.DataFrame({"scenario": ["b", "a"], "source": "macro", "count": [1.5, 2.5]})
    micro = pd.DataFrame({"scenario": ["b", "a"], "source": "micro", "sex": "f", "count": [1, 2]})
    assert encoded(join_tables([macro, micro])) == (
        b"scenario,source,sex,count\nb,macro,,1.5\nb,micro,f,1\na,macro,,2.5\na,micro,f,2\n"
    )
