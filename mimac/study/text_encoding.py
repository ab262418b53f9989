"""Detect the encoding of text, for both study files and tables."""

import codecs
import re

WINDOWS_1252 = "cp1252"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def detect_unicode(head: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by UTF-16's zero byte beside each letter."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:2000:2].count(0), head[1:2000:2].count(0)
    if max(even, odd) > len(head[:2000]) // 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def is_western(data: bytes) -> bool:
    """Whether bytes that are not valid UTF-8 can safely be read as Windows-1252.

    They cannot if some of them are UTF-8 after all, or if whole words are outside ASCII, as in
    Greek, Cyrillic or Chinese.
    """
    foreign = re.search(rb"[\x81\x8d\x8f\x90\x9d]|[\xa1-\xff]{4}", data)
    return not foreign and data.decode(errors="ignore").isascii()
