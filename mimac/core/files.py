"""Read and write working files at any path or URL. Writes are atomic."""

import os
import pickle
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import fsspec


def locate(place: str | os.PathLike[str]) -> str:
    """A URL unchanged, or a path made absolute, so that it means the same to every worker."""
    text = os.fspath(place).removeprefix("file://")
    return text.rstrip("/") if is_remote(text) else Path(text).expanduser().resolve().as_posix()


def is_remote(url: str) -> bool:
    """Whether `url` is outside this machine's file systems."""
    return "://" in url and not url.startswith("file://")


@contextmanager
def write_atomically(url: str) -> Iterator[IO[bytes]]:
    """Open `url` for writing. It appears only if the block ends without an error."""
    system, path = fsspec.core.url_to_fs(url)
    if "file" not in system.protocol:
        upload = system.open(path, "wb", autocommit=False)
        try:
            with upload:
                yield upload
        except BaseException:
            upload.discard()
            raise
        upload.commit()
        return
    # fsspec would write to the system's temporary folder, from which a move is not atomic.
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            yield file
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def exists(url: str) -> bool:
    """Whether there is a file or folder at `url` now."""
    system, path = fsspec.core.url_to_fs(url)
    system.invalidate_cache()
    return bool(system.exists(path))


def remove(url: str) -> None:
    """Delete a working file or folder, if it is there."""
    system, path = fsspec.core.url_to_fs(url)
    if exists(url):
        system.rm(path, recursive=True)


def read_bytes(url: str) -> bytes:
    """A file's content."""
    system, path = fsspec.core.url_to_fs(url)
    return bytes(system.cat_file(path))


def read_into(url: str, offset: int, array: Any) -> None:
    """Fill a contiguous array with the bytes of a file from `offset` on."""
    if not array.size:
        return
    target = memoryview(array.reshape(-1).view("u1"))
    if is_remote(url):
        system, path = fsspec.core.url_to_fs(url)
        target[:] = system.cat_file(path, start=offset, end=offset + len(target))
        return
    with open(url.removeprefix("file://"), "rb", buffering=0) as file:
        file.seek(offset)
        while target:
            if not (filled := file.readinto(target)):
                raise OSError(f"{url} is shorter than it was written")
            target = target[filled:]


def write_bytes(url: str, content: bytes) -> None:
    """Write a file atomically."""
    with write_atomically(url) as file:
        file.write(content)


def sizes(url: str) -> dict[str, int]:
    """The size of each file under a folder, by relative path. If `url` is a file, its key is ""."""
    system, path = fsspec.core.url_to_fs(url)
    system.invalidate_cache()
    entries = system.find(path, detail=True)
    return {name[len(path) :].lstrip("/"): entries[name]["size"] for name in sorted(entries)}


def existing(folder: str, paths: Iterable[str]) -> list[str]:
    """Those of the paths under a folder that exist. An object store is listed, to save requests."""
    paths = list(paths)
    if not is_remote(folder):
        return [path for path in paths if exists(f"{folder}/{path}")]
    present = set()
    for top in {path.partition("/")[0] for path in paths}:
        for inner in sizes(f"{folder}/{top}"):
            present |= {top, f"{top}/{inner}"}
    return [path for path in paths if path in present]


def save(url: str, value: Any) -> None:
    """Pickle a working value for this version of mimac. Published results never use this."""
    with write_atomically(url) as file:
        pickle.dump(value, file, protocol=5)


def load(url: str) -> Any:
    """Read back what `save` wrote."""
    system, path = fsspec.core.url_to_fs(url)
    with system.open(path, "rb") as file:
        return pickle.load(file)
