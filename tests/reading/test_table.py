from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mimac.core.errors import InputError
from mimac.reading.row_faults import Faults
from mimac.reading.table import open_table
from mimac.study.source import Source
from tests.reading.helpers import read


def test_several_files_keep_their_own_rows_and_column_order(tmp_path):
    (tmp_path / "part1.csv").write_text("id,count\n1,5\n2,x\n")
    (tmp_path / "part2.csv").write_text("Title\nCOUNT;ID\n6;1\ny;3\n")
    pd.DataFrame({"id": [1], "count": [7.0]}).to_parquet(tmp_path / "part3.parquet")
    block, faults = read(tmp_path / "part*"), Faults()
    np.testing.assert_array_equal(block.numbers("count", faults=faults), [5, np.nan, 6, np.nan, 7])
    assert len(set(block.ids("id")[[0, 2, 4]])) == 1
    assert [(Path(f.file).name, f.rows.tolist(), f.positions.tolist()) for f in faults.found] == [
        ("part1.csv", [3], [1]),
        ("part2.csv", [4], [3]),
    ]
    assert "part2.csv, row 3" in str(block.error(2, "Wrong", mend="Fix it"))


def test_rows_can_be_numbered_across_files_and_pieces(tmp_path, tiny_pieces):
    for name in "a.csv", "b.csv":
        (tmp_path / name).write_text("age,count\n" + "1,5\n" * 20)
    block = read(tmp_path, columns={"id": "#row"})
    assert block.numbers("id").tolist() == list(range(1, 41))
    assert set(block.numbers("count")) == {5}


def test_a_file_that_lacks_a_column_is_named(tmp_path):
    (tmp_path / "a.csv").write_text("id,count\n1,5\n")
    (tmp_path / "b.csv").write_text("id,size\n1,5\n")
    with pytest.raises(InputError, match=r"b\.csv: There is no column 'count'"):
        open_table(Source(file=tmp_path)).read(["count"])
