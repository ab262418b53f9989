"""The request to open one file, which the reader of every format takes."""

import importlib
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from mimac.core.errors import InputError
from mimac.reading.file_access import damaged_file_error
from mimac.reading.labels import fold, quoted_list
from mimac.reading.slices import Spool
from mimac.study.source import Source, dotted


@dataclass(frozen=True)
class OpenRequest:
    """A file to open, and what its reader needs to know."""

    url: str
    name: str
    source: Source
    key: str | None
    spool: Spool

    def error(
        self, problem: str, *, mend: str, row: int | None = None, setting: str | None = None
    ) -> InputError:
        """An error about this file, which the key `setting` may fix."""
        key = dotted(self.key, setting) if setting else self.key
        return InputError(problem, mend=mend, file=self.name, row=row, key=key)

    def choose_table(self, names: Sequence[str], what: str) -> str:
        """The one of a file's tables that `sheet` names, or its only one."""
        wanted = self.source.sheet
        matches = [name for name in names if wanted is None or fold(name) == fold(wanted)]
        if len(matches) == 1:
            return matches[0]
        if not names:
            raise self.error(f"The file has no {what} with data", mend="Name another file")
        problem = f"There is no {what} {wanted!r}" if wanted else f"There is more than one {what}"
        raise self.error(
            problem, mend=f"Set `sheet` to one of {quoted_list(names)}", setting="sheet"
        )

    def import_optional(self, package: str) -> Any:
        """Import a reader that is not installed by default."""
        try:
            return importlib.import_module(package)
        except ImportError:
            mend = "Run `pip install 'mimac[formats]'`, or save the table as CSV"
            raise self.error(f"This format needs the package {package}", mend=mend) from None

    @contextmanager
    def catch_damaged_file(self) -> Iterator[None]:
        """Run another library's reader, which may fail in any way on a damaged file."""
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except (InputError, MemoryError):
            raise
        except Exception:
            raise damaged_file_error(self.name, self.key) from None
