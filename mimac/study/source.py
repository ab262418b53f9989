"""The keys that say where a table is and how to read it."""

import codecs
import os
import posixpath
import re
from typing import Any, Literal, Self, get_args

from pydantic import Field, ValidationInfo, field_validator, model_validator

from mimac.study.section import Label, Section

DateForm = Literal[
    "iso",
    "dmy",
    "mdy",
    "yyyymmdd",
    "yyyymm",
    "cmc",
    "year",
    "calendar_year",
    "stata",
    "sas",
    "excel",
    "age",
    "duration",
]
TimeUnit = Literal["years", "months", "weeks", "days"]
_ABSOLUTE = re.compile(r"/|[A-Za-z]:[/\\]|\\\\|.*://")


def is_frame(value: Any) -> bool:
    """Whether `value` is a pandas or Dask frame, found out without importing either."""
    return hasattr(value, "columns") and hasattr(value, "iloc")


def dotted(*steps: str | None) -> str:
    """A dotted key of the study file, from those of its parts that are not None."""
    return ".".join(filter(None, steps))


def redact_url(url: str) -> str:
    """A path or URL without the password or signature that it may carry."""
    if "://" not in url:
        return url
    url = re.sub(r"://[^/]*@", "://", url)
    return url.partition("?")[0] if url.startswith("http") else url


def resolve(path: Any, info: ValidationInfo) -> str:
    """A path in the study file, resolved against that file's folder."""
    folder = (info.context or {}).get("folder")
    if not isinstance(path, str | os.PathLike) or not os.fspath(path).strip():
        raise ValueError("write a path or a URL in quotes")
    text = os.path.expanduser(os.fspath(path))
    if re.search(r"[\x00-\x1f]", text):
        raise ValueError("a backslash in double quotes starts an escape; write the path with /")
    if folder is None or _ABSOLUTE.match(text):
        return text
    scheme, separator, base = folder.rpartition("://")
    joined = posixpath.join(base, text.replace("\\", "/"))
    # Object stores take `..` literally, so resolve it here. On a disk it may cross a symbolic link.
    return scheme + separator + posixpath.normpath(joined) if scheme else joined


class Source(Section):
    """A table, and how to read it. A plain path stands for `{ file = path }`."""

    file: Any
    """A file, a folder, a pattern with `*`, or a list of these: relative to the study file, or a
    URL. From Python it may be a pandas or Dask frame."""
    columns: dict[str, Label] = {}
    """Maps mimac's name for a column to the file's name: `{ birth = "dob" }`. `id = "#row"` numbers
    the rows of a file that has no ids."""
    recode: dict[str, dict[str, Label]] = {}
    """For each column, maps the file's categories to new ones. Mapping to an empty text makes the
    value missing."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, if it cannot be detected from a column's numbers."""
    missing: list[Label] | None = None
    """The texts that mean a missing value in any column, besides a blank. They replace the default
    list of `NA`, `.` and the like."""
    delimiter: str | None = Field(default=None, pattern=r"^[\t -!#-~]$")
    """The character that separates the columns of a text file. Default: detected from its first
    lines."""
    encoding: str | None = None
    """The code page of a file that is not in Unicode, such as `cp1250`."""
    header_row: int | None = Field(default=None, ge=1)
    """The row with the column names. Default: the first row after any title."""
    sheet: Label | None = None
    """The sheet of a workbook, or the data frame of an R file, if there are several."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        bare = isinstance(value, str | os.PathLike | list) or is_frame(value)
        return {"file": value} if bare else value

    @field_validator("file")
    @classmethod
    def _resolve_files(cls, file: Any, info: ValidationInfo) -> Any:
        if is_frame(file):
            return file
        if isinstance(file, list | tuple) and file:
            return [resolve(path, info) for path in file]
        return resolve(file, info)

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        if encoding is None:
            return None
        try:
            "a".encode(encoding)
        except LookupError:
            raise ValueError(f"{encoding!r} is not an encoding; name one such as cp1252") from None
        return codecs.lookup(encoding).name


class DatedSource(Source):
    """A table that may hold dates."""

    dates: DateForm | dict[str, DateForm] | None = None
    """How dates are written: one form for all columns, or a form for each. `year` is a decimal
    year, `calendar_year` is a year with no month or day, and `stata`, `sas` and `excel` count days.
    Dates that can be read in only one way need no form."""
    date_place: Literal["start", "middle", "end"] | None = None
    """Where to place a date that gives only a month or a year. Default: the start of a month, and
    the middle of a year."""

    @field_validator("dates", mode="before")
    @classmethod
    def _check_date_forms(cls, dates: Any) -> Any:
        for form in dates.values() if isinstance(dates, dict) else [dates]:
            if form is not None and form not in get_args(DateForm):
                raise ValueError(
                    f"{form!r} is not a form of dates; use one of {', '.join(get_args(DateForm))}"
                )
        return dates


class TimedSource(DatedSource):
    """A table whose times may be dates, ages or durations."""

    time_unit: TimeUnit | dict[str, TimeUnit] = "years"
    """The unit of times written as `age` or `duration`: one unit, or a unit for each column that
    is not in years. A year has 365.25 days."""

    @model_validator(mode="after")
    def _check_time_unit(self) -> Self:
        forms = set(self.dates.values()) if isinstance(self.dates, dict) else {self.dates}
        if self.time_unit != "years" and forms.isdisjoint({None, "age", "duration"}):
            raise ValueError("`time_unit` is for ages and durations; set `dates` to one of these")
        if self.time_unit in ("months", "weeks", "days") and {"age", "duration"} <= forms:
            raise ValueError(
                f"ages would be read in {self.time_unit} too; name the columns that are, "
                f'as in time_unit = {{ stop = "{self.time_unit}" }}'
            )
        return self


def format_options(source: Source) -> TimedSource:
    """The keys that say how a table is written, without its file or its section's other keys."""
    keys = {key: value for key, value in source if key in TimedSource.model_fields}
    return TimedSource.model_construct(**keys).model_copy(update={"file": None})
