"""What mimac keeps on the machine that it runs on."""

import ctypes
import os
import platform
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


@cache
def reuse_freed_memory() -> None:
    """Have glibc keep up to 256 MB that arrays free, instead of handing it back to the kernel.

    Streaming work frees and allocates the same sizes over and over, and each fresh page costs a
    fault that outweighs the work done on it.
    """
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, top_pad, mmap_threshold = -1, -2, -3
        sizes = {trim_threshold: 256 << 20, top_pad: 64 << 20, mmap_threshold: 32 << 20}
        for option, size in sizes.items():
            ctypes.CDLL(None).mallopt(option, size)
