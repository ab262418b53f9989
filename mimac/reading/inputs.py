"""The files that a study reads: finding, naming and fingerprinting them."""

from __future__ import annotations

import hashlib
import posixpath
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from lzma import LZMAError
from typing import IO, Any
from zipfile import BadZipFile

import fsspec
from pydantic import BaseModel

from mimac.core.errors import InputError
from mimac.core.files import exists
from mimac.study.source import Source, dotted, is_frame, shown

FRAME = "the data frame"
_TABLES = re.compile(r"\.(parquet|parq|pq|csv|tsv)(\.(gz|bz2|xz))?$", re.IGNORECASE)


def sources_in(section: Any, key: str = "") -> list[tuple[str, Source]]:
    """Every table that a study or a part of it names, each with its dotted key."""
    found = [(key, section)] if isinstance(section, Source) else []
    children: Any = ()
    if isinstance(section, BaseModel):
        fields = type(section).model_fields
        children = [(info.alias or name, getattr(section, name)) for name, info in fields.items()]
    elif isinstance(section, dict):
        children = section.items()
    elif isinstance(section, list | tuple):
        children = enumerate(section, start=1)
    for name, child in children:
        found += sources_in(child, dotted(key, str(name)))
    return found


def name_of(source: Source) -> str:
    """What messages call a table."""
    if is_frame(source.file):
        return FRAME
    return ", ".join(shown(path) for path in _paths(source))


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
    for url in [*files, *filter(None, map(catalogue_of, files))]:
        with reading(shown(url), key), open_binary(url) as file:
            digest = hashlib.sha256()
            while chunk := file.read(4 << 20):
                digest.update(chunk)
        parts.append(digest.hexdigest())
        parts += [f"{name}={value}" for name, value in folder_columns(source, url).items()]
    return parts[0] if len(parts) == 1 else hashlib.sha256("\n".join(parts).encode()).hexdigest()


def folder_columns(source: Source, url: str) -> dict[str, str]:
    """The columns that a partitioned table keeps in folder names such as `sex=female`."""
    for path in _paths(source):
        root = system_of(path)[1]
        root = root if "*" not in root else posixpath.dirname(root.partition("*")[0])
        inner = system_of(url)[1]
        if inner.startswith(prefix := root.rstrip("/") + "/"):
            folders = inner.removeprefix(prefix).split("/")[:-1]
            return dict(folder.split("=", 1) for folder in folders if "=" in folder)
    return {}


def catalogue_of(url: str) -> str | None:
    """The catalogue of value labels that lies beside a SAS file, if there is one."""
    if not url.endswith(".sas7bdat"):
        return None
    beside = posixpath.join(posixpath.dirname(url), "formats.sas7bcat")
    return next(filter(exists, [url.removesuffix("dat") + "cat", beside]), None)


def system_of(url: str) -> tuple[Any, str]:
    """The file system that holds `url`, and the path in it."""
    return fsspec.core.url_to_fs(url)


def is_web(url: str) -> bool:
    """Whether `url` is on a web server, which may neither list nor seek."""
    return url.startswith(("http://", "https://"))


def open_binary(url: str) -> IO[bytes]:
    """Open a file to read it from its start."""
    system, path = system_of(url)
    return system.open(path, "rb", **({"block_size": 0} if is_web(url) else {}))


@contextmanager
def reading(name: str, key: str | None = None) -> Iterator[None]:
    """Turn the faults of a missing, locked or damaged file into input errors.

    Readers' own messages may quote cells, so they are left out. Faults of the network pass
    through, to be retried.
    """
    import pyarrow as pa

    try:
        yield
    except FileNotFoundError:
        raise InputError(
            "There is no such file", mend="Check the path", file=name, key=key
        ) from None
    except Exception as error:
        # The clients of web servers and object stores have error classes of their own.
        refused = getattr(error, "status", None) in (401, 403)
        if refused or isinstance(error, PermissionError) or "Credentials" in type(error).__name__:
            mend = "Check its permissions, or the credentials for its store"
            raise InputError("The file may not be read", mend=mend, file=name, key=key) from None
        passing = isinstance(error, ConnectionError | TimeoutError) or getattr(error, "errno", None)
        broken = EOFError | zlib.error | LZMAError | BadZipFile | pa.ArrowInvalid | OSError
        if isinstance(error, broken) and not passing:
            raise damaged(name, key) from None
        raise


def damaged(name: str, key: str | None = None) -> InputError:
    """The fault of a file that its reader gives up on."""
    mend = "Copy or export it again, as CSV or Parquet if need be"
    return InputError(
        "The file is damaged, cut short or not a table", mend=mend, file=name, key=key
    )


def _paths(source: Source) -> list[str]:
    return source.file if isinstance(source.file, list) else [source.file]


def _expand(url: str, key: str | None) -> list[str]:
    if is_web(url):
        return [url]
    try:
        system, path = system_of(url)
    except (ImportError, ValueError):
        mend = "Check how the URL begins; for s3://, run `pip install 'mimac[s3]'`"
        raise InputError(
            "This kind of URL cannot be opened", mend=mend, file=shown(url), key=key
        ) from None
    with reading(shown(url), key):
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
            found = system.glob(path, detail=True) if re.search(r"[*?[]", path) else {}
            files = [
                file
                for name, entry in found.items()
                if not posixpath.basename(name).startswith((".", "_", "~$"))
                for file in (
                    [name] if entry["type"] != "directory" else _tables_under(system, name)
                )
            ]
        if not files:
            raise _not_found(system, path, url, key)
    return [system.unstrip_protocol(file) if "://" in url else file for file in sorted(set(files))]


def _tables_under(system: Any, folder: str) -> list[str]:
    """A folder's Parquet and CSV files, but not its writers' own records such as `_SUCCESS`."""
    start = len(folder.rstrip("/"))
    files = [file for file in system.find(folder) if not re.search(r"/[._]", file[start:])]
    tables = [file for file in files if _TABLES.search(file)]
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
    return InputError(problem, mend=mend, file=shown(url), key=key)
