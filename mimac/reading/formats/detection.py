"""Detecting a file's format, and calling its reader."""

import re

from mimac.core.errors import InputError
from mimac.reading.file_access import open_binary
from mimac.reading.formats.request import OpenRequest
from mimac.reading.slices import OpenedFile
from mimac.study.source import Source, dotted, redact_url

_SIGNATURES = {
    b"PAR1": "parquet",
    b"\xd0\xcf\x11\xe0": "xls",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"HEADER RECORD*******LIB": "xport",
}
_SUFFIXES = {
    "xlsx": "xlsx",
    "xlsm": "xlsx",
    "dta": "dta",
    "por": "por",
    "sas7bdat": "sas7bdat",
    "rds": "rds",
    "rda": "rda",
    "rdata": "rda",
    "parquet": "parquet",
}
# The keys that mean something only in some formats, and those formats.
_SETTINGS = {
    "delimiter": ("text",),
    "encoding": ("text", "dta", "sav", "sas7bdat", "xport", "rds", "rda"),
    "header_row": ("text", "xlsx", "xls"),
    "sheet": ("xlsx", "xls", "rds", "rda"),
}


def detect_format(url: str) -> str:
    """A file's format, by its first bytes or else its suffix."""
    with open_binary(url) as file:
        head = file.read(2048)
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            return kind
    if head.startswith(b"PK") and re.search(rb"\[Content_Types\]|_rels/|docProps/|xl/", head):
        return "xlsx"
    return _SUFFIXES.get(redact_url(url).rpartition(".")[2].lower(), "text")


def open_file(kind: str, request: OpenRequest) -> OpenedFile:
    """Read the header of a file whose format is `kind`."""
    # Each reader imports libraries that the others do not need.
    if kind == "text":
        from mimac.reading.formats.delimited import open_text

        return open_text(request)
    if kind == "parquet":
        from mimac.reading.formats.parquet import open_parquet

        return open_parquet(request)
    if kind in ("xlsx", "xls"):
        from mimac.reading.formats.excel import open_workbook

        return open_workbook(request, kind)
    if kind in ("rds", "rda"):
        from mimac.reading.formats.r_data import open_r

        return open_r(request, kind)
    from mimac.reading.formats.stata_spss_sas import open_statistical

    return open_statistical(request, kind)


def refuse_unused_settings(source: Source, key: str | None, kinds: set[str]) -> None:
    """Refuse a key that applies to none of the table's formats, `kinds`."""
    for setting, formats in _SETTINGS.items():
        if getattr(source, setting) is not None and kinds.isdisjoint(formats):
            raise InputError(
                f"`{setting}` means nothing for a table of this format",
                mend="Take the key out",
                key=dotted(key, setting),
            )
