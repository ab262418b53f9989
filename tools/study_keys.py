"""The keys of the study file, as the schema holds them."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from mimac.study.section import Section


@dataclass(frozen=True)
class Key:
    """One key of a section."""

    name: str
    """As the study file spells it."""
    attribute: str
    """As Python spells it."""
    field: FieldInfo

    @property
    def type(self) -> Any:
        """Its type, with the validators and bounds."""
        annotation, extras = self.field.annotation, self.field.metadata
        return Annotated[annotation, *extras] if extras else annotation

    @property
    def default(self) -> str | None:
        """Its default in TOML, where that is a plain value and not empty."""
        value = self.field.default
        if self.field.is_required() or value in (None, [], {}):
            return None
        items = value if isinstance(value, list | tuple) else [value]
        if any(isinstance(item, Section) for item in items):
            return None
        words = [f"{item:g}" if isinstance(item, float) else json.dumps(item) for item in items]
        words = [*words[:2], "...", words[-1]] if len(words) > 6 else words
        return f"[{', '.join(words)}]" if items is value else words[0]


def keys_of(section: type[Section]) -> list[Key]:
    """A section's keys, in the order of the source."""
    return [Key(field.alias or name, name, field) for name, field in section.model_fields.items()]


def is_section(annotation: Any) -> bool:
    """Whether this is a class of the schema."""
    return isinstance(annotation, type) and issubclass(annotation, Section)


def sections_in(annotation: Any, path: str) -> Iterator[tuple[str, type[Section]]]:
    """The sections that a value at `path` may hold. `NAME` is a name that the user chooses."""
    if is_section(annotation):
        yield path, annotation
    elif get_origin(annotation) is dict:
        yield from sections_in(get_args(annotation)[1], f"{path}.NAME")
    else:
        for argument in get_args(annotation):
            yield from sections_in(argument, path)


def choices_in(annotation: Any) -> list[str]:
    """The fixed words that a value of this type may be or hold."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for argument in get_args(annotation) for choice in choices_in(argument)]
