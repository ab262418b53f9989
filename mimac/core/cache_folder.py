"""The folder in which mimac caches files on the machine that it runs on."""

import os
import tempfile
from functools import cache
from pathlib import Path


@cache
def machine_cache(base: str | None = None) -> Path:
    """A folder on this machine's own disk that nobody else can write to, since it holds code."""
    user = os.getuid() if hasattr(os, "getuid") else None
    name = "mimac-cache" if user is None else f"mimac-cache-{user}"
    root = Path(base or tempfile.gettempdir(), name)
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = root.lstat()
    if user is not None and (status.st_uid != user or status.st_mode & 0o022):
        return Path(tempfile.mkdtemp(prefix=f"{name}-"))
    return root
