"""Opening a file at any path or URL, and reporting one that cannot be read."""

import posixpath
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from lzma import LZMAError
from typing import Any
from zipfile import BadZipFile

import pyarrow as pa
from fsspec.core import url_to_fs

from mimac.core.errors import InputError
from mimac.core.files import exists


def is_web(url: str) -> bool:
    """Whether `url` is on a web server, which may neither list nor seek."""
    return url.startswith(("http://", "https://"))


def open_binary(url: str) -> Any:
    """Open a file to read it from its start."""
    system, path = url_to_fs(url)
    return system.open(path, "rb", **({"block_size": 0} if is_web(url) else {}))


@contextmanager
def as_input_errors(name: str, key: str | None = None) -> Iterator[None]:
    """Turn the exceptions from a missing, locked or damaged file into input errors.

    The libraries' messages may quote cells, so they are left out. Network errors are raised
    unchanged, to be retried.
    """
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
        network = isinstance(error, ConnectionError | TimeoutError)
        broken = EOFError | zlib.error | LZMAError | BadZipFile | pa.ArrowInvalid | OSError
        if isinstance(error, broken) and not network and not getattr(error, "errno", None):
            raise damaged_file_error(name, key) from None
        raise


def damaged_file_error(name: str, key: str | None = None) -> InputError:
    """The error for a file that its reader cannot parse."""
    mend = "Copy or export it again, as CSV or Parquet if need be"
    return InputError(
        "The file is damaged, cut short or not a table", mend=mend, file=name, key=key
    )


def sas_catalogue_of(url: str) -> str | None:
    """The catalogue of value labels that is beside a SAS file, if there is one."""
    if not url.endswith(".sas7bdat"):
        return None
    beside = posixpath.join(posixpath.dirname(url), "formats.sas7bcat")
    return next(filter(exists, [url.removesuffix("dat") + "cat", beside]), None)
