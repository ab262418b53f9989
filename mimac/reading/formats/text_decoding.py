"""Text files as a stream of UTF-8, whatever their compression and encoding."""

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
from mimac.reading.formats.request import OpenRequest
from mimac.study.source import dotted
from mimac.study.text_encoding import WINDOWS_1252, detect_unicode, is_western

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}


class TextFile:
    """A text file. `chunks` gives it as UTF-8, with any byte-order mark of UTF-8 left in."""

    def __init__(self, request: OpenRequest) -> None:
        self.request = request
        with open_binary(request.url) as file:
            self._magic = file.read(6)
        with self._decompressed() as file:
            self._head = file.read(1 << 18)
        self.encoding = detect_unicode(self._head) or request.source.encoding
        if self.encoding == "utf-8-sig":
            self.encoding = "utf-8"

    @property
    def seekable(self) -> bool:
        """Whether the bytes that `chunks` gives are those of the file, at the same offsets."""
        compressed = self._magic.startswith((*_COMPRESSIONS, b"PK\x03\x04"))
        return not compressed and not is_web(self.request.url) and self.encoding in (None, "utf-8")

    def head(self) -> tuple[str, bool]:
        """The first lines, and whether they are the whole file."""
        try:
            text = codecs.getincrementaldecoder(self.encoding or "utf-8")().decode(self._head)
        except UnicodeError:
            text = self._head.decode(self.encoding or WINDOWS_1252, "replace")
        return text.removeprefix("\ufeff"), len(self._head) < 1 << 18

    def chunks(self, size: int) -> Iterator[bytes]:
        """The file in chunks of about `size` bytes, left unconverted if the encoding is unknown."""
        with self._decompressed() as file:
            chunks = iter(lambda: file.read(size), b"")
            if self.encoding is None or self.encoding == "utf-8":
                yield from chunks
                return
            try:
                yield from map(str.encode, codecs.iterdecode(chunks, self.encoding))
            except UnicodeError:
                raise _encoding_error(self.request, self.encoding, None) from None

    @contextmanager
    def _decompressed(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            file = stack.enter_context(open_binary(self.request.url))
            for magic, module in _COMPRESSIONS.items():
                if self._magic.startswith(magic):
                    file = stack.enter_context(module.open(file))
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


def _encoding_error(request: OpenRequest, encoding: str | None, row: int | None) -> InputError:
    return request.error(
        f"The text is not all in {encoding or 'UTF-8'}",
        mend='Save the file as UTF-8, or name its code page, as in `encoding = "cp1250"`',
        row=row,
        setting="encoding",
    )


class EncodingDetector:
    """Decides, for a whole file, between UTF-8 and the Western code page of Windows."""

    def __init__(self, text: TextFile) -> None:
        self._request, self._known_encoding = text.request, text.encoding
        self._has_utf8 = False
        self._first_non_utf8_row: int | None = None

    def check(self, data: bytes, first_row: int) -> None:
        """Check the next whole lines, and refuse a mix of encodings."""
        if data.isascii():
            return
        try:
            data.decode()
            self._has_utf8 = True
        except UnicodeDecodeError as error:
            row = first_row + data.count(b"\n", 0, error.start)
            self._first_non_utf8_row = self._first_non_utf8_row or row
            if self._known_encoding or not is_western(data):
                raise _encoding_error(self._request, self._known_encoding, row) from None
        if self._has_utf8 and self._first_non_utf8_row:
            raise _encoding_error(self._request, None, self._first_non_utf8_row)

    def code_page(self) -> str | None:
        """The code page to read the bytes in, or None for UTF-8."""
        if self._first_non_utf8_row is None:
            return None
        warn(
            f"{self._request.name} is not in UTF-8 (row {self._first_non_utf8_row}), so it was "
            "read as Windows-1252. If letters look wrong, set "
            f"`{dotted(self._request.key, 'encoding')}`."
        )
        return WINDOWS_1252
