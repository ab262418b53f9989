"""A section of the study file from the keyword arguments of a Python call."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from mimac.study.explain import explain
from mimac.study.histories import Histories
from mimac.study.section import Section

S = TypeVar("S", bound=Section)


def section_of(section: type[S], keys: Mapping[str, Any]) -> S:
    """Check the keys as a study file's would be. Ranges and arrays stand for lists."""
    plain = {name: _plain(value) for name, value in keys.items() if value is not None}
    try:
        # `from` cannot be a keyword in Python, so `origin` and `destination` are taken here alone.
        return section.model_validate(plain, by_name=True)
    except ValidationError as error:
        raise explain(error, section, plain) from None


def split_keys(section: type[S], keys: Mapping[str, Any]) -> tuple[S, dict[str, Any]]:
    """The section, and the keys left for `[histories]`."""
    theirs = _names(Histories) - _names(section)
    own = {name: value for name, value in keys.items() if name not in theirs}
    return section_of(section, own), {name: keys[name] for name in keys if name in theirs}


def _names(section: type[Section]) -> set[str]:
    return {
        name for key, field in section.model_fields.items() for name in (key, field.alias or key)
    }


def _plain(value: Any) -> Any:
    if isinstance(value, range | tuple):
        return list(value)
    return value.tolist() if getattr(value, "ndim", None) == 1 else value
