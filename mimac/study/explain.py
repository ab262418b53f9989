"""The schema's complaints as input errors, each with its key and a mend."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

from mimac.core.errors import InputError
from mimac.study.bands import EvenBands

FAULTS_SHOWN = 8
_KINDS = {
    "bool": "true or false",
    "dict": "a table of keys",
    "float": "a number",
    "int": "a whole number",
    "list": "a list in square brackets",
    "model": "a table of keys",
    "string": "text in quotes",
    "tuple": "a list in square brackets",
}
Path = tuple[str | int, ...]


def explain(
    error: ValidationError, model: type[BaseModel], keys: Any, *, file: str | None = None
) -> InputError:
    """Every fault that `model` found in `keys`, misspelt keys first."""
    by_path: dict[Path, list[Any]] = {}
    for fault in error.errors(include_url=False):
        by_path.setdefault(_path(fault, keys), []).append(fault)
    found = []
    for path, faults in by_path.items():
        # Where a value may take several shapes, the shape that got furthest is the one meant.
        deeper = any(other[: len(path)] == path and other != path for other in by_path)
        if not deeper:
            problem, mend = _words(faults, path, model)
            found.append(InputError(problem, mend=mend, key=".".join(map(_step, path)) or None))
    first, *others = sorted(found, key=lambda fault: not fault.problem.startswith("Unknown"))
    mend = first.mend
    for other in others[: FAULTS_SHOWN - 1]:
        mend = f"{mend.rstrip('.')}{'' if mend.endswith('?') else '.'}\n{other}"
    return InputError(first.problem, mend=mend, file=file, key=first.key)


def _step(step: str | int) -> str:
    return str(step + 1) if isinstance(step, int) else step


def _path(fault: Any, keys: Any) -> Path:
    """The fault's place in the user's keys, without pydantic's names for alternative shapes."""
    path, steps = [], fault["loc"]
    for index, step in enumerate(steps):
        listed = isinstance(keys, list | tuple) and isinstance(step, int) and step < len(keys)
        if listed or (isinstance(keys, Mapping) and step in keys):
            keys = keys[step]
            path.append(step)
        elif fault["type"] == "missing" and index == len(steps) - 1:
            path.append(step)
    return tuple(path)


def _words(faults: Sequence[Any], path: Path, model: type[BaseModel]) -> tuple[str, str]:
    by_type = {fault["type"]: fault for fault in faults}
    if "extra_forbidden" in by_type:
        return f"Unknown key {path[-1]!r}", _nearest(path, model)
    if "value_error" in by_type:
        cause = by_type["value_error"]["ctx"]["error"]
        problem, _, mend = str(cause).partition("; ")
        return _sentence(problem), _sentence(mend)
    if "missing" in by_type:
        return "This key is needed", "Add it"
    shapes = dict.fromkeys(_wanted(fault) for fault in faults)
    given = faults[0]["input"]
    plain = isinstance(given, str | int | float) and len(str(given)) <= 60
    mend = f"It should be {', or '.join(shapes)}"
    if "literal_error" in by_type and plain:
        choices = by_type["literal_error"]["ctx"]["expected"].split("'")[1::2]
        for near in get_close_matches(str(given).lower(), choices, n=1):
            mend += f". Did you mean {near!r}?"
    return f"{repr(given) if plain else 'The value'} is not allowed here", mend


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def _wanted(fault: Any) -> str:
    kind, _, complaint = fault["type"].partition("_")
    if kind in _KINDS and complaint in ("type", "parsing", "from_float", "attributes_type"):
        return _KINDS[kind]
    message = fault["msg"].removeprefix("Input should be ")
    return message if message != fault["msg"] else f"different: {message[:1].lower()}{message[1:]}"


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


def _inside(annotation: Any, step: str | int) -> list[Any]:
    items = [get_args(member)[-1] for member in _members(annotation) if get_origin(member)]
    return items + [kind for name, kind in _fields(annotation).items() if name == step]


def _nearest(path: Path, model: type[BaseModel]) -> str:
    annotations: list[Any] = [model]
    for step in path[:-1]:
        annotations = [inner for outer in annotations for inner in _inside(outer, step)]
    name, top = str(path[-1]), _fields(model)
    # Only even bands are written as a table that the schema holds as a list.
    known = [key for kind in annotations for key in _fields(kind)] or [*_fields(EvenBands)]
    if name in top and len(path) > 1:
        if _fields(top[name]):
            return f"It is a section of its own: [{name}]"
        return "It belongs at the top of the file, above the first section"
    for near in get_close_matches(name.lower(), known, n=1):
        return f"Did you mean {near!r}?"
    homes = [f"[{section}]" for section, kind in top.items() if name in _fields(kind)]
    elsewhere = f". It is a key of {', '.join(homes[:4])}" if homes else ""
    return f"The keys here are {', '.join(dict.fromkeys(known))}{elsewhere}"
