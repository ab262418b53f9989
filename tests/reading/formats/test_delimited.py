import gc
import gzip
import io
import tempfile
import tracemalloc
import zipfile

import pytest

from mimac.core.errors import InputError, MimacWarning
from mimac.reading import slices
from mimac.reading.table import open_table
from mimac.study.source import TimedSource
from tests.reading.helpers import labels

DEATH_RATES = """Utopia, Death rates (period 1x1), \tLast modified: 01 Jan 2020;  Methods: v6

  Year          Age             Female            Male           Total
  1959-          0             0.900000        0.900000        0.900000
  1959+          0             0.010000        0.020000        0.015000
  1959+        110+            1.234000               .        1.234000
"""
FERTILITY = """Utopia, Period fertility rates by calendar year and age (Lexis squares)
Last modified: 01/01/2020
Year     Age      ASFR
2000     12-   0.00001
2000     13    0.00010
2000     55+   0.00000
"""


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("age,rate\n0,0.5\n1,2", [2, 3]),
        ("sep=;\nage;rate\n0;0,5\n1;2\n", [3, 4]),
        ("Rates, by age\nage,rate\n0,0.5\n1,2\n", [3, 4]),
        ('"Rates\nby age"\nage,rate\n0,0.5\n1,2\n', [4, 5]),
        ("# made by hand\n\nage,rate\n\n0,0.5\n , \n1,2\n\n\n\x1a", [5, 7]),
        ("age,rate,\n0,0.5,\n1,2,\n", [2, 3]),
        ("age,rate\n0,0.5,\n1,2,,\n", [2, 3]),
        ('"age", "rate"\n"0", "0.5"\n"1", "2"\n', [2, 3]),
        ('"age" "rate"\n0 0.5\n1 2\n', [2, 3]),
        ("  age   rate\r    0    0.5\r    1    2\r", [2, 3]),
        ("  age   rate\n    0    0.5\n    1    2\n", [2, 3]),
        ('age,note,rate\n0,"two\n""lines""",0.5\n1,5\'10",2\n', [2, 4]),
        ('"","age","rate"\n"1",0,0.5\n"2",1,2\n', [2, 3]),
        ("age,rate\r\r\n0,0.5\r\r\n1,2\r\r\n", [2, 3]),
    ],
)
@pytest.mark.parametrize("size", [3, 1000])
def test_layouts_give_the_same_rows(table, monkeypatch, text, rows, size):
    monkeypatch.setattr(slices, "PIECE_BYTES", size)
    block = table(text).read()
    assert block.numbers("age").tolist() == [0, 1]
    assert block.numbers("rate").tolist() == [0.5, 2]
    assert block.rows.tolist() == rows


@pytest.mark.parametrize(
    ("last", "words"),
    [
        ("7,1,234\n", "more cells"),
        ("7", "fewer cells"),
        ('7,"x\n8,y\n', "not closed"),
        ('7,"x\n8,"y\n', "not closed"),
    ],
)
def test_a_broken_row_is_named_and_not_quoted(table, tiny_pieces, last, words):
    with pytest.raises(InputError, match=words) as caught:
        table("id,state\n" + "1,a\n" * 30 + last).read()
    assert caught.value.row == 32


def test_keys_override_what_is_detected(table):
    assert table("a:b\nc:d\n1:2\n", delimiter=":", header_row=2).columns == ("c", "d")


def test_a_single_column(table):
    assert table("age\n0,5\n\n1,5\n").read().numbers("age").tolist() == [0.5, 1.5]
    assert table("birth\n1 May 1950\n2 May 1950\n3 May 1950\n").columns == ("birth",)


def test_a_header_alone_is_an_empty_table(table):
    empty = table("id,birth,sex,age\n")
    block = empty.read()
    assert (empty.pieces(), len(block), block.categories("sex")[1]) == ([], 0, ())
    assert len(block.ids("id")) == len(block.dates("birth")) == len(block.ages("age")[0]) == 0


@pytest.mark.parametrize(
    "content", [b"", b"\n\n", bytes(range(256)), gzip.compress(b"a,b\n" * 99, mtime=0)[:-9]]
)
def test_a_file_that_is_not_a_table_is_refused(table, content):
    with pytest.raises(InputError, match=r"table\.csv"):
        table(content).read()


def test_columns_are_renamed_and_missing_ones_explained(table):
    renamed = table("Nr, Start ,stop,end\n1,2,3,4\n", columns={"id": "nr", "stop": "end"})
    assert renamed.columns == ("id", "Start", "stop")
    assert renamed.read().numbers("stop") == 4
    with pytest.raises(InputError, match=r"no column 'strat'.*Did you mean 'Start'"):
        renamed.require(["strat"])
    with pytest.raises(InputError, match="several columns 'age'"):
        table("age,Age\n1,2\n").read(["age"])


def test_a_person_in_place_of_the_header_is_not_quoted(table):
    with pytest.raises(InputError, match="header_row") as caught:
        table("AB123456,1950-03-04,f\n").require(["id"])
    assert "AB12" not in str(caught.value)
    assert "1950-" not in str(caught.value)


def test_the_code_page_is_one_for_the_whole_file(table, tiny_pieces):
    start = "n,place\n" + "1,Bern\n" * 20
    with pytest.warns(MimacWarning, match=r"row 22.*data\.encoding"):
        assert table((start + "1,Zürich\n").encode("cp1252")).read().text("place")[-1] == "Zürich"
    with pytest.raises(InputError, match=r"row 22, key data\.encoding"):
        table((start + "1,Москва\n").encode("cp1251")).read()
    polish = table((start + "1,Łódź\n").encode("cp1250"), encoding="windows-1250")
    assert polish.read().text("place")[-1] == "Łódź"
    with pytest.raises(InputError, match=r"row 23, key data\.encoding"):
        table((start + "1,Zürich\n").encode() + "1,Zürich\n".encode("cp1252")).read()


def test_a_zip_of_one_file(table):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("rates.csv", "age,rate\n0,0.5\n")
    assert table(packed.getvalue(), "rates.zip").read().numbers("rate") == 0.5


@pytest.mark.parametrize("pack", [str.encode, lambda text: gzip.compress(text.encode("utf-16"))])
def test_ten_times_the_rows_take_the_same_memory(table, monkeypatch, pack):
    monkeypatch.setattr(slices, "PIECE_BYTES", 1 << 18)
    monkeypatch.setattr(slices, "MAX_BYTES_IN_MEMORY", 0)
    peaks = []
    for rows in 1, 50_000, 500_000:
        opened = table(pack("id,count\n" + "1234567890,2\n" * rows))
        tracemalloc.start()
        total = sum(piece.read(["count"]).numbers("count").sum() for piece in opened.pieces())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert total == 2 * rows
    assert peaks[2] < 1.5 * peaks[1]


def test_spooled_pieces_go_to_scratch_or_are_removed_with_the_last(
    tmp_path, tiny_pieces, monkeypatch
):
    path = tmp_path / "table.csv.gz"
    path.write_bytes(gzip.compress(b"id,count\n" + b"1,2\n" * 50))
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    open_table(TimedSource(file=path), scratch=str(tmp_path / "scratch")).pieces()
    assert list((tmp_path / "scratch").iterdir())
    pieces = open_table(TimedSource(file=path)).pieces()
    gc.collect()
    assert sum(piece.read(["count"]).numbers("count").sum() for piece in pieces) == 100
    del pieces
    gc.collect()
    assert not list(temporary.iterdir())


def test_the_mortality_databases_layout_becomes_a_long_table(table):
    rates = table(DEATH_RATES, "Mx_1x1.txt")
    block = rates.read()
    assert rates.columns == ("year", "age", "sex", "rate")
    assert not rates.has("count")
    assert labels(block, "sex") == ["female", "female", "male", "male"]
    assert block.periods("period")[0].tolist() == [1959] * 4
    assert block.ages("age")[0].tolist() == [0, 110, 0, 110]
    assert block.numbers("rate", True).tolist()[:3] == [0.01, 1.234, 0.02]
    with pytest.raises(InputError, match=r"row 6.*no value"):
        block.numbers("rate")


def test_one_of_the_databases_columns_can_be_picked(table):
    both = table(DEATH_RATES, columns={"rate": "Total"})
    assert both.columns == ("year", "age", "rate")
    assert both.read().numbers("rate").tolist() == [0.015, 1.234]
    counts = table(DEATH_RATES.replace("Death rates", "Population size"))
    assert counts.columns == ("year", "age", "sex", "count")


def test_the_fertility_databases_layout(table):
    block = table(FERTILITY, "asfrRR.txt").read()
    assert block.ages("age")[0].tolist() == [12, 13, 55]
    assert block.numbers("rate").tolist() == [0.00001, 0.0001, 0]
