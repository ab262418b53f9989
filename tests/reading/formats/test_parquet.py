"""Parquet files of every type, encoding and compression, intact or damaged."""

from decimal import Decimal

import duckdb
import fsspec
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mimac.core.errors import InputError
from mimac.reading import slices
from mimac.reading.table import open_table
from mimac.study.source import Source
from tests.reading.helpers import labels

NUMBERS = [
    *(pa.int8(), pa.int16(), pa.int32(), pa.int64()),
    *(pa.uint8(), pa.uint16(), pa.uint32(), pa.uint64()),
    *(pa.float32(), pa.float64(), pa.date32(), pa.timestamp("us"), pa.timestamp("ns", "CET")),
]


@st.composite
def columns(draw, kinds):
    """Any bits, in runs of any length, from few or many values and with few or many nulls."""
    kind, rows = draw(st.sampled_from(kinds)), draw(st.sampled_from([1, 7, 8, 100, 3001]))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    distinct = draw(st.sampled_from([1, 2, 3, 127, 128, 129, 2000]))
    if kind == pa.string():
        values = pa.array(["é" * (number % 3) + str(number or "") for number in range(distinct)])
    else:
        bits = pa.py_buffer(random.bytes(distinct * kind.byte_width))
        values = pa.Array.from_buffers(kind, distinct, [None, bits])
    lengths = random.geometric(draw(st.sampled_from([1, 0.2, 0.01])), rows)
    nulls = random.random(rows) < draw(st.sampled_from([0, 0.1, 0.9, 1]))
    picks, nulls = (
        np.repeat(run, lengths)[:rows] for run in (random.integers(0, distinct, rows), nulls)
    )
    return values.take(pa.array(picks, mask=nulls))


def assert_reads_back(file, values):
    pieces = open_table(Source(file=file)).pieces()
    chunks = [chunk for piece in pieces for chunk in piece.file_slice.load(["x"])[0][0].chunks]
    if pa.types.is_dictionary(chunks[0].type):
        chunks = [chunk.dictionary_decode() for chunk in chunks]
    loaded = pa.concat_arrays(chunks)
    assert loaded.type == values.type
    if pa.types.is_floating(values.type):
        loaded, values = (array.view(f"int{array.type.bit_width}") for array in (loaded, values))
    assert loaded.equals(values)


@settings(max_examples=200)
@given(
    columns([*NUMBERS, pa.string()]),
    st.fixed_dictionaries(
        {
            "compression": st.sampled_from(["none", "snappy", "zstd", "gzip", "brotli", "lz4"]),
            "data_page_version": st.sampled_from(["1.0", "2.0"]),
            "data_page_size": st.sampled_from([100, 1 << 20]),
            "row_group_size": st.sampled_from([900, 10_000]),
            "use_dictionary": st.booleans(),
            "dictionary_pagesize_limit": st.sampled_from([300, 1 << 20]),
            "write_batch_size": st.just(50),
            "write_statistics": st.booleans(),
            "write_page_checksum": st.booleans(),
        }
    ),
    st.booleans(),
)
def test_what_pyarrow_writes_reads_back_the_same(tmp_path_factory, values, options, nullable):
    file = tmp_path_factory.getbasetemp() / "pyarrow.parquet"
    field = pa.field("x", values.type, nullable or values.null_count > 0)
    pq.write_table(pa.table([values], schema=pa.schema([field])), file, **options)
    assert_reads_back(file, values)


@settings(max_examples=50)
@given(columns([*NUMBERS[:10], pa.string()]), st.sampled_from(["uncompressed", "snappy", "zstd"]))
def test_what_duckdb_writes_is_read_as_pyarrow_reads_it(tmp_path_factory, values, codec):
    file = tmp_path_factory.getbasetemp() / "duckdb.parquet"
    options = f"compression {codec}, row_group_size 2048, dictionary_size_limit 3000"
    with duckdb.connect(config={"threads": 1}) as connection:
        connection.register("cells", pa.table({"x": values}))
        connection.sql(f"COPY cells TO '{file}' ({options}, parquet_version v1)")
    assert_reads_back(file, pq.read_table(file)["x"].combine_chunks())


@pytest.mark.parametrize(
    ("values", "options"),
    [
        ([1, 2], {"use_dictionary": False, "column_encoding": "DELTA_BINARY_PACKED"}),
        ([1.0, 2.0], {"use_dictionary": False, "use_byte_stream_split": True}),
        ([True, False], {}),
        (np.array([1, 2], "datetime64[ns]"), {"use_deprecated_int96_timestamps": True}),
        ([Decimal("1.25"), Decimal("2.50")], {"store_decimal_as_integer": True}),
    ],
)
def test_rarer_encodings_and_types_read_back_the_same(tmp_path, values, options):
    pq.write_table(pa.table({"x": values}), tmp_path / "a.parquet", **options)
    assert_reads_back(tmp_path / "a.parquet", pa.array(values))


def test_text_with_few_values_is_one_dictionary_across_row_groups(tmp_path):
    states = ["ill"] * 500 + ["well"] * 500
    cells = {"state": states, "id": [f"person {number}" for number in range(1000)]}
    pq.write_table(pa.table(cells), tmp_path / "a.parquet", row_group_size=500)
    (piece,) = open_table(Source(file=tmp_path / "a.parquet")).pieces()
    state, person = piece.file_slice.load(["state", "id"])[0]
    assert [chunk.dictionary.to_pylist() for chunk in state.chunks] == [["ill", "well"]]
    assert state.to_pylist() == states
    assert person.type == pa.string()


@pytest.mark.parametrize("group", [1, 3, 100])
def test_parquet_pieces_are_bounded_whatever_the_row_groups(tmp_path, tiny_pieces, group):
    frame = pd.DataFrame({"n": range(1, 21), "sex": ["f", "m"] * 10})
    frame.to_parquet(tmp_path / "t.parquet", row_group_size=group)
    blocks = [p.read(frame) for p in open_table(Source(file=tmp_path / "t.parquet")).pieces()]
    assert max(map(len, blocks)) <= 3
    assert all((block.rows == block.numbers("n")).all() for block in blocks)
    assert [label for block in blocks for label in labels(block, "sex")] == ["f", "m"] * 10


def test_a_nested_field_is_not_confused_with_a_column_of_the_same_name(tmp_path):
    cells = {
        "nest": [{"x": 1, "y": 2}] * 4,
        "nest.x": [5, 6, 7, 8],
        "x": [9, None, 11, 12],
        "flag": [True, False, True, None],
        "state": ["b", None, "a", "c"],
    }
    pq.write_table(pa.table(cells), tmp_path / "a.parquet", row_group_size=2)
    block = open_table(Source(file=tmp_path / "a.parquet")).read(["state", "x", "flag", "nest.x"])
    np.testing.assert_array_equal(block.numbers("x", optional=True), [9, np.nan, 11, 12])
    assert block.numbers("nest.x").tolist() == cells["nest.x"]
    assert block.text("flag").tolist() == ["true", "false", "true", ""]
    codes, names = block.categories("state", optional=True)
    assert (codes.tolist(), names) == ([1, -1, 0, 2], ("a", "b", "c"))


def test_row_numbers_alone_can_be_read(tmp_path):
    pq.write_table(pa.table({"x": [5, 6, 7]}), tmp_path / "a.parquet", row_group_size=2)
    table = open_table(Source(file=tmp_path / "a.parquet", columns={"id": "#row"}))
    assert table.read(["id"]).numbers("id").tolist() == [1, 2, 3]


def test_a_damaged_page_header_is_refused(tmp_path):
    file = tmp_path / "a.parquet"
    pq.write_table(pa.table({"x": range(1000)}), file)
    content = file.read_bytes()
    file.write_bytes(content[:4] + bytes(100) + content[104:])
    with pytest.raises(InputError, match="damaged"):
        open_table(Source(file=file)).read()


def write_with_a_changed_value(file, rows=100, **options):
    """A file in which 19880517 has become 19880516, which only the page's checksum can show."""
    file.parent.mkdir(exist_ok=True)
    days = pa.table({"x": [19880517, *[19900101] * (rows - 1)], "intact": range(rows)})
    options |= {"compression": "none", "write_statistics": False, "write_page_checksum": True}
    pq.write_table(days, file, **options)
    old, new = (np.int64(day).tobytes() for day in (19880517, 19880516))
    file.write_bytes(file.read_bytes().replace(old, new))
    assert pq.ParquetFile(file).read()["x"][0].as_py() == 19880516


@pytest.mark.parametrize("route", ["file", "folder", "object store", "web", "spooled"])
@pytest.mark.parametrize("use_dictionary", [False, True])
@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_a_page_that_fails_its_checksum_is_refused_and_its_file_named(
    tmp_path, request, monkeypatch, route, use_dictionary, version
):
    source = file = tmp_path / "sex=f" / "people.parquet"
    write_with_a_changed_value(file, use_dictionary=use_dictionary, data_page_version=version)
    if route == "folder":
        source = tmp_path
    elif route == "object store":
        source, store = "memory://checksums/people.parquet", fsspec.filesystem("memory")
        store.pipe(source, file.read_bytes())
        request.addfinalizer(lambda: store.rm(source))
    elif route == "web":
        source = f"{request.getfixturevalue('web_folder')}/sex=f/people.parquet"
    elif route == "spooled":
        monkeypatch.setattr(slices, "PIECE_ROWS", 2)
    for read in (
        lambda table: table.read(["x"]),
        lambda table: table.pieces()[0].read(["x"]),
        lambda table: table.date_form("x"),
    ):
        with pytest.raises(InputError, match=r"people\.parquet: The file is damaged"):
            read(open_table(Source(file=source)))


def test_a_large_file_is_verified_too_but_only_in_the_columns_that_are_read(tmp_path):
    write_with_a_changed_value(tmp_path / "people.parquet", rows=200_000)
    table = open_table(Source(file=tmp_path / "people.parquet"))
    assert table.read(["intact"]).numbers("intact").tolist() == list(range(200_000))
    with pytest.raises(InputError, match=r"people\.parquet: The file is damaged"):
        table.read(["x"])


@pytest.mark.parametrize("route", ["file", "web", "spooled"])
@pytest.mark.parametrize(
    "names", [["x", "y", "x", "z"], ["x", "x", "y", "z"], ["z", "__index_level_0__", "x", "y", "x"]]
)
def test_a_repeated_name_is_refused_and_does_not_displace_other_columns(
    tmp_path, request, monkeypatch, route, names
):
    source = tmp_path / "a.parquet"
    cells = [[100 * position + row for row in range(20)] for position in range(len(names))]
    pq.write_table(pa.table(cells, names=names), source)
    if route == "web":
        source = f"{request.getfixturevalue('web_folder')}/a.parquet"
    elif route == "spooled":
        monkeypatch.setattr(slices, "PIECE_ROWS", 2)
    table = open_table(Source(file=source))
    assert set(table.columns) == {"x", "y", "z"}
    for name in "yz":
        assert table.read([name]).numbers(name).tolist() == cells[names.index(name)]
    with pytest.raises(InputError, match="several columns 'x'"):
        table.read(["x"])
