"""Read a study file, and explain what is wrong with it in the user's terms."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mimac.core.errors import InputError, warn
from mimac.study.schema import Study
from mimac.study.source import redact_url
from mimac.study.text_encoding import WINDOWS_1252, detect_unicode, is_western
from mimac.study.validation_errors import explain

MAX_FILE_BYTES = 10 << 20

StudyLike = Study | Mapping[str, Any] | str | os.PathLike[str]


def load_study(study: StudyLike, *, folder: str | Path | None = None) -> Study:
    """Check a study, given as a TOML file or a dict. Relative paths start at `folder`."""
    if isinstance(study, Study):
        return study
    if isinstance(study, Mapping):
        keys, name, base = dict(study), None, os.getcwd()
    else:
        url = os.fspath(study)
        name = redact_url(url)
        keys = _parse(_decode(_fetch(url), name), name)
        base = (
            url.partition("?")[0].rpartition("/")[0]
            if "://" in url
            else str(Path(url).resolve().parent)
        )
    if folder is not None:
        base = str(folder) if "://" in str(folder) else str(Path(folder).resolve())
    try:
        return Study.model_validate(keys, context={"folder": base})
    except ValidationError as error:
        raise explain(error, Study, keys, file=name) from None


def _fetch(url: str) -> bytes:
    import fsspec

    try:
        system, path = fsspec.core.url_to_fs(url)
        with system.open(path, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (FileNotFoundError, NotADirectoryError):
        problem, mend = (
            "There is no such study file",
            "Check the path, or write one with `mimac init`",
        )
    except IsADirectoryError:
        problem, mend = "This is a folder", "Name the study file in it"
    except PermissionError:
        problem, mend = "The study file may not be read", "Check its permissions"
    except (ImportError, ValueError):
        problem, mend = "This kind of URL cannot be opened", "For s3://, install `mimac[s3]`"
    else:
        if len(data) <= MAX_FILE_BYTES:
            return data
        problem, mend = "This is too large for a study file", "For a table, try `mimac init`"
    raise InputError(problem, mend=mend, file=redact_url(url))


def _decode(data: bytes, name: str) -> str:
    """The text, in any encoding and with any line ends that Notepad writes."""
    encoding = detect_unicode(data)
    try:
        text = data.decode(encoding or "utf-8").removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        if encoding or not is_western(data):
            row = data.count(b"\n", 0, error.start) + 1
            problem = f"The text is not all in {encoding or 'UTF-8'}"
            raise InputError(problem, mend="Save the file as UTF-8", file=name, row=row) from None
        text = data.decode(WINDOWS_1252)
        warn(f"{name} is not in UTF-8, so it was read as Windows-1252. Save it as UTF-8.")
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")


def _parse(text: str, name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        reason, _, place = str(error).rpartition(" (at ")
    except RecursionError:
        reason, place = "It is nested too deeply", ""
    lines = text.split("\n")
    line_number = re.match(r"line (\d+)", place)
    row = int(line_number[1]) if line_number else len(lines)
    problem = f"This is not valid TOML: {reason[:1].lower()}{reason[1:]}"
    raise InputError(problem, mend=_syntax_advice(lines[row - 1], reason), file=name, row=row)


def _syntax_advice(line: str, reason: str) -> str:
    if re.search("[“”„‘’]", line):
        return 'Use straight quotes (") in place of curly ones'
    if re.search("[\u00a0\u200b\u202f\ufeff]", line):
        return "Type the line again: it holds a special space, as text pasted from a page may"
    if "\\" in line:
        return "Write paths with /, or between single quotes"
    if reason.startswith("Cannot"):
        return "Give each key and each section once"
    if re.search(r"=\s*-?\d+,\d+\s*$", line):
        return "Write numbers with a decimal point, and no thousands separators"
    return "Write `key = value`, with text in quotes, and close every bracket"
