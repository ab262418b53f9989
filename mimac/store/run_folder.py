"""A run's folder: publish all of a run's results or none, and leave other files alone.

Results are first written in full under `.mimac/staging`. Then the old manifest is removed, the
files are put in place, and the new manifest is written last. So a manifest is always beside exactly
the files that it describes, and the next run completes what an interrupted one began.
"""

import contextlib
import hashlib
import os
import shutil
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PurePosixPath
from typing import Any

import fsspec
import pandas as pd

from mimac.core import files
from mimac.core.errors import InputError
from mimac.core.failure import redact_text
from mimac.store.csv_tables import column_kinds, encode_table
from mimac.store.manifest import (
    CUBES,
    MANIFEST,
    REPORT,
    STAGING,
    WORK_FOLDER,
    Manifest,
    read_manifest,
    table_path,
    write_manifest,
)
from mimac.store.registry import TABLES

EARLIER = "earlier"
# Smaller files are copied, so that editing a published one cannot alter the stage's file.
_MIN_BYTES_TO_LINK = 16_000_000
_CONCURRENT_COPIES = 16


class RunFolder:
    """The folder that `--out` names. The caller of these methods must hold its lock."""

    def __init__(self, url: str) -> None:
        self.url = url
        self.staging = f"{url}/{STAGING}"
        self._replaced = f"{url}/{WORK_FOLDER}/replaced.json"

    def recover(self) -> None:
        """Complete a publication that was interrupted, or remove one that was not ready."""
        staged = read_manifest(f"{self.staging}/{MANIFEST}")
        if staged is not None and files.exists(self._replaced):
            self._move_into_place(staged)
        files.remove(self._replaced)
        files.remove(f"{self.staging}/{MANIFEST}")
        files.remove(self.staging)

    def refuse_to_overwrite(self, paths: Iterable[str] | None = None) -> None:
        """Refuse to overwrite files that mimac did not write. By default, check the usual names."""
        published = self._published()
        if paths is None:
            tables = {f"tables/{path}" for path in files.sizes(f"{self.url}/tables")}
            paths = [MANIFEST, REPORT, *sorted(tables & set(map(table_path, TABLES)))]
        if not any(path.startswith(f"{CUBES}/") for path in published):
            paths = [CUBES, *paths]
        if foreign := files.existing(self.url, (path for path in paths if path not in published)):
            raise InputError(
                "mimac did not write this, and will not write over it",
                mend="Move it, or choose another folder with --out",
                file=redact_text(f"{self.url}/{foreign[0]}"),
            )

    def stage_tables(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
        """Write tables to staging, and describe them for the manifest."""
        described = {}
        for name, frame in tables.items():
            kinds, digest = column_kinds(name, frame), hashlib.sha256()
            with files.write_atomically(self._staged(table_path(name))) as file:
                for piece in encode_table(frame, kinds):
                    file.write(piece)
                    digest.update(piece)
            described[name] = {"rows": len(frame), "columns": kinds, "sha256": digest.hexdigest()}
        return described

    def stage_files(self, sources: Mapping[str, str]) -> None:
        """Copy or link the files and folders that stages wrote to staging."""
        for path, source in sources.items():
            for inner, size in files.sizes(source).items():
                tail = f"/{inner}" if inner else ""
                _copy(source + tail, self._staged(path + tail), link=size >= _MIN_BYTES_TO_LINK)

    def staged_paths(self) -> list[str]:
        """What staging holds, apart from the manifest."""
        return [path for path in files.sizes(self.staging) if path != MANIFEST]

    def keep_earlier(self) -> None:
        """Copy the published run to `earlier/<when it finished>`."""
        manifest = read_manifest(f"{self.url}/{MANIFEST}")
        if manifest is None:
            return
        moment = manifest["finished"][:19].replace(":", "")
        kept = f"{self.url}/{EARLIER}/{moment}Z-{manifest['key'][:8]}"
        _copy_run(self.url, kept, files.existing(self.url, manifest["files"]))

    def publish(self, manifest: Manifest) -> None:
        """Replace the published run with the staged one."""
        self.refuse_to_overwrite([*manifest["files"], MANIFEST])
        write_manifest(f"{self.staging}/{MANIFEST}", manifest)
        write_manifest(self._replaced, {"program": "mimac", "files": sorted(self._published())})
        self.recover()

    def _move_into_place(self, manifest: Manifest) -> None:
        replaced = read_manifest(self._replaced) or {"files": []}
        files.remove(f"{self.url}/{MANIFEST}")
        for path in set(replaced["files"]) - {*manifest["files"], MANIFEST}:
            self._remove(path)
        _copy_run(self.staging, self.url, manifest["files"])

    def _remove(self, path: str) -> None:
        files.remove(f"{self.url}/{_checked_path(path)}")
        if not files.is_remote(self.url):
            with contextlib.suppress(OSError):
                for folder in PurePosixPath(path).parents[:-1]:
                    Path(self.url, folder).rmdir()

    def _published(self) -> set[str]:
        manifest = read_manifest(f"{self.url}/{MANIFEST}")
        return set() if manifest is None else {*manifest["files"], MANIFEST}

    def _staged(self, path: str) -> str:
        return f"{self.staging}/{_checked_path(path)}"


def _checked_path(path: str) -> str:
    if {"", ".", ".."} & set(path.split("/")):
        raise ValueError(f"{path!r} is not a path inside a run's folder")
    return path


def _copy_run(source: str, target: str, paths: Iterable[str]) -> None:
    """Copy a run's files from one folder to another, and then its manifest."""
    with ThreadPoolExecutor(_CONCURRENT_COPIES if files.is_remote(target) else 1) as threads:
        list(threads.map(lambda path: _copy(f"{source}/{path}", f"{target}/{path}"), paths))
    _copy(f"{source}/{MANIFEST}", f"{target}/{MANIFEST}")


def _copy(source: str, target: str, *, link: bool = True) -> None:
    """Make `target` a copy of `source`, in one step."""
    if files.is_remote(source) and files.is_remote(target):
        fsspec.core.url_to_fs(source)[0].cp_file(source, target)
        return
    if link and not files.is_remote(source) and not files.is_remote(target):
        # A hard link takes no disk space, but some file systems do not support them.
        with contextlib.suppress(OSError):
            Path(target).parent.mkdir(parents=True, exist_ok=True)
            Path(target).unlink(missing_ok=True)
            os.link(source, target)
            return
    system, path = fsspec.core.url_to_fs(source)
    with system.open(path, "rb") as original, files.write_atomically(target) as copy:
        shutil.copyfileobj(original, copy)
