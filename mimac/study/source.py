"""Where a table is, and how it is spelled."""

import posixpath
from typing import Any

from pydantic import ValidationInfo, field_validator, model_validator

from mimac.study.section import Section


class Source(Section):
    """A table of the user's. A plain path stands for `{ file = path }`."""

    file: Any
    """A path relative to the study file, or a URL."""
    columns: dict[str, str] = {}
    """Our column names, each with the file's name for it."""
    dates: str | None = None
    """How dates are written."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value

    @field_validator("file")
    @classmethod
    def _resolve(cls, file: Any, info: ValidationInfo) -> Any:
        folder = (info.context or {}).get("folder")
        if folder is None or not isinstance(file, str) or "://" in file:
            return file
        return posixpath.join(folder, file)
