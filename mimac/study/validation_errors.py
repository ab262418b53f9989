"""Turn pydantic's validation errors into an `InputError` that names each key and its fix."""

from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

from mimac.core.errors import InputError
from mimac.study.bands import EvenBands

MAX_ERRORS_SHOWN = 8
_TYPE_NAMES = {
    "bool": "true or false",
    "dict": "a table of keys",
    "float": "a number",
    "int": "a whole number",
    "list": "a list in square brackets",
    "model": "a table of keys",
    "string": "text in quotes",
    "tuple": "a list in square brackets",
}
KeyPath = tuple[str | int, ...]


def explain(
    error: ValidationError, model: type[BaseModel], keys: Any, *, file: str | None = None
) -> InputError:
    """One error that lists what `model` found wrong with `keys`, misspelt keys first."""
    by_path: dict[KeyPath, list[Any]] = {}
    for detail in error.errors(include_url=False):
        by_path.setdefault(_path(detail, keys), []).append(detail)
    errors = []
    for path, details in by_path.items():
        # Of the types that a value may have, report only the one that matched furthest.
        deeper = any(other[: len(path)] == path and other != path for other in by_path)
        if not deeper:
            problem, mend = _describe(details, path, model)
            key = ".".join(str(step + 1) if isinstance(step, int) else step for step in path)
            errors.append(InputError(problem, mend=mend, key=key or None))
    first, *others = sorted(errors, key=lambda error: not error.problem.startswith("Unknown"))
    mend = first.mend
    for other in others[: MAX_ERRORS_SHOWN - 1]:
        mend = f"{mend.rstrip('.')}{'' if mend.endswith('?') else '.'}\n{other}"
    return InputError(first.problem, mend=mend, file=file, key=first.key)


def _path(detail: Any, keys: Any) -> KeyPath:
    """Where an error is in the user's keys, without pydantic's names for a union's members."""
    path, steps = [], detail["loc"]
    for index, step in enumerate(steps):
        listed = isinstance(keys, list | tuple) and isinstance(step, int) and step < len(keys)
        if listed or (isinstance(keys, Mapping) and step in keys):
            keys = keys[step]
            path.append(step)
        elif detail["type"] == "missing" and index == len(steps) - 1:
            path.append(step)
    return tuple(path)


def _describe(details: Sequence[Any], path: KeyPath, model: type[BaseModel]) -> tuple[str, str]:
    """The problem with one key, and how to fix it."""
    by_type = {detail["type"]: detail for detail in details}
    if "extra_forbidden" in by_type:
        return f"Unknown key {path[-1]!r}", _suggest_key(path, model)
    if "value_error" in by_type:
        cause = by_type["value_error"]["ctx"]["error"]
        problem, _, mend = str(cause).partition("; ")
        return _capitalised(problem), _capitalised(mend)
    if "missing" in by_type:
        return "This key is required", "Add it"
    expected = dict.fromkeys(_expected(detail) for detail in details)
    given = details[0]["input"]
    plain = isinstance(given, str | int | float) and len(str(given)) <= 60
    mend = f"It should be {', or '.join(expected)}"
    if "literal_error" in by_type and plain:
        choices = by_type["literal_error"]["ctx"]["expected"].split("'")[1::2]
        for near in get_close_matches(str(given).lower(), choices, n=1):
            mend += f". Did you mean {near!r}?"
    return f"{repr(given) if plain else 'The value'} is not allowed here", mend


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _expected(detail: Any) -> str:
    kind, _, reason = detail["type"].partition("_")
    if kind in _TYPE_NAMES and reason in ("type", "parsing", "from_float", "attributes_type"):
        return _TYPE_NAMES[kind]
    message = detail["msg"].removeprefix("Input should be ")
    return message if message != detail["msg"] else f"different: {message[:1].lower()}{message[1:]}"


def _members(annotation: Any) -> Iterator[Any]:
    """The sections, tables and lists that a value of this type may be."""
    if get_origin(annotation) in (dict, list, tuple) or isinstance(annotation, type):
        yield annotation
    else:
        for argument in get_args(annotation):
            yield from _members(argument)


def _fields(annotation: Any) -> dict[str, Any]:
    return {
        info.alias or name: info.annotation
        for member in _members(annotation)
        for name, info in getattr(member, "model_fields", {}).items()
    }


def _types_at(annotation: Any, step: str | int) -> list[Any]:
    items = [get_args(member)[-1] for member in _members(annotation) if get_origin(member)]
    return items + [kind for name, kind in _fields(annotation).items() if name == step]


def _suggest_key(path: KeyPath, model: type[BaseModel]) -> str:
    annotations: list[Any] = [model]
    for step in path[:-1]:
        annotations = [inner for outer in annotations for inner in _types_at(outer, step)]
    name, top = str(path[-1]), _fields(model)
    # No known key means even bands: the only table that the schema holds as a list.
    known = [key for kind in annotations for key in _fields(kind)] or [*_fields(EvenBands)]
    if name in top and len(path) > 1:
        if _fields(top[name]):
            return f"It is a section of its own: [{name}]"
        return "It belongs at the top of the file, above the first section"
    for near in get_close_matches(name.lower(), known, n=1):
        return f"Did you mean {near!r}?"
    sections = [f"[{section}]" for section, kind in top.items() if name in _fields(kind)]
    elsewhere = f". It is a key of {', '.join(sections[:4])}" if sections else ""
    return f"The keys here are {', '.join(dict.fromkeys(known))}{elsewhere}"
