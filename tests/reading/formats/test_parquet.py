"""The quick way through Parquet's pages, against pyarrow's reading of the same files."""

import io

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mimac.core.errors import InputError
from mimac.reading.formats import parquet
from mimac.reading.formats.parquet_chunks import read_column
from mimac.reading.table import open_table
from mimac.study.source import Source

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
        np.repeat(of, lengths)[:rows] for of in (random.integers(0, distinct, rows), nulls)
    )
    return values.take(pa.array(picks, mask=nulls))


def written(values, *, nullable=True, **options):
    file, schema = io.BytesIO(), pa.schema([pa.field("x", values.type, nullable)])
    pq.write_table(pa.table([values], schema=schema), file, **options)
    return file.getvalue()


def quickly(content):
    file = pq.ParquetFile(pa.BufferReader(content), read_dictionary=["x"])
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    chunks = [(group.column(0), group.num_rows) for group in groups]
    field = file.schema_arrow[0]
    return read_column(io.BytesIO(content), chunks, field.type, optional=field.nullable)


def assert_as_pyarrow(ours, content):
    ours.validate(full=True)
    theirs = pq.ParquetFile(pa.BufferReader(content)).read().column(0).combine_chunks()
    if pa.types.is_dictionary(ours.type):
        ours = ours.dictionary_decode()
    assert ours.type == theirs.type
    if pa.types.is_floating(ours.type):
        ours, theirs = (of.view(f"int{of.type.bit_width}") for of in (ours, theirs))
    assert ours.equals(theirs)


@settings(max_examples=400)
@given(
    columns([*NUMBERS, pa.string()]),
    st.fixed_dictionaries(
        {
            "compression": st.sampled_from(["none", "snappy", "zstd"]),
            "data_page_version": st.sampled_from(["1.0", "2.0"]),
            "version": st.sampled_from(["1.0", "2.6"]),
            "max_rows_per_page": st.sampled_from([13, 1000]),
            "row_group_size": st.sampled_from([900, 10_000]),
            "nullable": st.booleans(),
            "use_dictionary": st.booleans(),
            "dictionary_pagesize_limit": st.sampled_from([300, 1 << 20]),
            "write_batch_size": st.just(50),
            "write_statistics": st.booleans(),
            "write_page_checksum": st.booleans(),
        }
    ),
)
def test_what_pyarrow_writes_is_read_as_pyarrow_reads_it(values, options):
    options["nullable"] |= values.null_count > 0
    if values.type == pa.string():
        options |= {"use_dictionary": True, "dictionary_pagesize_limit": 1 << 20}
    content = written(values, coerce_timestamps="us", allow_truncated_timestamps=True, **options)
    assert_as_pyarrow(quickly(content), content)


@settings(max_examples=100)
@given(columns([*NUMBERS[:10], pa.string()]), st.sampled_from(["uncompressed", "snappy", "zstd"]))
def test_what_duckdb_writes_is_read_as_pyarrow_reads_it(tmp_path_factory, values, codec):
    file = tmp_path_factory.getbasetemp() / "duckdb.parquet"
    options = f"compression {codec}, row_group_size 2048, dictionary_size_limit 3000"
    with duckdb.connect(config={"threads": 1}) as connection:
        connection.register("cells", pa.table({"x": values}))
        connection.sql(f"COPY cells TO '{file}' ({options}, parquet_version v1)")
    assert_as_pyarrow(quickly(file.read_bytes()), file.read_bytes())


def test_indices_of_more_than_sixteen_bits():
    values = pa.array(np.random.default_rng(0).integers(0, 200_000, 300_000, np.int32))
    content = written(values)
    assert_as_pyarrow(quickly(content), content)


@pytest.mark.parametrize(
    ("values", "options"),
    [
        ([1, 2], {"compression": "gzip"}),
        ([1, 2], {"use_dictionary": False, "column_encoding": "DELTA_BINARY_PACKED"}),
        ([1.0, 2.0], {"use_dictionary": False, "use_byte_stream_split": True}),
        (["a", "b"], {"use_dictionary": False}),
        ([True, False], {}),
        (np.array([1, 2], "datetime64[ns]"), {"use_deprecated_int96_timestamps": True}),
        (
            pa.array([1, 2]).cast(pa.decimal128(19, 0)).cast(pa.decimal128(9, 2)),
            {"store_decimal_as_integer": True},
        ),
    ],
)
def test_other_columns_are_left_to_pyarrow(values, options):
    assert quickly(written(pa.array(values), **options)) is None


@pytest.mark.parametrize("compression", ["none", "snappy"])
@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("kind", [pa.int16(), pa.string()])
def test_a_damaged_page_is_never_read_otherwise_than_by_pyarrow(compression, version, kind):
    random = np.random.default_rng(0)
    picks = np.repeat(random.integers(0, 6, 20), random.geometric(0.2, 20))
    options = {"compression": compression, "data_page_version": version, "max_rows_per_page": 50}
    content = written(pa.array(picks, mask=picks == 0).cast(kind), **options)
    footer, left = len(content) - 8 - int.from_bytes(content[-8:-4], "little"), 0
    for place in range(4, footer):
        for bit in (1, 8, 128):
            damaged = content[:place] + bytes([content[place] ^ bit]) + content[place + 1 :]
            if (ours := quickly(damaged)) is None:
                left += 1
                continue
            ours.validate(full=True)
            try:
                assert_as_pyarrow(ours, damaged)
            except OSError:
                # Only a field that we have no use for was hit, such as a page's statistics.
                assert_as_pyarrow(ours, content)
    assert left > 100


@pytest.fixture
def every_size(monkeypatch):
    monkeypatch.setattr(parquet, "QUICK_ROWS", 1)


def test_a_table_mixes_both_ways_and_keeps_nested_namesakes_apart(tmp_path, every_size):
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
    codes, labels = block.categories("state", optional=True)
    assert (codes.tolist(), labels) == ([1, -1, 0, 2], ("a", "b", "c"))


def test_a_damaged_file_is_refused(tmp_path, every_size):
    content = written(pa.array(range(1000)))
    (tmp_path / "a.parquet").write_bytes(content[:4] + bytes(100) + content[104:])
    with pytest.raises(InputError, match="damaged"):
        open_table(Source(file=tmp_path / "a.parquet")).read()
