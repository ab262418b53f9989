"""CSV and other delimited text: one pass finds the rows, and workers then parse the pieces."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa
from pyarrow import csv

from mimac.reading import slices
from mimac.reading.formats import row_scan
from mimac.reading.formats.headers import Dialect, find_dialect
from mimac.reading.formats.hmd import as_long_table, is_hmd_layout
from mimac.reading.formats.request import OpenRequest
from mimac.reading.formats.text_decoding import EncodingDetector, TextFile
from mimac.reading.slices import ByteRange, LoadedColumns, OpenedFile, fetch

MAX_ROW_BYTES = 4 << 20
_FAULTS = {
    row_scan.TOO_FEW_CELLS: (
        "The row has fewer cells than the header's {width}",
        "Complete it, or take it out if it is a note or a total. If the header or the delimiter "
        "was misjudged, set `header_row` or `delimiter`",
    ),
    row_scan.TOO_MANY_CELLS: (
        "The row has more cells than the header's {width}",
        "Put quotes around cells that hold the delimiter, such as numbers with commas. If the "
        "header or the delimiter was misjudged, set `header_row` or `delimiter`",
    ),
    row_scan.UNCLOSED_QUOTE: (
        "A quote opens in this row and is not closed",
        "Close it, or take it out",
    ),
}


@dataclass(frozen=True)
class TextSlice:
    """Whole rows of a text file."""

    data: bytes | ByteRange
    delimiter: str
    width: int
    rows: int
    first_row: int
    regular: bool
    """Whether each line is a row that can go to the parser as it is."""
    code_page: str | None = None

    def load(self, positions: Sequence[int]) -> LoadedColumns:
        """The columns at these positions in the header, as text."""
        data, numbers = fetch(self.data), None
        if not self.regular:
            scanned = row_scan.scan_rows(data, self.delimiter, self.width, last=True)
            numbers = self.first_row + scanned.lines
            data = row_scan.regularise(data, self.delimiter, self.width)
        if self.code_page:
            data = data.decode(self.code_page).encode()
        names = [str(position) for position in range(self.width)]
        wanted = [names[position] for position in dict.fromkeys(positions or [0])]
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
        return [table.column(names[position]) for position in positions], numbers


def open_text(request: OpenRequest) -> OpenedFile:
    """Read a text file's header."""
    text = TextFile(request)
    dialect = find_dialect(*text.head(), request)
    header = list(dialect.header)
    while not header[-1].strip():
        header.pop()
    opened = OpenedFile(
        header,
        lambda: _split_rows(text, dialect, len(header)),
        point_is_decimal=dialect.delimiter not in (";", "\t"),
    )
    return as_long_table(opened, dialect.title, request) if is_hmd_layout(dialect) else opened


def _split_rows(text: TextFile, dialect: Dialect, width: int) -> list[TextSlice]:
    request, delimiter = text.request, dialect.delimiter or "\t"
    detector, parts = EncodingDetector(text), []
    chunks = text.chunks(slices.PIECE_BYTES)
    if dialect.delimiter is None:
        chunks = _aligned_to_tabs(chunks)
    data, offset = _skip_lines(chunks, dialect.header_end, detector)
    row, last = dialect.header_end + 1, False
    while True:
        scanned = row_scan.scan_rows(data, delimiter, width, last=last)
        rest = data[scanned.used :]
        if scanned.fault or len(rest) > MAX_ROW_BYTES:
            problem, mend = _FAULTS[scanned.fault or row_scan.UNCLOSED_QUOTE]
            raise request.error(
                problem.format(width=width), mend=mend, row=row + scanned.line_count
            )
        data = data[: scanned.used]
        detector.check(data, row)
        if count := len(scanned.lines):
            in_place = text.seekable and dialect.delimiter is not None
            stored = (
                ByteRange(request.url, offset, offset + len(data))
                if in_place
                else request.spool.store(data)
            )
            regular = scanned.regular and scanned.line_count == count
            parts.append(TextSlice(stored, delimiter, width, count, row, regular))
        if last:
            break
        offset, row = offset + scanned.used, row + scanned.line_count
        following = next(chunks, None)
        data, last = rest + (following or b""), following is None
    code_page = detector.code_page()
    return [replace(part, code_page=code_page) for part in parts]


def _skip_lines(
    chunks: Iterator[bytes], count: int, detector: EncodingDetector
) -> tuple[bytes, int]:
    """What has been read beyond the first `count` lines, and where that begins."""
    pattern = re.compile(rb"(?:[^\r\n]*+(?:\r*+\n|\r(?=\r*[^\r\n]))){%d}" % count)
    data = b""
    for chunk in chunks:
        data += chunk
        if skipped := pattern.match(data):
            detector.check(skipped[0], 1)
            return data[skipped.end() :], skipped.end()
    return b"", len(data)


def _aligned_to_tabs(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Replace the spaces that align columns by one tab."""
    rest = b""
    for chunk in chunks:
        whole, feed, rest = (rest + chunk).rpartition(b"\n")
        yield _with_tabs(whole + feed)
    yield _with_tabs(rest)


def _with_tabs(lines: bytes) -> bytes:
    return re.sub(rb"(?<![^\r\n])\t", b"", re.sub(rb"[ \t]+", b"\t", lines))
