"""The manifest: what a finished run holds, and how it was made."""

from __future__ import annotations

import json
import math
import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any

from mimac.core import files
from mimac.core.fingerprint import package_fingerprint
from mimac.core.version import __version__

FORMAT = 1
MANIFEST = "manifest.json"
REPORT = "report.html"
CUBES = "results.zarr"
WORK = ".mimac"
STAGING = f"{WORK}/staging"

_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "pyarrow", "xarray", "zarr", "dask", "prefect")

Manifest = dict[str, Any]


def table_path(name: str) -> str:
    """Where a table lies in a run's folder."""
    return f"tables/{name}.csv"


def versions() -> dict[str, str]:
    """The versions of mimac and of what it computes with."""
    own = {"mimac": __version__, "source": package_fingerprint()}
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {**own, "python": platform.python_version(), **libraries}


def plain(value: Any) -> Any:
    """A value in strict JSON's types. A number that is not finite becomes null."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def write_manifest(url: str, manifest: Manifest) -> None:
    """Write a manifest whole."""
    files.write_bytes(url, (json.dumps(manifest, indent=1, ensure_ascii=False) + "\n").encode())


def read_manifest(url: str) -> Manifest | None:
    """The manifest at `url`. None where there is no file, or one that mimac did not write."""
    try:
        manifest = json.loads(files.read_bytes(url))
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        return None
    return manifest if isinstance(manifest, dict) and manifest.get("program") == "mimac" else None
