"""A study's settings as plain values, and the content of the files that they name."""

import hashlib
import json
from collections.abc import Callable, Mapping
from typing import Any

from fsspec.core import url_to_fs
from pydantic import BaseModel

from mimac.core.errors import InputError
from mimac.core.failure import RunError
from mimac.reading.file_access import is_web
from mimac.reading.source_files import files_of, fingerprint, name_of, sources_in
from mimac.study.schema import Study
from mimac.study.source import Source, is_frame


def settings(value: Any, describe: Callable[[Source], Any] = name_of) -> Any:
    """Part of a study as dicts and lists, with `describe(source)` for each source's `file`."""
    if isinstance(value, BaseModel):
        described = {}
        for name, field in type(value).model_fields.items():
            if isinstance(value, Source) and name == "file":
                described[name] = describe(value)
            elif (item := getattr(value, name)) is not None:
                described[field.alias or name] = settings(item, describe)
        return described
    if isinstance(value, Mapping):
        return {str(key): settings(item, describe) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [settings(item, describe) for item in value]
    return value


def written_keys(value: Any) -> Any:
    """Which keys of part of a study are written out, without their values.

    Writing a default can matter: `histories.persons` takes the keys that it omits from the log.
    """
    if isinstance(value, BaseModel):
        value = {name: item for name, item in value if name in value.model_fields_set}
    if isinstance(value, Mapping):
        return {str(key): written_keys(item) for key, item in value.items()}
    return [written_keys(item) for item in value] if isinstance(value, list | tuple) else None


class InputHashes:
    """Hashes each input once, and notices when one changes under a run."""

    def __init__(self, study: Study) -> None:
        self.hashes: dict[str, str] = {}
        """Each input's content, by its name. A data frame is named by its key in the study."""
        self._keys = {id(source): key for key, source in sources_in(study)}
        self._metadata: list[tuple[Source, dict[str, Any]]] = []

    def digest(self, source: Source) -> tuple[str, str]:
        """An input's name and the hash of its content, for a stage's key."""
        key = self._keys.get(id(source))
        name = name_of(source, key)
        # Two addresses that differ only in their queries have one name.
        while any(name == name_of(seen) and seen.file != source.file for seen, _ in self._metadata):
            name += f" ({key})"
        if name not in self.hashes:
            metadata = _file_metadata(source, key)
            self.hashes[name] = _store_tags(metadata) or f"sha256:{fingerprint(source, key=key)}"
            if not is_frame(source.file):
                self._metadata.append((source, metadata))
        return name, self.hashes[name]

    def confirm_unchanged(self) -> None:
        """Stop if an input was written to after it was hashed."""
        for source, metadata in self._metadata:
            try:
                unchanged = _file_metadata(source, None) == metadata
            except InputError:
                unchanged = False
            if not unchanged:
                raise RunError(f"{name_of(source)} changed during the run: run it again.")


def _file_metadata(source: Source, key: str | None) -> dict[str, Any]:
    """For each of a table's files, the metadata that show a change without reading it."""
    metadata = {}
    for url in files_of(source, key=key):
        system, path = url_to_fs(url)
        details = {} if is_web(url) else system.info(path)
        metadata[url] = {field: details.get(field) for field in ("size", "mtime", "ETag")}
    return metadata


def _store_tags(metadata: Mapping[str, Any]) -> str | None:
    """An object store has hashed its files already, and a register is too large to fetch twice."""
    if not metadata or not all(file["ETag"] for file in metadata.values()):
        return None
    tags = [file["ETag"].strip('"') for file in metadata.values()]
    return f"etag:{tags[0] if len(tags) == 1 else digest(list(metadata), tags)}"


def digest(*parts: Any) -> str:
    """A short digest of plain values. The order of a table's keys counts, as it can in results."""
    return hashlib.sha256(json.dumps(parts, default=repr).encode()).hexdigest()[:20]
