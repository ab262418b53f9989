import fsspec
import pandas as pd
import pytest

from mimac.core.errors import InputError
from tests.reading.helpers import read


def test_an_object_store_and_a_pattern_in_it():
    store = fsspec.filesystem("memory")
    store.pipe({"/bucket/a.csv": b"age,rate\n0,1\n"})
    with store.open("/bucket/b.parquet", "wb") as file:
        pd.DataFrame({"age": [1], "rate": [2]}).to_parquet(file)
    with store.open("/bucket/c.dta", "wb") as file:
        pd.DataFrame({"age": [2], "rate": [3]}).to_stata(file, write_index=False)
    assert read("memory://bucket/*").numbers("rate").tolist() == [1, 2, 3]
    store.rm("/bucket", recursive=True)


def test_a_web_server_that_cannot_seek_and_a_signature_that_stays_secret(
    tmp_path, web_folder, tiny_pieces
):
    frame = pd.DataFrame({"age": range(40), "rate": range(40)})
    frame.to_csv(tmp_path / "t.csv", index=False)
    frame.to_parquet(tmp_path / "t.parquet")
    for name in "t.csv", "t.parquet":
        assert read(f"{web_folder}/{name}?token=secret").numbers("rate").tolist() == [*range(40)]
    with pytest.raises(InputError, match="no such file") as caught:
        read(f"{web_folder}/none.csv?token=secret")
    assert "secret" not in str(caught.value)
