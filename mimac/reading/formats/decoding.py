"""Text files as a stream of UTF-8, whatever their compression and encoding."""

from __future__ import annotations

import bz2
import codecs
import gzip
import lzma
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from mimac.core.errors import InputError, warn
from mimac.reading.file_access import is_web, open_binary
from mimac.reading.formats.request import Request
from mimac.study.text import WINDOWS, evident_encoding, is_western

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}


class Text:
    """A text file. `chunks` gives it as UTF-8, with any byte-order mark of UTF-8 left in."""

    def __init__(self, request: Request) -> None:
        self.request = request
        with open_binary(request.url) as file:
            self._magic = file.read(6)
        with self._unpacked() as file:
            self._head = file.read(1 << 18)
        self.encoding = evident_encoding(self._head) or request.source.encoding
        if self.encoding == "utf-8-sig":
            self.encoding = "utf-8"

    @property
    def seekable(self) -> bool:
        """Whether the bytes that `chunks` gives are those of the file, at the same places."""
        packed = self._magic.startswith((*_PACKERS, b"PK\x03\x04"))
        return not packed and not is_web(self.request.url) and self.encoding in (None, "utf-8")

    def head(self) -> tuple[str, bool]:
        """The first lines, and whether they are the whole file."""
        try:
            text = codecs.getincrementaldecoder(self.encoding or "utf-8")().decode(self._head)
        except UnicodeError:
            text = self._head.decode(self.encoding or WINDOWS, "replace")
        return text.removeprefix("\ufeff"), len(self._head) < 1 << 18

    def chunks(self, size: int) -> Iterator[bytes]:
        """The file in runs of about `size` bytes. Without a known encoding they are as found."""
        with self._unpacked() as file:
            chunks = iter(lambda: file.read(size), b"")
            if self.encoding is None or self.encoding == "utf-8":
                yield from chunks
                return
            try:
                yield from map(str.encode, codecs.iterdecode(chunks, self.encoding))
            except UnicodeError:
                raise _not_in(self.request, self.encoding, None) from None

    @contextmanager
    def _unpacked(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            file = stack.enter_context(open_binary(self.request.url))
            for magic, packer in _PACKERS.items():
                if self._magic.startswith(magic):
                    file = stack.enter_context(packer.open(file))
            if self._magic.startswith(b"PK\x03\x04"):
                archive = stack.enter_context(zipfile.ZipFile(file))
                names = [
                    n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n
                ]
                if len(names) != 1:
                    raise self.request.error(
                        "The archive does not hold exactly one file",
                        mend="Unpack it, or save the table as CSV or .xlsx",
                    )
                file = stack.enter_context(archive.open(names[0]))
            yield file


def _not_in(request: Request, encoding: str | None, row: int | None) -> InputError:
    return request.error(
        f"The text is not all in {encoding or 'UTF-8'}",
        mend='Save the file as UTF-8, or name its code page, as in `encoding = "cp1250"`',
        row=row,
        setting="encoding",
    )


class CodePage:
    """Decides, for a whole file, between UTF-8 and the Western code page of Windows."""

    def __init__(self, text: Text) -> None:
        self._request, self._known = text.request, text.encoding
        self._has_utf8 = False
        self._first_other: int | None = None

    def see(self, data: bytes, first_row: int) -> None:
        """Take in the next whole lines."""
        if data.isascii():
            return
        try:
            data.decode()
            self._has_utf8 = True
        except UnicodeDecodeError as error:
            row = first_row + data.count(b"\n", 0, error.start)
            self._first_other = self._first_other or row
            if self._known or not is_western(data):
                raise _not_in(self._request, self._known, row) from None
        if self._has_utf8 and self._first_other:
            raise _not_in(self._request, None, self._first_other)

    def decide(self) -> str | None:
        """The code page to read the bytes in, or None for UTF-8."""
        if self._first_other is None:
            return None
        warn(
            f"{self._request.name} is not in UTF-8 (row {self._first_other}), so it was read as "
            f"Windows-1252. If letters look wrong, set `{self._request.dotted('encoding')}`."
        )
        return WINDOWS
