"""The files that a study reads: finding, naming and fingerprinting them."""

import hashlib
import posixpath
import re
from difflib import get_close_matches
from typing import Any

from fsspec.core import url_to_fs
from pydantic import BaseModel

from mimac.core.errors import InputError
from mimac.reading.file_access import (
    as_input_errors,
    is_web,
    open_binary,
    sas_catalogue_of,
)
from mimac.study.source import Source, dotted, is_frame, redact_url

_TABLE_SUFFIX = re.compile(r"\.(parquet|parq|pq|csv|tsv)(\.(gz|bz2|xz))?$", re.IGNORECASE)


def sources_in(section: Any, key: str = "") -> list[tuple[str, Source]]:
    """Every table that a study or a part of it names, each with its dotted key."""
    sources = [(key, section)] if isinstance(section, Source) else []
    children: Any = ()
    if isinstance(section, BaseModel):
        fields = type(section).model_fields
        children = [(info.alias or name, getattr(section, name)) for name, info in fields.items()]
    elif isinstance(section, dict):
        children = section.items()
    elif isinstance(section, list | tuple):
        children = enumerate(section, start=1)
    for name, child in children:
        sources += sources_in(child, dotted(key, str(name)))
    return sources


def name_of(source: Source, key: str | None = None) -> str:
    """What messages call a table. Only its `key` tells one frame from another."""
    if is_frame(source.file):
        return f"the data frame of {key}" if key else "the data frame"
    return ", ".join(redact_url(path) for path in _paths(source))


def files_of(source: Source, *, key: str | None = None) -> list[str]:
    """The paths or URLs of a table's files, in the order read. A frame has none."""
    if is_frame(source.file):
        return []
    files = [file for path in _paths(source) for file in _expand(path, key)]
    if len(set(files)) < len(files):
        raise InputError(
            "A file is named twice", mend="List each file once", file=name_of(source), key=key
        )
    return files


def fingerprint(source: Source, *, key: str | None = None) -> str:
    """A SHA-256 of a table's content. For a single file it is that of the file."""
    if is_frame(source.file):
        from mimac.reading.formats.data_frames import frame_digest

        return frame_digest(source.file)
    parts = []
    files = files_of(source, key=key)
    for url in [*files, *filter(None, map(sas_catalogue_of, files))]:
        with as_input_errors(redact_url(url), key), open_binary(url) as file:
            parts.append(hashlib.file_digest(file, "sha256").hexdigest())
        parts += [f"{name}={value}" for name, value in partition_values(source, url).items()]
    return parts[0] if len(parts) == 1 else hashlib.sha256("\n".join(parts).encode()).hexdigest()


def partition_values(source: Source, url: str) -> dict[str, str]:
    """The columns that a partitioned table keeps in folder names such as `sex=female`."""
    for path in _paths(source):
        root = url_to_fs(path)[1]
        root = root if "*" not in root else posixpath.dirname(root.partition("*")[0])
        inner = url_to_fs(url)[1]
        if inner.startswith(prefix := root.rstrip("/") + "/"):
            folders = inner.removeprefix(prefix).split("/")[:-1]
            return dict(folder.split("=", 1) for folder in folders if "=" in folder)
    return {}


def _paths(source: Source) -> list[str]:
    return source.file if isinstance(source.file, list) else [source.file]


def _expand(url: str, key: str | None) -> list[str]:
    if is_web(url):
        return [url]
    try:
        system, path = url_to_fs(url)
    except (ImportError, ValueError):
        mend = "Check how the URL begins; for s3://, run `pip install 'mimac[s3]'`"
        raise InputError(
            "This kind of URL cannot be opened", mend=mend, file=redact_url(url), key=key
        ) from None
    with as_input_errors(redact_url(url), key):
        system.invalidate_cache()
        try:
            kind = system.info(path)["type"]
        except (FileNotFoundError, NotADirectoryError):
            kind = None
        if kind == "file" or (kind == "link" and system.isfile(path)):
            return [url]
        if kind is not None:
            files = _tables_under(system, path)
        else:
            matches = system.glob(path, detail=True) if re.search(r"[*?[]", path) else {}
            files = [
                file
                for name, entry in matches.items()
                if not posixpath.basename(name).startswith((".", "_", "~$"))
                for file in (
                    [name] if entry["type"] != "directory" else _tables_under(system, name)
                )
            ]
        if not files:
            raise _not_found(system, path, url, key)
    return [system.unstrip_protocol(file) if "://" in url else file for file in sorted(set(files))]


def _tables_under(system: Any, folder: str) -> list[str]:
    """A folder's Parquet and CSV files, without bookkeeping files such as `_SUCCESS`."""
    start = len(folder.rstrip("/"))
    files = [file for file in system.find(folder) if not re.search(r"/[._]", file[start:])]
    tables = [file for file in files if _TABLE_SUFFIX.search(file)]
    if len({bool(re.search(r"(?i)\.[ct]sv", file[-8:])) for file in tables}) > 1:
        raise InputError(
            "The folder holds both Parquet and CSV files, which may be copies of one table",
            mend="Name the files to read with a `*`",
            file=folder,
        )
    return tables or [file for file in files if "." not in posixpath.basename(file)]


def _not_found(system: Any, path: str, url: str, key: str | None) -> InputError:
    problem, mend = (
        "There is no such file",
        "Check the path from the study file's folder" if key else "Check the path",
    )
    folder, name = posixpath.split(path)
    if system.isdir(path):
        problem, mend = "The folder holds no Parquet or CSV file", "Name the files with a `*`"
    elif "*" in path:
        problem = "No file matches this pattern"
    elif system.isdir(folder):
        names = [posixpath.basename(entry) for entry in system.ls(folder, detail=False)]
        for near in get_close_matches(name, names, n=1, cutoff=0.75):
            mend += f". Did you mean {near!r}?"
    return InputError(problem, mend=mend, file=redact_url(url), key=key)
