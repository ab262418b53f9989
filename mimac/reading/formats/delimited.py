"""CSV and its kin: one pass finds the rows, and workers then parse the pieces."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa
from pyarrow import csv

from mimac.reading import slices
from mimac.reading.formats import records
from mimac.reading.formats.decoding import CodePage, Text
from mimac.reading.formats.headers import Dialect, find_dialect
from mimac.reading.formats.hmd import is_database_layout, lengthen
from mimac.reading.formats.request import Request
from mimac.reading.slices import Loaded, Opened, Stored, fetch

LONGEST_ROW = 4 << 20
_FAULTS = {
    records.SHORT: (
        "The row has fewer cells than the header's {width}",
        "Complete it, or take it out if it is a note or a total. If the header or the delimiter "
        "was misjudged, set `header_row` or `delimiter`",
    ),
    records.LONG: (
        "The row has more cells than the header's {width}",
        "Put quotes around cells that hold the delimiter, such as numbers with commas. If the "
        "header or the delimiter was misjudged, set `header_row` or `delimiter`",
    ),
    records.RUNAWAY: ("A quote opens in this row and is not closed", "Close it, or take it out"),
}


@dataclass(frozen=True)
class Lines:
    """Whole rows of a text file."""

    data: bytes | Stored
    delimiter: str
    width: int
    rows: int
    first_row: int
    regular: bool
    """Whether each line is a row that can go to the parser as it is."""
    code_page: str | None = None

    def load(self, positions: Sequence[int]) -> Loaded:
        """The columns at these places in the header, as text."""
        data, numbers = fetch(self.data), None
        if not self.regular:
            found = records.find_records(data, self.delimiter, self.width, last=True)
            numbers = self.first_row + found.lines
            data = records.regularise(data, self.delimiter, self.width)
        if self.code_page:
            data = data.decode(self.code_page).encode()
        names = [str(place) for place in range(self.width)]
        wanted = [names[place] for place in dict.fromkeys(positions or [0])]
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True),
            csv.ConvertOptions(
                include_columns=wanted,
                column_types=dict.fromkeys(wanted, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
        if len(table) != self.rows:
            raise EOFError("the file changed while it was read")
        return [table.column(names[place]) for place in positions], numbers


def open_text(request: Request) -> Opened:
    """Read a text file's header."""
    text = Text(request)
    dialect = find_dialect(*text.head(), request)
    header = list(dialect.header)
    while not header[-1].strip():
        header.pop()
    opened = Opened(
        header,
        lambda: _cut(text, dialect, len(header)),
        point_is_decimal=dialect.delimiter not in (";", "\t"),
    )
    return lengthen(opened, dialect.title, request) if is_database_layout(dialect) else opened


def _cut(text: Text, dialect: Dialect, width: int) -> list[Lines]:
    request, delimiter = text.request, dialect.delimiter or "\t"
    code_page, cuts = CodePage(text), []
    chunks = text.chunks(slices.PIECE_BYTES)
    if dialect.delimiter is None:
        chunks = _unaligned(chunks)
    data, offset = _after_lines(chunks, dialect.header_end, code_page)
    row, last = dialect.header_end + 1, False
    while True:
        found = records.find_records(data, delimiter, width, last=last)
        rest = data[found.used :]
        fault = found.fault or (records.RUNAWAY if len(rest) > LONGEST_ROW else records.SOUND)
        if fault:
            problem, mend = _FAULTS[fault]
            raise request.error(problem.format(width=width), mend=mend, row=row + found.line_count)
        data = data[: found.used]
        code_page.see(data, row)
        if count := len(found.lines):
            in_place = text.seekable and dialect.delimiter is not None
            kept = (
                Stored(request.url, offset, offset + len(data))
                if in_place
                else request.spool.keep(data)
            )
            regular = found.regular and found.line_count == count
            cuts.append(Lines(kept, delimiter, width, count, row, regular))
        if last:
            break
        offset, row = offset + found.used, row + found.line_count
        following = next(chunks, None)
        data, last = rest + (following or b""), following is None
    decided = code_page.decide()
    return [replace(lines, code_page=decided) for lines in cuts]


def _after_lines(chunks: Iterator[bytes], count: int, code_page: CodePage) -> tuple[bytes, int]:
    """What has been read beyond the first `count` lines, and where that begins."""
    pattern = re.compile(rb"(?:[^\r\n]*+(?:\r*+\n|\r(?=\r*[^\r\n]))){%d}" % count)
    data = b""
    for chunk in chunks:
        data += chunk
        if found := pattern.match(data):
            code_page.see(found[0], 1)
            return data[found.end() :], found.end()
    return b"", len(data)


def _unaligned(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Columns that spaces align, with one tab between them instead."""
    rest = b""
    for chunk in chunks:
        whole, feed, rest = (rest + chunk).rpartition(b"\n")
        yield _with_tabs(whole + feed)
    yield _with_tabs(rest)


def _with_tabs(lines: bytes) -> bytes:
    return re.sub(rb"(?<![^\r\n])\t", b"", re.sub(rb"[ \t]+", b"\t", lines))
