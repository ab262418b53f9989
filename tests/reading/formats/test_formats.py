import datetime
import hashlib
import shutil
import sys
from pathlib import Path

import fsspec
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from mimac.core.errors import InputError
from mimac.core.ticks import MISSING
from mimac.reading.faults import Faults
from mimac.reading.inputs import files_of, fingerprint
from mimac.reading.table import open_table
from mimac.study.source import Source
from tests.reading.helpers import labels, tick

DATA = Path(__file__).parent / "data"


def read(file, **keys):
    return open_table(Source(file=file, **keys), key="data").read()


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
    assert "part2.csv, row 3" in str(block.error(2, "Wrong", mend="Mend it"))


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


def test_a_partitioned_folder_has_its_folders_columns(tmp_path):
    frame = pd.DataFrame({"region": ["a/b", "a/b", "c"], "count": [1, 2, 3]})
    root = tmp_path / "run=1" / "people"
    frame.to_parquet(root, partition_cols=["region"])
    (root / "_SUCCESS").touch()
    for file in root, root / "*" / "*.parquet":
        assert open_table(Source(file=file)).columns == ("count", "region")
        assert labels(read(file), "region") == ["a/b", "a/b", "c"]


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
    prints = [fingerprint(Source(file=one)) for one in [frame, frame.copy(), *changed]]
    assert prints[0] == prints[1]
    assert len(set(prints)) == 4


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


def test_a_workbook_with_a_title_mixed_cells_and_several_sheets(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    sheet = book.create_sheet("Data")
    for row in (
        ["People"],
        [],
        ["id", "Age ", "count", "birth"],
        [1, 0, 1.234, datetime.date(1950, 3, 4)],
        [],
        [1234567890123450, "85+", "NA", "NA", None, "a note"],
    ):
        sheet.append(row)
    book.save(path)
    block = read(path, decimal=",")
    assert block.rows.tolist() == [4, 6]
    assert block.ages("age")[0].tolist() == [0, 85]
    assert block.numbers("count", True)[0] == read(path).numbers("count", True)[0] == 1.234
    assert block.dates("birth", True).tolist() == [tick("1950-03-04"), MISSING]
    with pytest.raises(InputError, match=r"row 6.*lost its last digits"):
        block.ids("id")
    book.active.append(["Notes"])
    book.save(path)
    assert len(read(path)) == 2
    book.active.append(["age", "rate"])
    book.save(path)
    with pytest.raises(InputError, match=r"data\.sheet.*'Sheet', 'Data'"):
        read(path)
    assert len(read(path, sheet="data")) == 2


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_and_their_codes_both_name_categories(tmp_path, kind):
    path = tmp_path / f"people.{kind}"
    frame = pd.DataFrame({"sex": [1, 2, 3, np.nan], "age": [1, 2, 2, 1]})
    named = {"sex": {1: "Male", 2: "Female"}, "age": {1: "0-4", 2: "5+"}}
    getattr(pyreadstat, f"write_{kind}")(frame, str(path), variable_value_labels=named)
    block = read(path)
    assert labels(block, "sex", None, True) == ["Male", "Female", "3", None]
    assert labels(block, "sex", ["female", "male", "3"], True) == ["male", "female", "3", None]
    assert labels(block, "sex", ["1", "2", "3"], True) == ["1", "2", "3", None]
    assert block.numbers("sex", True)[:3].tolist() == [1, 2, 3]
    assert block.ages("age")[0].tolist() == [0, 5, 5, 0]


def test_statas_days_and_months(tmp_path):
    days = pd.to_datetime(["1955-05-17", None])
    frame = pd.DataFrame({"day": days, "month": days, "clock": days})
    frame.to_stata(tmp_path / "t.dta", convert_dates={"day": "td", "month": "tm", "clock": "tc"})
    block = read(tmp_path / "t.dta")
    assert block.dates("day", True).tolist() == [tick("1955-05-17"), MISSING]
    assert block.dates("clock", True).tolist() == [tick("1955-05-17"), MISSING]
    assert block.dates("month", True).tolist() == [tick("1955-05-01"), MISSING]


@pytest.mark.parametrize(("name", "sheet"), [("people.rds", None), ("several.RData", "people")])
def test_files_that_r_wrote(name, sheet):
    block = read(DATA / name, sheet=sheet)
    assert labels(block, "sex", None, True) == ["female", "male", None]
    assert labels(block, "region", ["Zürich", "NA"], True) == ["Zürich", "NA", None]
    assert labels(block, "level") == ["low", "high", "9"]
    assert block.dates("birth", True).tolist() == [tick("1950-03-04"), MISSING, tick("2000-02-29")]
    assert block.dates("seen", True).tolist() == [tick("2020-01-01"), tick("2020-07-01"), MISSING]
    np.testing.assert_array_equal(block.numbers("weight", True), [1.5, np.nan, 3])


def test_a_portable_spss_file_in_pieces(tmp_path, tiny_pieces):
    days = [datetime.date(1950, 3, 4), None, datetime.date(2000, 2, 29), datetime.date(1899, 1, 1)]
    frame = pd.DataFrame({"birth": days, "place": list("abca"), "weight": [1.5, 2, np.nan, -0.25]})
    pyreadstat.write_por(frame, str(tmp_path / "people.por"))
    block = read(tmp_path / "people.por")
    assert block.dates("birth", True).tolist() == [tick(day) if day else MISSING for day in days]
    assert labels(block, "place") == list("abca")
    np.testing.assert_array_equal(block.numbers("weight", True), frame["weight"])


def test_r_s_long_integers_keep_every_digit():
    block = read(DATA / "integer64.rds")
    assert block.text("id").tolist() == ["9007199254740993", "-5", "1954", ""]


@pytest.mark.parametrize("name", ["people.xls", "people_1904.xls"])
def test_an_old_workbook_with_a_title_notes_and_a_hidden_sheet(name):
    block = read(DATA / name)
    assert block.rows.tolist() == [4, 6]
    assert labels(block, "region") == ["Zürich", "Bern"]
    assert labels(block, "ill") == ["True", "False"]
    assert block.ages("age")[0].tolist() == [0, 85]
    assert block.dates("birth", True).tolist() == [tick("1950-03-04"), MISSING]
    np.testing.assert_array_equal(block.numbers("weight", True), [1.234, np.nan])


@pytest.mark.parametrize("catalogue", ["formats.sas7bcat", "people.sas7bcat"])
@pytest.mark.parametrize("width", ["", "8."])
def test_sas_labels_come_from_the_catalogue_beside_the_file(tmp_path, catalogue, width):
    path, frame = tmp_path / "people.sas7bdat", pd.DataFrame({"sex": [2.0, 1, 3]})
    pyreadstat.write_sas7bdat(frame, str(path), variable_format={"sex": f"SEX{width}"})
    assert labels(read(path), "sex") == ["2", "1", "3"]
    without = fingerprint(Source(file=path))
    shutil.copy(DATA / "formats.sas7bcat", tmp_path / catalogue)
    assert labels(read(path), "sex") == ["Female", "Male", "3"]
    assert fingerprint(Source(file=path)) != without


@pytest.mark.parametrize("suffix", ["parquet", "xlsx", "dta", "sas7bdat", "rds"])
def test_a_damaged_file_is_an_input_error(table, suffix):
    with pytest.raises(InputError, match="damaged"):
        table(b"\x01\x02 nothing of the kind" * 20, f"table.{suffix}")


def test_a_reader_that_is_not_installed_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(InputError, match=r"mimac\[formats\]"):
        read(DATA / "people.rds")


def test_a_key_that_the_format_has_no_use_for_is_refused(table):
    with pytest.raises(InputError, match=r"data\.sheet"):
        table("age,rate\n0,1\n", sheet="Rates")
