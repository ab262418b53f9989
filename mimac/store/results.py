"""A finished run, opened for reading. Nothing here unpickles."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from html import escape
from typing import TYPE_CHECKING, Any, TypeVar

from mimac.core import files
from mimac.core.errors import InputError
from mimac.core.failure import redact_text
from mimac.store.csv_tables import decode_table
from mimac.store.manifest import (
    CUBES,
    FORMAT,
    MANIFEST,
    REPORT,
    STAGING,
    Manifest,
    read_manifest,
    table_path,
)

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

T = TypeVar("T")


class _OnDemand(Mapping[str, T]):
    """Values by name, each read when first asked for."""

    def __init__(self, names: Iterable[str], read: Callable[[str], T]) -> None:
        self._names, self._read = list(names), read
        # Results that users pickled refer to these attributes by name.
        self._held: dict[str, T] = {}

    def __getitem__(self, name: str) -> T:
        if name not in self._names:
            raise KeyError(f"{name!r} is not among this run's {self._names}")
        if name not in self._held:
            self._held[name] = self._read(name)
        return self._held[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<{', '.join(self._names) or 'none'}>"


class Results:
    """What a run produced.

    Attributes
    ----------
    tables : mapping of str to DataFrame
        The tables by name.
    cubes : mapping of str to xarray.Dataset
        The cubes by name.
    title : str
        The study's title.
    summary, warnings : list of str
        The main figures, and what a reader of them should know, in sentences.
    facts : dict
        Each stage's counts and diagnostics.
    manifest : dict
        The study, its inputs, the package versions, and each stage's facts and timing.
    folder : str
        The path or URL of the run's files. It is empty for the results of `project`.
    """

    def __init__(self, folder: str, manifest: Manifest, *, staged: bool = False) -> None:
        self.folder, self.manifest, self._staged = folder, manifest, staged
        self.tables: Mapping[str, pd.DataFrame] = _OnDemand(manifest["tables"], self._read_table)
        self.cubes: Mapping[str, xr.Dataset] = _OnDemand(manifest["cubes"], self._read_cube)

    @property
    def title(self) -> str:
        """The study's title."""
        return str(self.manifest["title"])

    @property
    def summary(self) -> list[str]:
        """The main figures, in sentences."""
        return [line for stage in self.manifest["stages"].values() for line in stage["summary"]]

    @property
    def warnings(self) -> list[str]:
        """What a reader of these results should know."""
        stages = self.manifest["stages"].values()
        return list(dict.fromkeys(line for stage in stages for line in stage["warnings"]))

    @property
    def facts(self) -> dict[str, dict[str, Any]]:
        """Counts and diagnostics, by stage."""
        return {name: stage["facts"] for name, stage in self.manifest["stages"].items()}

    def _read_table(self, name: str) -> pd.DataFrame:
        described, url = self.manifest["tables"][name], f"{self.folder}/{table_path(name)}"
        content = files.read_bytes(url) if files.exists(url) else b""
        if hashlib.sha256(content).hexdigest() != described["sha256"]:
            raise self._changed(url)
        return decode_table(content, described["columns"])

    def _read_cube(self, name: str) -> xr.Dataset:
        from mimac.store.cubes import read_cube

        url = f"{self.folder}/{CUBES}"
        current = self.manifest if self._staged else read_manifest(f"{self.folder}/{MANIFEST}")
        # zarr would silently fill in a missing chunk.
        present = {f"{CUBES}/{path}" for path in files.sizes(url)}
        listed = {path for path in self.manifest["files"] if path.startswith(f"{CUBES}/")}
        if current is None or current["key"] != self.manifest["key"] or listed - present:
            raise self._changed(url)
        return read_cube(url, name)

    @staticmethod
    def _changed(url: str) -> InputError:
        return InputError(
            "This is no longer what the run wrote",
            mend="Open the folder again if a newer run has finished, or else run the study again",
            file=redact_text(url),
        )

    def _contents(self) -> list[tuple[str, str]]:
        tables = [
            (f"tables[{name!r}]", f"{table['rows']:,} rows of {', '.join(table['columns'])}")
            for name, table in self.manifest["tables"].items()
        ]
        cubes = [
            (f"cubes[{name!r}]", " × ".join(f"{dim} ({size})" for dim, size in sizes.items()))
            for name, sizes in self.manifest["cubes"].items()
        ]
        return tables + cubes

    def _location(self) -> str:
        return f"Report: {redact_text(self.folder)}/{REPORT}"

    def __repr__(self) -> str:
        warnings = [f"Warning: {line}" for line in self.warnings]
        contents = [f"{name}: {shape}" for name, shape in self._contents()]
        lines = [f"<mimac.Results: {self.title}>", *self.summary, *warnings, *contents]
        lines.append(self._location())
        return "\n  ".join(lines)

    def _repr_html_(self) -> str:
        left = '<td style="text-align:left">'
        summary = "".join(f"<li>{escape(line)}</li>" for line in self.summary)
        warnings = "".join(f"<li><b>Warning:</b> {escape(line)}</li>" for line in self.warnings)
        contents = "".join(
            f"<tr>{left}<code>{escape(name)}</code></td>{left}{escape(shape)}</td></tr>"
            for name, shape in self._contents()
        )
        return (
            f'<div class="mathjax_ignore tex2jax_ignore"><h4>{escape(self.title)}</h4>'
            f"<ul>{summary}{warnings}</ul><table>{contents}</table>"
            f"<p>{escape(self._location())}</p></div>"
        )


class ResultsInMemory(Results):
    """A copy of a run's tables and cubes that needs no folder."""

    def __init__(self, stored: Results) -> None:
        super().__init__("", stored.manifest | {"files": []})
        self.tables = _OnDemand(stored.tables, dict(stored.tables).__getitem__)
        self.cubes = _OnDemand(stored.cubes, dict(stored.cubes).__getitem__)

    def _location(self) -> str:
        return "These results are in memory only."


def find_results(folder: str) -> Results | None:
    """The newest finished run in a folder, if there is one."""
    # A run killed while it moved its results into place has left a complete copy in staging.
    for location in (folder, f"{folder}/{STAGING}"):
        manifest = read_manifest(f"{location}/{MANIFEST}")
        if manifest is None:
            continue
        if manifest["format"] > FORMAT:
            raise InputError(
                f"This run is stored in format {manifest['format']}, "
                f"and this mimac reads formats up to {FORMAT}",
                mend="Upgrade mimac",
                file=redact_text(folder),
            )
        return Results(location, manifest)
    return None


def open_results(folder: str | os.PathLike[str]) -> Results:
    """Open the results of a finished run, from a path or a URL."""
    results = find_results(files.locate(folder))
    if results is None:
        raise InputError(
            "There is no finished run here",
            mend="Give the folder that `--out` named. If that run was cut short, run it again",
            file=redact_text(os.fspath(folder)),
        )
    return results
