"""Digests of mimac's own source, so that nothing made by other code is reused."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent
_IMPORT = re.compile(r"^from (mimac[\w.]*) import (\([^)]*\)|.*)|^import (mimac[\w.]*)", re.M)


@cache
def package_fingerprint() -> str:
    """A digest of every module, the same wherever this code is installed."""
    return _digest(PACKAGE.rglob("*.py"))


@cache
def module_fingerprint(file: Path) -> str:
    """A digest of a module and of every mimac module that it imports, however indirectly."""
    modules, pending = set(), {file}
    while pending:
        modules |= pending
        pending = {path for module in pending for path in _imported_by(module)} - modules
    return _digest(modules)


@cache
def _imported_by(file: Path) -> list[Path]:
    names = []
    for module, members, plain in _IMPORT.findall(file.read_text(encoding="utf-8")):
        names += [module or plain, *(f"{module}.{name}" for name in re.findall(r"\w+", members))]
    stems = [PACKAGE.joinpath(*name.split(".")[1:]) for name in names]
    paths = [path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py")]
    return [path for path in paths if path.is_file()]


def _digest(files: Iterable[Path]) -> str:
    digests = sorted(hashlib.sha256(file.read_text("utf-8").encode()).digest() for file in files)
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]
