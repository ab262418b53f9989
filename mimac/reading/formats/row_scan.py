"""Where the rows of a text file begin and end, with quotes taken into account."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Integers
from mimac.core.jit import inline, kernel

NO_FAULT, TOO_FEW_CELLS, TOO_MANY_CELLS, UNCLOSED_QUOTE = range(4)
_QUOTE, _FEED, _RETURN, _SPACE, _TAB, _END_OF_FILE = b'"\n\r \t\x1a'


class ScannedRows(NamedTuple):
    """The whole rows at the start of some text."""

    lines: Integers
    """How many lines come before each row that is not empty."""
    used: int
    """The bytes that they take up."""
    line_count: int
    regular: bool
    """Whether the text can go to the parser as it is."""
    fault: int
    """`NO_FAULT`, or what is wrong with the row that follows them."""


def scan_rows(data: bytes, delimiter: str, width: int, *, last: bool) -> ScannedRows:
    """Scan text that begins at a row. Unless it is the `last`, its final row may be cut off."""
    array = np.frombuffer(data, np.uint8)
    return ScannedRows(*_scan(array, ord(delimiter), width, last, np.empty(0, np.uint8))[:5])


def regularise(data: bytes, delimiter: str, width: int) -> bytes:
    """Whole rows without empty rows, surplus empty cells, or spaces before a quote."""
    tidied = np.empty(len(data) + 1, np.uint8)
    size = _scan(np.frombuffer(data, np.uint8), ord(delimiter), width, True, tidied)[5]
    return tidied[:size].tobytes()


@inline
def _after_plain_row(data: NDArray[np.uint8], start: int, delimiter: int, width: int) -> int:
    """Where the next row begins, or 0 if this one needs the full scan. Most rows do not."""
    if data[start] <= _QUOTE or data[start] == delimiter:
        return 0
    cells = 1
    for at in range(np.uint64(start), np.uint64(len(data) - 1)):
        byte = data[at]
        cells += byte == delimiter
        if byte <= _QUOTE and byte in (_FEED, _RETURN, _QUOTE):
            feed = np.int64(at) + (byte == _RETURN)
            return feed + 1 if cells == width and data[feed] == _FEED else 0
    return 0


@inline
def _after_quoted(data: NDArray[np.uint8], start: int) -> tuple[int, bool, int]:
    """Where the quoted text at `start` ends, whether it is closed, and the line breaks in it."""
    at, closed, breaks = start, False, 0
    while at + 1 < len(data) and not closed:
        at += 1
        breaks += data[at] == _FEED
        if data[at] == _QUOTE:
            closed = at + 1 == len(data) or data[at + 1] != _QUOTE
            at += 1
    return at, closed, breaks


@kernel
def _scan(
    data: NDArray[np.uint8], delimiter: int, width: int, last: bool, tidied: NDArray[np.uint8]
) -> tuple[Integers, int, int, bool, int, int]:
    """Find rows of `width` cells, and copy them to `tidied` if that has room."""
    size, copying = len(data), len(tidied) > 0
    lines = np.empty(size // max(width, 2) + 1, np.int64)
    count = used = line = written = 0
    regular = True
    while used < size:
        following = 0 if copying else _after_plain_row(data, used, delimiter, width)
        if following:
            lines[count] = line
            count, used, line = count + 1, following, line + 1
            continue
        at, end, breaks = used, written, 0
        cells = filled = 0
        while True:
            begin = at
            while at < size and data[at] != delimiter and data[at] in (_SPACE, _TAB, _END_OF_FILE):
                at += 1
            content = at
            if at < size and data[at] == _QUOTE:
                regular &= at == begin
                begin = at
                at, closed, inner = _after_quoted(data, at)
                # A quoted cell that spans lines and is followed by text suggests a stray quote.
                stray = inner > 0 and at < size and data[at] > _SPACE and data[at] != delimiter
                if not closed or stray:
                    fault = UNCLOSED_QUOTE if last or closed else NO_FAULT
                    return lines[:count], used, line, regular, fault, written
                breaks += inner
                content += 2 if at == begin + 2 else 0
            while at < size and data[at] != delimiter and data[at] != _FEED and data[at] != _RETURN:
                at += 1
            cells += 1
            filled = cells if at > content else filled
            if copying and cells <= width:
                for source in range(begin, at):
                    tidied[end] = data[source]
                    end += 1
                tidied[end] = delimiter if cells < width else _FEED
                end += 1
            if at == size or data[at] != delimiter:
                break
            at += 1
        ending = at
        while ending < size and data[ending] == _RETURN:
            ending += 1
        if ending == size and not last:
            break
        fed = ending < size and data[ending] == _FEED
        if filled > 0 and (cells < width or filled > width):
            fault = TOO_FEW_CELLS if cells < width else TOO_MANY_CELLS
            return lines[:count], used, line, regular, fault, written
        if filled > 0:
            lines[count] = line
            count, written = count + 1, end
        regular &= filled > 0 and cells == width and ending - at < 2
        used, line = min((ending if fed else at) + 1, size), line + breaks + 1
    return lines[:count], used, line, regular, NO_FAULT, written
