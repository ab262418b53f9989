"""How the public functions take the keys of the study file as keywords."""

from __future__ import annotations

import functools
import inspect
import re
import textwrap
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from difflib import get_close_matches
from typing import Any, ParamSpec, TypeVar, get_args

from pydantic.fields import FieldInfo

from mimac.core.errors import InputError, MimacWarning
from mimac.study.histories import Histories
from mimac.study.section import Section

P = ParamSpec("P")
R = TypeVar("R")


def takes_keys(
    *sections: type[Section],
    not_keys: Collection[str] = (),
    ignored: Collection[str] = (),
    refused: Mapping[str, str] = {},
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Decorate a function whose keywords are the keys of these sections.

    The function receives None for each key that the caller left out or gave its default. So the
    section supplies the default, and knows which keys were changed.
    Callers may spell a key as the study file does, such as `to` for `destination`. Keys that the
    docstring does not describe get the section's description.

    `not_keys` are parameters that only share a key's name. `ignored` keywords are accepted and
    have no effect. `refused` has, for each key that this function cannot take, what to do instead.
    """
    fields = {name: field for kind in sections[::-1] for name, field in kind.model_fields.items()}
    # With the file among them, a study's whole `[histories]` can be passed as keywords.
    ignored = {*ignored, "file"} if Histories in sections else ignored

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        parameters = inspect.signature(function).parameters
        keys = {name: fields[name] for name in parameters if name in fields.keys() - not_keys}
        aliases = {field.alias: name for name, field in keys.items() if field.alias}
        keyword_defaults = function.__kwdefaults__ or {}
        defaults = {name: keyword_defaults[name] for name in keys if name in keyword_defaults}

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> R:
            given: dict[str, Any] = dict.fromkeys(defaults)
            for keyword, value in keywords.items():
                name = aliases.get(keyword, keyword)
                if name not in parameters:
                    if value is not None and name not in ignored:
                        _refuse(name, value, parameters, refused)
                elif given.get(name) is None:
                    given[name] = None if _is_default(value, defaults.get(name)) else value
                elif value is not None:
                    problem = f"`{name}` and `{keys[name].alias}` are the same key"
                    raise InputError(problem, mend="Give one of them", key=name)
            return function(*arguments, **given)

        if function.__doc__:  # `python -OO` removes docstrings.
            call.__doc__ = _with_keys_described(function.__doc__, keys, parameters)
        return call

    return decorate


def given_keys(arguments: Mapping[str, Any], *sections: type[Section]) -> dict[str, Any]:
    """Those of a decorated function's `locals()` that the caller gave for these sections."""
    names = {name for section in sections for name in section.model_fields}
    return {name: value for name, value in arguments.items() if name in names and value is not None}


def refuse_history_keys(keys: Iterable[str], *sections: type[Section]) -> None:
    """In a call without histories, refuse the keys that none of these sections has."""
    for name in keys:
        if not any(name in section.model_fields for section in sections):
            raise InputError("This key applies only to histories", mend="Remove it", key=name)


def warn_caller(messages: Iterable[str]) -> None:
    """Issue warnings that point to the line which called a decorated function."""
    for message in messages:
        warnings.warn(message, MimacWarning, stacklevel=4)


def _is_default(value: object, default: object) -> bool:
    return type(value) is type(default) and value == default


def _refuse(name: str, value: Any, known: Collection[str], refused: Mapping[str, str]) -> None:
    if name not in refused:
        near = get_close_matches(name.lower(), known, n=1)
        mend = f"Did you mean {near[0]!r}?" if near else f"The keys here are {', '.join(known)}"
        raise InputError(f"Unknown key {name!r}", mend=mend, key=name)
    if not isinstance(value, dict) or value:  # An empty dict asks for nothing.
        raise InputError("This function does not take this key", mend=refused[name], key=name)


def _with_keys_described(
    docstring: str, keys: Mapping[str, FieldInfo], parameters: Mapping[str, inspect.Parameter]
) -> str:
    """The keys that say how to read the histories go under Other Parameters."""
    text = inspect.cleandoc(docstring)
    headings = re.findall(r"^(\w[\w, ]*) :", text.partition("\nReturns\n")[0], re.M)
    described = ", ".join(headings).split(", ")
    main = reading = ""
    for name, field in keys.items():
        if name in described:
            continue
        if field is Histories.model_fields.get(name):
            reading += _entry(parameters[name], field)
        else:
            main += _entry(parameters[name], field)
    reading = reading and f"\nOther Parameters\n----------------\n{reading}"
    text = text.replace("\nReturns\n", f"{main}\nReturns\n")
    return text.replace("\nExamples\n", f"{reading}\nExamples\n")


def _entry(parameter: inspect.Parameter, field: FieldInfo) -> str:
    # A description shows a table in TOML, as `{ birth = "dob" }`.
    text = re.sub(r"\{ (\w+) = (\S+) \}", r'{"\1": \2}', field.description or "")
    if "Literal" not in parameter.annotation and (choices := _choices(field.annotation)):
        text += f" The choices are {', '.join(dict.fromkeys(choices))}."
    body = textwrap.indent(textwrap.fill(text, 92), "    ")
    return f"{parameter.name} : {parameter.annotation}, default {parameter.default!r}\n{body}\n"


def _choices(annotation: Any) -> list[str]:
    if isinstance(annotation, str):
        return [repr(annotation)]
    return [choice for argument in get_args(annotation) for choice in _choices(argument)]
