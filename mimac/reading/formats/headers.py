"""Finding the header under any title, and the delimiter between its names."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import mode

from mimac.reading.formats.request import OpenRequest
from mimac.reading.labels import fold

SAMPLE_ROWS = 200
_DELIMITERS = ("\t", ";", ",", "|")
_OUR_NAMES = "id birth start stop from to date age period year duration rate count share sex state"


def find_header(rows: Sequence[Sequence[str]], request: OpenRequest) -> int:
    """The index of the row that names the columns."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    declared = request.source.header_row
    if declared is not None:
        if declared > len(rows) or not filled[declared - 1]:
            problem = f"Row {declared} is empty"
            raise request.error(problem, mend="Give the header's row", setting="header_row")
        return declared - 1
    if not any(filled):
        raise request.error("The file is empty", mend="Give it a header and rows")
    known = {*_OUR_NAMES.split(), *map(fold, request.source.columns.values())}
    scores = [len(known.intersection(map(fold, row))) for row in rows[:50]]
    # A header is about as full as the rows below it. A title is not, or splits into more cells.
    widths = [len(row) for row, count in zip(rows, filled, strict=True) if count]
    width = mode(reversed(widths))
    named = [index for index, score in enumerate(scores) if score >= 2]
    if named:
        return max(named, key=lambda index: (filled[index] <= width, scores[index]))
    fitting = [count if count <= width else 0 for count in filled]
    return next(index for index, count in enumerate(fitting) if count > max(fitting) * 2 / 3)


@dataclass(frozen=True)
class Dialect:
    """How a text file is laid out."""

    delimiter: str | None
    """None where the columns are aligned with spaces."""
    header: list[str]
    header_end: int
    """The header's last line, counted from 1."""
    title: str


def find_dialect(head: str, whole: bool, request: OpenRequest) -> Dialect:
    """Detect the layout from a file's first lines."""
    if "\x00" in head:
        raise request.error(
            "The file is neither text nor in a format that can be read",
            mend="Save it as CSV, Parquet or .xlsx",
        )
    lines = re.findall(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+", head)
    lines = lines[: None if whole else -1][: SAMPLE_ROWS + (request.source.header_row or 0)]
    hint = re.fullmatch(r'"?sep=([ -~\t])"?\s*', lines[0]) if lines else None
    if hint:
        lines[0] = "\n"
    delimiter = request.source.delimiter or (hint[1] if hint else _find_delimiter(lines))
    rows, ends = _split(lines, delimiter)
    if request.source.header_row is None:
        index = find_header([[] if _is_comment(row) else row for row in rows], request)
    else:
        # The key counts lines, as an editor does, and a quoted title may span several.
        by_line: list[list[str]] = [[] for _ in lines]
        starts = [0, *ends[:-1]]
        for start, row in zip(starts, rows, strict=False):
            by_line[start] = row
        index = starts.index(find_header(by_line, request))
    title = "".join(lines[: ends[index - 1] if index else 0])
    return Dialect(delimiter, rows[index], ends[index], title)


def _is_comment(row: Sequence[str]) -> bool:
    return bool(row) and row[0].startswith("# ")


def _split(lines: Sequence[str], delimiter: str | None) -> tuple[list[list[str]], list[int]]:
    """The rows, and the line on which each ends."""
    if delimiter is None:
        return [line.split() for line in lines], list(range(1, len(lines) + 1))
    ended = (line.rstrip("\r\n") + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=delimiter != " ")
    rows, ends = [], []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # An unclosed quote, which the pass over the whole file reports with its row.
    return rows, ends


def _commonest_width(lines: Sequence[str], delimiter: str | None) -> tuple[int, int]:
    """How many rows split into the commonest number of cells, and that number."""
    widths = Counter(len(row) for row in _split(lines, delimiter)[0] if len(row) > 1)
    return max(((count, width) for width, count in widths.items()), default=(0, 0))


def _find_delimiter(lines: Sequence[str]) -> str | None:
    if re.fullmatch(r"[^,;\t|\r\n]+[\r\n]+(?:-?\d*+(?:,\d++)?+(?:[\r\n]++|$))*+", "".join(lines)):
        return ";"  # One column, with decimal commas.
    counts = {mark: _commonest_width(lines, mark) for mark in _DELIMITERS}
    # Decimal commas split rows evenly too, but not the header, and they lose a tie.
    best = max(_DELIMITERS, key=lambda mark: (counts[mark][0], mark != ",", counts[mark][1]))
    filled = sum(any(map(str.strip, row)) for row in _split(lines, best)[0])
    spaced = " " if any('"' in line for line in lines) else None
    count, width = _commonest_width(lines, spaced)
    even = [row for row in _split(lines, spaced)[0] if len(row) == width]
    has_header = any(not any(cell[:1].isdigit() for cell in row) for row in even)
    if has_header and counts[best][0] <= filled / 2 and count > max(counts[best][0], filled / 3, 1):
        return spaced
    return best if counts[best][0] else ","
