"""Any table, in any spelling and split anywhere, reads back the same."""

import bz2
import csv
import datetime
import gzip
import io
import pickle
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mimac.reading import slices
from mimac.reading.table import open_table
from mimac.study.source import TimedSource
from tests.reading.helpers import labels, tick

pytestmark = pytest.mark.filterwarnings("ignore:.*Windows-1252")

NAMES = ["id", "birth", "state", "count", "age"]
STATES = ["NA", "None", "1", "Zürich", "in work", 'say "a"', "a,b;c"]
IDS = ["7", "007", "07", "9007199254740992", "9007199254740993", "A-7", "a-7", "1" * 24]
ROW = st.tuples(
    st.sampled_from(IDS),
    st.none() | st.dates(datetime.date(1901, 1, 1), datetime.date(2100, 1, 1)),
    st.sampled_from(STATES),
    st.none() | st.integers(-(10**10), 10**10).map(lambda thousandths: thousandths / 1000),
    st.sampled_from([(0, 5), (5, 10), (85, np.inf)]),
)
# One row, anywhere in the table, shows the order of dates and the decimal mark.
UNAMBIGUOUS = ("7", datetime.date(1980, 1, 31), "NA", 0.5, (0, 5))
ROWS = st.lists(ROW, max_size=10).flatmap(lambda rows: st.permutations([*rows, UNAMBIGUOUS]))
EPOCHS = {"stata": "1960-01-01", "sas": "1960-01-01", "excel": "1899-12-30"}
SPELLING = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from(",;\t|"),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "packing": st.sampled_from([bytes, gzip.compress, bz2.compress]),
        "title": st.sampled_from([[], [["People, by age"], []], [["Table 1", "", "", "", ""]]]),
        "empty": st.sampled_from([None, [], [""] * 5]),
        "case": st.sampled_from([str, str.upper, " {} ".format]),
        "missing": st.sampled_from(["", "NA", "."]),
        "marks": st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\xa0", ",")]),
        "date": st.sampled_from(
            ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d%b%Y", *EPOCHS]
        ),
        "ages": st.sampled_from(
            [("{}-{}", "{}+"), ("{}–{}", "{} and over"), ("Y{}-{}", "Y_GE{}"), ("{} to {}", "≥{}")]
        ),
        "piece": st.sampled_from([16, 50, 10_000]),
    }
)


def spelled(row, spelling):
    person, birth, state, count, (lower, upper) = row
    if birth is None:
        birth = spelling["missing"]
    elif spelling["date"] in EPOCHS:
        birth = (birth - datetime.date.fromisoformat(EPOCHS[spelling["date"]])).days
    else:
        birth = birth.strftime(spelling["date"])
    marks = str.maketrans(dict(zip(",.", spelling["marks"], strict=True)))
    count = spelling["missing"] if count is None else f"{count:,}".translate(marks)
    closed, open_ended = spelling["ages"]
    age = open_ended.format(lower) if upper == np.inf else closed.format(lower, upper - 1)
    age = age.replace("≥", ">=") if spelling["encoding"] == "cp1252" else age
    state = "1.0" if state == "1" and spelling["case"] is str else state
    return [person, birth, state if state == "NA" else spelling["case"](state), count, age]


def written(rows, spelling):
    """The file's bytes, and the line of each row."""
    lines, numbers = [*spelling["title"], [spelling["case"](name) for name in NAMES]], []
    for row in rows:
        lines.append(spelled(row, spelling))
        numbers.append(len(lines))
        lines += [] if spelling["empty"] is None else [spelling["empty"]]
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=spelling["delimiter"],
        lineterminator=spelling["newline"],
        quoting=spelling["quoting"],
    ).writerows(lines)
    return spelling["packing"](text.getvalue().encode(spelling["encoding"])), numbers


def assert_reads_back(table, rows, numbers):
    pieces = table.pieces()
    by_piece = [pickle.loads(pickle.dumps(piece)).read(NAMES) for piece in pieces]
    ids, births, states, counts, ages = zip(*rows, strict=True)
    keys = open_table(TimedSource(file=pd.DataFrame({"id": IDS}))).read().ids("id")
    assert len(set(keys)) == len(IDS)
    for blocks in by_piece, [table.read()]:

        def joined(read, blocks=blocks):
            return [cell for block in blocks for cell in read(block)]

        assert joined(lambda block: block.rows) == numbers
        assert joined(lambda block: block.ids("id")) == [keys[IDS.index(id)] for id in ids]
        assert joined(lambda block: block.dates("birth", True)) == [
            tick(birth) if birth else np.iinfo(np.int64).min for birth in births
        ]
        assert joined(lambda block: labels(block, "state", STATES)) == list(states)
        assert joined(lambda block: zip(*block.ages("age"), strict=True)) == list(ages)
        np.testing.assert_array_equal(
            joined(lambda block: block.numbers("count", True)), np.array(counts, float)
        )


@settings(max_examples=100)
@given(ROWS, SPELLING)
def test_text_reads_back_the_same(rows, spelling):
    content, numbers = written(rows, spelling)
    dates = spelling["date"] if spelling["date"] in EPOCHS else None
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.multiple(slices, PIECE_BYTES=spelling["piece"], MAX_BYTES_IN_MEMORY=100),
    ):
        path = Path(folder, "table.csv")
        path.write_bytes(content)
        assert_reads_back(open_table(TimedSource(file=path, dates=dates)), rows, numbers)


CELL = st.text('a1 ,"\n', max_size=4)


@given(st.lists(st.tuples(CELL, CELL), max_size=12), st.integers(1, 40))
def test_quotes_and_line_breaks_in_cells_survive_any_split(cells, size):
    text = io.StringIO()
    csv.writer(text).writerows([("id", "from", "to"), *((7, *pair) for pair in cells)])
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(slices, "PIECE_BYTES", size):
        path = Path(folder, "table.csv")
        path.write_bytes(text.getvalue().encode())
        block = open_table(TimedSource(file=path)).read()
    cells_read = list(zip(block.text("from"), block.text("to"), strict=True))
    assert cells_read == [(first.strip(), second.strip()) for first, second in cells]
    heights = [1 + "".join(pair).count("\n") for pair in cells]
    assert block.rows.tolist() == (2 + np.cumsum([0, *heights])[:-1]).tolist()


WRITERS = {
    "parquet": lambda frame, path: frame.to_parquet(path, row_group_size=2),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "zsav": partial(pyreadstat.write_sav, compress=True),
    "xpt": pyreadstat.write_xport,
    "sas7bdat": pyreadstat.write_sas7bdat,
}


@pytest.mark.parametrize("kind", [*WRITERS, "pandas", "dask"])
@settings(max_examples=6)
@given(ROWS)
def test_typed_formats_read_back_the_same(kind, rows):
    frame = pd.DataFrame(rows, columns=NAMES).astype({"count": float})
    frame["birth"] = pd.to_datetime(frame["birth"]).dt.as_unit("ns")
    frame["age"] = [f"{low}+" if up == np.inf else f"{low}-{up - 1}" for low, up in frame["age"]]
    first = 2 if kind == "xlsx" else 1
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(slices, "PIECE_ROWS", 5):
        file = Path(folder, f"table.{kind}")
        if kind in WRITERS:
            WRITERS[kind](frame, str(file))
        else:
            file = frame if kind == "pandas" else dd.from_pandas(frame, npartitions=2)
        assert_reads_back(
            open_table(TimedSource(file=file)), rows, list(range(first, first + len(rows)))
        )
