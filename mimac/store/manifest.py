"""The manifest: what a finished run holds, and how it was made."""

import contextlib
import json
import math
import platform
import re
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
WORK_FOLDER = ".mimac"
STAGING = f"{WORK_FOLDER}/staging"

Manifest = dict[str, Any]


def table_path(name: str) -> str:
    """A table's path in a run's folder."""
    return f"tables/{name}.csv"


def versions() -> dict[str, str]:
    """The versions of mimac, of Python, of every dependency and of the installed file readers."""
    libraries = {}
    for name in _libraries():
        with contextlib.suppress(metadata.PackageNotFoundError):
            libraries[name] = metadata.version(name)
    build = {"mimac": __version__, "source": package_fingerprint()}
    return {**build, "python": platform.python_version(), **libraries}


def _libraries() -> list[str]:
    """The declared dependencies and those of the extra `formats`. No other extra shapes results."""
    try:
        declared = metadata.requires("mimac") or []
    except metadata.PackageNotFoundError:  # A source tree that is not installed declares nothing.
        return sorted({library.name for library in metadata.distributions() if library.name})
    used = [line for line in declared if "extra ==" not in line or "formats" in line]
    return sorted(re.split(r"[^\w.-]", line)[0] for line in used)


def to_json_types(value: Any) -> Any:
    """A value in strict JSON's types. A number that is not finite becomes null."""
    if isinstance(value, Mapping):
        return {str(key): to_json_types(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json_types(item) for item in value]
    if hasattr(value, "tolist"):
        return to_json_types(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def write_manifest(url: str, manifest: Manifest) -> None:
    """Write a manifest atomically."""
    files.write_bytes(url, (json.dumps(manifest, indent=1, ensure_ascii=False) + "\n").encode())


def read_manifest(url: str) -> Manifest | None:
    """The manifest at `url`. None where there is no file, or one that mimac did not write."""
    try:
        manifest = json.loads(files.read_bytes(url))
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        return None
    return manifest if isinstance(manifest, dict) and manifest.get("program") == "mimac" else None
