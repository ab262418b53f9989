import hashlib

import fsspec
import pandas as pd
import pytest

from mimac.core.errors import InputError
from mimac.reading.source_files import files_of, fingerprint
from mimac.reading.table import open_table
from mimac.study.source import Source
from tests.reading.helpers import labels, read


def test_missing_files_are_explained(tmp_path):
    (tmp_path / "rates [old].csv").write_text("age,rate\n0,1\n")
    assert len(read(tmp_path / "rates [old].csv")) == 1
    for name, words in ("rate [old].csv", "Did you mean"), ("*.tsv", "No file matches"):
        with pytest.raises(InputError, match=words):
            files_of(Source(file=tmp_path / name))
    with pytest.raises(InputError, match="named twice"):
        files_of(Source(file=[tmp_path, tmp_path / "*.csv"]))
    (tmp_path / "rates.parquet").touch()
    with pytest.raises(InputError, match="both Parquet and CSV"):
        files_of(Source(file=tmp_path))


def test_links_are_followed(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "rates.txt").write_text("age,rate\n0,1\n")
    (tmp_path / "data" / "a.csv").symlink_to(tmp_path / "rates.txt")
    (tmp_path / "link").symlink_to(tmp_path / "data")
    for name in "data/a.csv", "data/*.csv", "data", "link":
        assert len(read(tmp_path / name)) == 1


def test_fingerprints_follow_content(tmp_path):
    (tmp_path / "a.csv").write_bytes(b"age\n1\n")
    assert fingerprint(Source(file=tmp_path / "a.csv")) == hashlib.sha256(b"age\n1\n").hexdigest()
    frame = pd.DataFrame({"id": [2**60, 2], "sex": ["f", None]})
    changed = [frame.assign(id=[2**60 + 1, 2]), frame.assign(sex=["f", "m"]), frame[::-1]]
    prints = [fingerprint(Source(file=file)) for file in [frame, frame.copy(), *changed]]
    assert prints[0] == prints[1]
    assert len(set(prints)) == 4


def test_a_remote_file_has_the_fingerprint_of_its_content(tmp_path, web_folder):
    content, store = b"age\n" + b"1\n" * 300_000, fsspec.filesystem("memory")
    (tmp_path / "a.csv").write_bytes(content)
    store.pipe("/fingerprints/a.csv", content)
    for url in f"{web_folder}/a.csv", "memory://fingerprints/a.csv":
        assert fingerprint(Source(file=url)) == hashlib.sha256(content).hexdigest()
    store.rm("/fingerprints", recursive=True)


def test_a_partitioned_folder_has_its_folders_columns(tmp_path):
    frame = pd.DataFrame({"region": ["a/b", "a/b", "c"], "count": [1, 2, 3]})
    root = tmp_path / "run=1" / "people"
    frame.to_parquet(root, partition_cols=["region"])
    (root / "_SUCCESS").touch()
    for file in root, root / "*" / "*.parquet":
        assert open_table(Source(file=file)).columns == ("count", "region")
        assert labels(read(file), "region") == ["a/b", "a/b", "c"]
