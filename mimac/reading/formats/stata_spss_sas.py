"""The data files of Stata, SPSS and SAS, with their value labels and dates."""

from __future__ import annotations

import itertools
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
from fsspec.core import url_to_fs

from mimac.core.files import is_remote
from mimac.reading import arrow_cells, slices
from mimac.reading.file_access import sas_catalogue_of
from mimac.reading.formats.data_frames import from_series
from mimac.reading.formats.request import OpenRequest
from mimac.reading.slices import OpenedFile, Slice

_DAY, _SINCE_1960, _SINCE_1582 = 86_400, -3_653 * 86_400, -141_428 * 86_400
_SAS_DATES = (
    (r"(DATETIME|DATEAMPM|[BE]8601D[NT]|IS8601DT|NLDATM)[\d.]*$", 1, _SINCE_1960),
    (
        r"(DATE|NLDATE|EURDFD[DE]|(YYMMDD|DDMMYY|MMDDYY|YYMM|MMYY)[BCDNPS]?|MONYY|YYMON|"
        r"[BE]8601DA|IS8601DA|W(EEK|ORD)DAT[EX])[\d.]*$",
        _DAY,
        _SINCE_1960,
    ),
)
_SPSS_DATES = ((r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR)[\d.]*$", 1, _SINCE_1582),)
# The display formats that mark dates, each with its unit and its epoch in seconds since 1970.
_DATE_FORMATS = {
    "dta": ((r"%-?t?d", _DAY, _SINCE_1960), (r"%-?t[cC]", 0.001, _SINCE_1960)),
    "sav": _SPSS_DATES,
    "por": _SPSS_DATES,
    "sas7bdat": _SAS_DATES,
    "xport": _SAS_DATES,
}


def open_statistical(request: OpenRequest, kind: str) -> OpenedFile:
    """Read a file's column names, types and value labels."""
    pyreadstat = request.import_optional("pyreadstat")
    read = getattr(pyreadstat, f"read_{kind}")
    options: dict[str, Any] = (
        {"encoding": request.source.encoding} if request.source.encoding else {}
    )
    with _on_disk(request.url) as path, request.catch_damaged_file():
        metadata = read(path, metadataonly=True, **options)[1]
    labels = dict(metadata.variable_value_labels)
    if catalogue := sas_catalogue_of(request.url):
        with _on_disk(catalogue) as path, request.catch_damaged_file():
            formats = pyreadstat.read_sas7bcat(path, **options)[1].value_labels
        named = {_format_name(name): codes for name, codes in formats.items()}
        labels |= {
            name: named.get(_format_name(display))
            for name, display in metadata.variable_to_label.items()
        }
    size = max(8 * slices.PIECE_ROWS // max(len(metadata.column_names), 8), 1)
    options |= {"row_limit": size, "disable_datetime_conversion": True}

    def split() -> Iterator[Slice]:
        with _on_disk(request.url) as path:
            for start in itertools.count(0, size):
                with request.catch_damaged_file():
                    frame = read(path, row_offset=start, **options)[0]
                columns = [
                    _column(from_series(frame[name]), name, kind, metadata, labels.get(name))
                    for name in metadata.column_names
                ]
                yield request.spool.store_columns(columns, start + 1)
                if len(frame) < size or start + size == metadata.number_rows:
                    return

    return OpenedFile(metadata.column_names, split)


def _format_name(display: str) -> str:
    """A SAS format without the width that a column may give it, as in `SEX8.`."""
    return display.upper().rstrip("0123456789.")


@contextmanager
def _on_disk(url: str) -> Iterator[str]:
    system, path = url_to_fs(url)
    if not is_remote(url):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="mimac-") as folder:
        system.get_file(path, f"{folder}/table")
        yield f"{folder}/table"


def _column(values: pa.Array, name: str, kind: str, metadata: Any, labels: Any) -> pa.Array:
    if labels:
        return arrow_cells.with_labels(values, labels)
    if not arrow_cells.is_number(values):
        return values
    display = metadata.original_variable_types.get(name) or ""
    for pattern, unit, epoch in _DATE_FORMATS[kind]:
        if re.match(pattern, display):
            return arrow_cells.timestamps(np.asarray(values, np.float64) * unit + epoch)
    if re.match(r"%-?tm", display):
        months = np.asarray(values, np.float64) - 120
        written = np.nan_to_num(months).astype(np.int64).astype("datetime64[M]").astype(str)
        return pa.array(written, mask=np.isnan(months))
    if metadata.readstat_variable_types[name] == "float":
        # Widened to doubles, long ids would no longer show that they were rounded.
        return values.cast(pa.float32())
    return values
