"""Which reader a file needs, told from its first bytes where these show it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from mimac.core.errors import InputError
from mimac.reading.inputs import FRAME, files_of, folder_columns, open_binary, reading
from mimac.reading.labels import fold
from mimac.reading.slices import Loaded, Opened, Request, Slice, Spool
from mimac.study.source import Source, dotted, is_frame, shown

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


def open_files(source: Source, key: str | None, spool: Spool) -> dict[str, Opened]:
    """Open each of a table's files, by the name that messages give it."""
    if is_frame(source.file):
        from mimac.reading.formats.data_frames import open_frame

        _refuse_idle_settings(source, key, {"frame"})
        return {FRAME: open_frame(source.file, spool)}
    files, kinds = {}, set()
    for url in files_of(source, key=key):
        request = Request(url, shown(url), source, key, spool)
        with reading(request.name, key):
            kinds.add(kind := _kind(url))
            files[request.name] = _with_constants(_open(kind, request), folder_columns(source, url))
    _refuse_idle_settings(source, key, kinds)
    return files


def _kind(url: str) -> str:
    with open_binary(url) as file:
        head = file.read(2048)
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            return kind
    if head.startswith(b"PK") and re.search(rb"\[Content_Types\]|_rels/|docProps/|xl/", head):
        return "xlsx"
    return _SUFFIXES.get(shown(url).rpartition(".")[2].lower(), "text")


def _open(kind: str, request: Request) -> Opened:
    # Each reader imports libraries that the others do not need.
    if kind == "text":
        from mimac.reading.formats.delimited import open_text

        return open_text(request)
    if kind == "parquet":
        from mimac.reading.formats.parquet import open_parquet

        return open_parquet(request)
    if kind in ("xlsx", "xls"):
        from mimac.reading.formats.workbooks import open_workbook

        return open_workbook(request, kind)
    if kind in ("rds", "rda"):
        from mimac.reading.formats.r_data import open_r

        return open_r(request, kind)
    from mimac.reading.formats.statistical import open_statistical

    return open_statistical(request, kind)


def _refuse_idle_settings(source: Source, key: str | None, kinds: set[str]) -> None:
    for setting, formats in _SETTINGS.items():
        if getattr(source, setting) is not None and kinds.isdisjoint(formats):
            raise InputError(
                f"`{setting}` means nothing for a table of this format",
                mend="Take the key out",
                key=dotted(key, setting),
            )


@dataclass(frozen=True)
class _Extended:
    """A slice with further columns, each of one value."""

    inner: Slice
    width: int
    values: Sequence[str]
    rows: int
    first_row: int

    def load(self, positions: Sequence[int]) -> Loaded:
        columns, numbers = self.inner.load([place for place in positions if place < self.width])
        own, zeros = iter(columns), np.zeros(self.rows, np.int32)
        return [
            next(own)
            if place < self.width
            else pa.chunked_array(
                [pa.DictionaryArray.from_arrays(zeros, [self.values[place - self.width]])]
            )
            for place in positions
        ], numbers


def _with_constants(opened: Opened, constants: dict[str, str]) -> Opened:
    own = {fold(name) for name in opened.header}
    added = {
        unquote(name): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "")
        for name, value in constants.items()
        if fold(unquote(name)) not in own
    }
    if not added:
        return opened
    width, values = len(opened.header), list(added.values())
    return replace(
        opened,
        header=[*opened.header, *added],
        cut=lambda: [
            _Extended(part, width, values, part.rows, part.first_row) for part in opened.cut()
        ],
    )
