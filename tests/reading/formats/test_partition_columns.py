import pandas as pd

from mimac.reading.table import open_table
from mimac.study.source import Source
from tests.reading.helpers import labels, read


def test_a_partitioned_folder_has_its_folders_columns(tmp_path):
    frame = pd.DataFrame({"region": ["a/b", "a/b", "c"], "count": [1, 2, 3]})
    root = tmp_path / "run=1" / "people"
    frame.to_parquet(root, partition_cols=["region"])
    (root / "_SUCCESS").touch()
    for file in root, root / "*" / "*.parquet":
        assert open_table(Source(file=file)).columns == ("count", "region")
        assert labels(read(file), "region") == ["a/b", "a/b", "c"]
