import numpy as np
import pandas as pd

from tests.reading.helpers import read, tick


def test_frames_with_an_index_and_pandas_own_types():
    frame = pd.DataFrame(
        {
            "id": [4, 5],
            "month": pd.PeriodIndex(["1988-05", "1988-06"], freq="M"),
            "age": pd.cut([3, 7], [0, 5, 10], right=False),
            "notes": [[1], [2, 3]],
        }
    )
    block = read(frame.set_index("id"))
    assert block.numbers("id").tolist() == [4, 5]
    assert block.dates("month").tolist() == [tick("1988-05-01"), tick("1988-06-01")]
    assert np.ravel(block.ages("age")).tolist() == [0, 5, 5, 10]


def test_converted_columns_never_share_memory_with_the_frame():
    frame = pd.DataFrame({"x": [1.0]})
    read(frame).numbers("x")[0] = 2
    assert frame["x"][0] == 1
