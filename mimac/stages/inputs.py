"""A study's settings as plain values, and the content of the files that they name."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import fsspec
import pandas as pd
from pydantic import BaseModel

from mimac.core.failure import RunError, without_secrets
from mimac.study.source import Source


def settings(value: Any, describe: Callable[[Any], Any]) -> Any:
    """Part of a study as dicts and lists, with each input replaced by `describe(input)`."""
    if isinstance(value, BaseModel):
        described = {}
        for name, field in type(value).model_fields.items():
            item = getattr(value, name)
            if isinstance(value, Source) and name == "file":
                described[name] = describe(item)
            elif item is not None:
                described[field.alias or name] = settings(item, describe)
        return described
    if isinstance(value, Mapping):
        return {str(key): settings(item, describe) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [settings(item, describe) for item in value]
    return value


def input_name(file: Any) -> Any:
    """An input as the manifest names it."""
    if isinstance(file, list | tuple):
        return [input_name(item) for item in file]
    return "<data frame>" if hasattr(file, "columns") else without_secrets(str(file))


class Inputs:
    """Hashes each input once, and notices when one changes under a run."""

    def __init__(self) -> None:
        self.hashes: dict[str, str] = {}
        self._stamps: dict[str, dict[str, Any]] = {}
        self._digests: dict[str | int, Any] = {}

    def digest(self, file: Any) -> Any:
        """What stands for an input in a stage's key: its place and its content."""
        if isinstance(file, list | tuple):
            return [self.digest(item) for item in file]
        is_frame = hasattr(file, "columns")
        known = id(file) if is_frame else str(file)
        if known not in self._digests:
            self._digests[known] = self._hash_frame(file) if is_frame else self._hash_files(file)
        return self._digests[known]

    def confirm_unchanged(self) -> None:
        """Stop if an input was written to after it was hashed."""
        for url, stamps in self._stamps.items():
            if _stamps(url) != stamps:
                raise RunError(
                    f"{without_secrets(url)} changed while the run was reading it: run it again."
                )

    def _hash_frame(self, frame: Any) -> str:
        categories = [list(kind.categories) for kind in frame.dtypes if _has_categories(kind)]
        digest = hashlib.sha256(repr((list(frame.dtypes.items()), categories)).encode())
        for part in [frame] if isinstance(frame, pd.DataFrame) else frame.partitions:
            rows = part if isinstance(part, pd.DataFrame) else part.compute()
            digest.update(pd.util.hash_pandas_object(rows, index=False).to_numpy().tobytes())
        content = f"sha256:{digest.hexdigest()}"
        self.hashes[f"<data frame {len(self._digests) + 1}>"] = content
        return content

    def _hash_files(self, file: Any) -> list[Any]:
        url = str(file)
        stamps = self._stamps[url] = _stamps(url)
        with ThreadPoolExecutor(4) as threads:
            hashes = list(threads.map(_hash_file, stamps, stamps.values()))
        found = dict(zip(map(without_secrets, stamps), hashes, strict=True))
        self.hashes.update(found)
        return [without_secrets(url), found]


def _has_categories(kind: Any) -> bool:
    return isinstance(kind, pd.CategoricalDtype)


def _stamps(url: str) -> dict[str, Any]:
    """The files that a path, folder or pattern stands for, each with what shows a change."""
    try:
        system, path = fsspec.core.url_to_fs(url)
        system.invalidate_cache()
        roots = [path] if system.exists(path) else system.glob(path)
        names = [
            n for root in roots for n in ([root] if system.isfile(root) else system.find(root))
        ]
        details = {name: system.info(name) for name in sorted(names)}
    except (FileNotFoundError, PermissionError, ImportError, ValueError):
        return {}  # The stage that reads it says what is wrong.
    full = system.unstrip_protocol if "://" in url else str
    marks = ("size", "mtime", "ETag")
    return {full(name): {mark: info.get(mark) for mark in marks} for name, info in details.items()}


def _hash_file(url: str, stamp: Mapping[str, Any]) -> str:
    if stamp["ETag"] and url.startswith("s3"):
        # The store has hashed it already, and a register is too large to fetch twice.
        return "etag:" + stamp["ETag"].strip('"')
    system, path = fsspec.core.url_to_fs(url)
    try:
        with system.open(path, "rb") as file:
            return f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()}"
    except (PermissionError, IsADirectoryError):
        return "unreadable"
