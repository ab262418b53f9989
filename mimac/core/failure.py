"""Failures that are not caused by the user's input, and how any error is reported."""

import errno
import re
import traceback
from pathlib import Path

from mimac.core.errors import InputError
from mimac.core.fingerprint import PACKAGE

FAILURE_FILE = ".mimac/failure.txt"
"""Where in a run's folder the traceback of an unexpected error is written."""

_SECRETS = re.compile(r"(?<=://)[^/\s]*@|\?[^\s/'\"=]+=[^\s'\"]*")
_PERMANENT_ERRNOS = (errno.EACCES, errno.EPERM, errno.EROFS)


class RunError(Exception):
    """A failure in a run's environment, described in one sentence that is safe to log.

    `passing` is true if the failure may be temporary, so that trying again may help.
    """

    def __init__(self, sentence: str, passing: bool = False) -> None:
        super().__init__(sentence)
        self.passing = passing


def redact_text(text: str) -> str:
    """The text without any URL's password or signed query."""
    return _SECRETS.sub("", text) if "://" in text else text


def is_temporary(error: BaseException) -> bool:
    """Whether a failure may be gone on a second try, as a full disk or a lost connection may."""
    if isinstance(error, RunError):
        return error.passing
    if isinstance(error, OSError):
        return not isinstance(error, PermissionError) and error.errno not in _PERMANENT_ERRNOS
    return type(error).__module__.partition(".")[0] in ("botocore", "aiohttp")


def is_expected(error: BaseException) -> bool:
    """Whether the cause is outside mimac, so that a traceback would not help."""
    return isinstance(error, InputError | RunError | OSError | MemoryError) or is_temporary(error)


def describe_failure(error: BaseException) -> str:
    """The cause of an error, in words that are safe for logs and dashboards.

    The text of an unexpected error is left out, since it may quote a person's record.
    """
    if isinstance(error, InputError | RunError):
        return redact_text(str(error))
    if isinstance(error, MemoryError):
        return "The machine ran out of memory: `mimac check` estimates how much the study needs."
    if is_expected(error):
        reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        file = getattr(error, "filename", None)
        reason = reason.splitlines()[0].rstrip(".")
        return redact_text(f"Reading or writing {file or 'a file'} failed: {reason}.")
    return f"mimac met an unexpected {type(error).__name__}{_source_line(error)}."


def _source_line(error: BaseException) -> str:
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        file = Path(frame.filename)
        if file.is_relative_to(PACKAGE):
            return f" at {file.relative_to(PACKAGE.parent)}, line {frame.lineno}"
    return ""
