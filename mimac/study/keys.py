"""A section of the study file from the keyword arguments of a Python call."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from mimac.study.histories import Histories
from mimac.study.section import Section
from mimac.study.validation_errors import explain

S = TypeVar("S", bound=Section)


def section_of(section: type[S], keys: Mapping[str, Any]) -> S:
    """Check the keys as a study file's would be."""
    plain = plain_keys(keys)
    try:
        # `from` cannot be a keyword in Python, so calls may also say `origin` and `destination`.
        return section.model_validate(plain, by_name=True)
    except ValidationError as error:
        raise explain(error, section, plain) from None


def split_keys(section: type[S], keys: Mapping[str, Any]) -> tuple[S, dict[str, Any]]:
    """The section, and the keys left for `[histories]`."""
    reading = Histories.model_fields.keys() - section.model_fields.keys()
    others = {name: value for name, value in keys.items() if name not in reading}
    return section_of(section, others), {name: keys[name] for name in keys if name in reading}


def plain_keys(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that are not None, with ranges, tuples and arrays as lists at any depth."""
    return {name: _plain(value) for name, value in keys.items() if value is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, range | tuple):
        return list(value)
    return value.tolist() if getattr(value, "ndim", None) == 1 else value
