"""One run at a time in a folder, on a disk or in an object store."""

import contextlib
import json
import os
import socket
import threading
import time
from pathlib import Path
from typing import Any

import filelock
import fsspec
import psutil

from mimac.core import files
from mimac.core.errors import InputError
from mimac.core.failure import RunError, redact_text
from mimac.store.manifest import WORK_FOLDER

LEASE_SECONDS = 120.0


def _busy_error(folder: str) -> RunError:
    return RunError(
        f"Another run is writing to {redact_text(folder)}: "
        "wait for it to end, or choose another folder.",
        passing=True,
    )


def _unwritable_error(folder: str, error: OSError) -> InputError:
    return InputError(
        f"Results cannot be written here ({error.strerror or error})",
        mend="Give --out a folder, or an existing bucket, that you may write to",
        file=redact_text(folder),
    )


class DiskLock:
    """A lock that the operating system releases when its process dies."""

    def __init__(self, folder: str) -> None:
        try:
            Path(folder, WORK_FOLDER).mkdir(parents=True, exist_ok=True)
            self._lock = filelock.FileLock(Path(folder, WORK_FOLDER, "lock"), thread_local=False)
            self._lock.acquire(blocking=False)
        except filelock.Timeout:
            raise _busy_error(folder) from None
        except (PermissionError, NotADirectoryError, FileExistsError, FileNotFoundError) as error:
            raise _unwritable_error(folder, error) from None

    def confirm(self) -> None:
        """Do nothing, since this lock cannot be lost."""

    def release(self) -> None:
        """Release the lock."""
        self._lock.release()


class Lease:
    """A lock in an object store, which expires when its holder dies or stops renewing it.

    Leases are numbered objects. The store lets only one writer create the next number.
    """

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._system, self._leases = fsspec.core.url_to_fs(f"{folder}/{WORK_FOLDER}/leases")
        try:
            self._number = self._newest() + 1
            if self._number > 1 and self._is_live(self._number - 1):
                raise _busy_error(folder)
            self._write(LEASE_SECONDS, mode="create")
        except FileExistsError:
            raise _busy_error(folder) from None
        except (PermissionError, FileNotFoundError) as error:
            raise _unwritable_error(folder, error) from None
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._renew, daemon=True)
        self._renewer.start()

    def confirm(self) -> None:
        """Raise an error if the lease expired and another run took the folder."""
        if self._newest() != self._number:
            raise _busy_error(self._folder)

    def release(self) -> None:
        """Release the lock."""
        self._released.set()
        self._renewer.join()
        with contextlib.suppress(Exception):  # It expires by itself if the store is unreachable.
            self._write(0.0)

    def _newest(self) -> int:
        return max(map(int, files.sizes(f"{self._folder}/{WORK_FOLDER}/leases")), default=0)

    def _is_live(self, number: int) -> bool:
        holder = json.loads(self._system.cat_file(f"{self._leases}/{number}"))
        if holder["machine"] == _machine() and not _is_running(holder["process"]):
            return False
        return bool(time.time() < holder["until"])

    def _write(self, seconds: float, **options: Any) -> None:
        until = time.time() + seconds if seconds else 0.0
        holder = {"machine": _machine(), "process": os.getpid(), "until": until}
        content = json.dumps(holder).encode()
        self._system.pipe_file(f"{self._leases}/{self._number}", content, **options)

    def _renew(self) -> None:
        while not self._released.wait(LEASE_SECONDS / 6):
            with contextlib.suppress(Exception):  # `confirm` notices if it expires meanwhile.
                self._write(LEASE_SECONDS)


def _machine() -> str:
    """The scope of a process id. Containers may share a host's name, but not its process ids."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()} {namespace.readlink() if namespace.exists() else ''}"


def _is_running(process: int) -> bool:
    try:
        return bool(psutil.Process(process).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def lock_folder(folder: str) -> DiskLock | Lease:
    """Lock a run's folder, or raise an error at once if another run has locked it."""
    return Lease(folder) if files.is_remote(folder) else DiskLock(folder)
