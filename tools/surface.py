"""Everything that users' programs may rely on, one line for each."""

from __future__ import annotations

import argparse
import ast
import inspect
import sys
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import Any

import mimac
from mimac.cli.main import build_parser
from mimac.store.registry import TABLES
from mimac.study.schema import Study
from mimac.study.section import Section
from mimac.study.source import Source
from tools.study_keys import choices_in, keys_of, sections_in

INTERNAL = {"fit", "setting", "frailty", "require_converged", "roots", "moves", "draws"}
"""Members of results that serve the stages. docs/python.md lists the others."""


def surface() -> set[str]:
    """The Python API, the commands, the study keys, the flows and the tables."""
    parts = (_python(), _commands(), _keys(Study, ""), _keys(Source, "FILE."), _flows(), _tables())
    return {line for part in parts for line in part}


def _python() -> Iterator[str]:
    classes = set()
    for name in mimac.__all__:
        yield f"python mimac.{name}"
        value = getattr(mimac, name)
        for inner in value.__all__ if inspect.ismodule(value) else ():
            yield from _arguments(f"python mimac.{name}.{inner}", getattr(value, inner))
        if inspect.isfunction(value):
            yield from _arguments(f"python mimac.{name}", value)
            # What a function returns is public too, though `mimac` may not export its class.
            returned = str(value.__annotations__.get("return"))
            value = getattr(sys.modules[value.__module__], returned, None)
        if inspect.isclass(value) and _is_from_mimac(value) and value is not Study:
            classes.add(value)
    for kind in classes:
        for name in _members(kind):
            yield f"python {kind.__name__}.{name}"
            if inspect.isfunction(method := getattr(kind, name, None)):
                yield from _arguments(f"python {kind.__name__}.{name}", method)


def _is_from_mimac(kind: type) -> bool:
    return kind.__module__.startswith("mimac.")


def _members(kind: type) -> set[str]:
    """Methods, properties, fields, and the attributes that methods set."""
    names = {field.name for field in fields(kind)} if is_dataclass(kind) else set()
    for base in filter(_is_from_mimac, kind.__mro__):
        names |= set(vars(base))
        for node in ast.walk(ast.parse(inspect.getsource(base))):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                names |= {node.attr} if ast.unparse(node.value) == "self" else set()
    return {name for name in names - INTERNAL if not name.startswith("_")}


def _arguments(name: str, function: Callable[..., Any]) -> Iterator[str]:
    arguments = [
        each for each in inspect.signature(function).parameters.values() if each.name != "self"
    ]
    required = sorted(argument.name for argument in arguments if _is_required(argument))
    # One line for all, so that a newly required argument counts as a break.
    yield f"{name} needs ({', '.join(required)})"
    for place, argument in enumerate(arguments, 1):
        assert argument.kind is not argument.VAR_KEYWORD, f"write out the keywords of {name}"
        default = "" if argument.default is argument.empty else f" = {argument.default!r}"
        position = "" if argument.kind is argument.KEYWORD_ONLY else f" at {place}"
        yield f"{name} takes {argument.name}{position}{default}"


def _is_required(argument: inspect.Parameter) -> bool:
    return argument.default is argument.empty and argument.kind is not argument.VAR_POSITIONAL


def _commands() -> Iterator[str]:
    parsers = {"mimac": build_parser()}
    for action in parsers["mimac"]._actions:
        if isinstance(action, argparse._SubParsersAction):
            parsers |= {f"mimac {name}": parser for name, parser in action.choices.items()}
    for command, parser in parsers.items():
        for action in parser._actions:
            for option in action.option_strings or [action.metavar]:
                yield f"command {command} {option}"
                yield from (f"command {command} {option} {word}" for word in action.choices or ())


def _keys(section: type[Section], prefix: str) -> Iterator[str]:
    """The keys that say how to read a file are listed once, under FILE."""
    is_file = issubclass(section, Source) and prefix != "FILE."
    yield from [f"key {prefix}FILE"] if is_file else []
    for key in keys_of(section):
        if is_file and key.attribute in Source.model_fields:
            continue
        path = prefix + key.name
        yield f"key {path}"
        yield from [f"key {path} defaults to {key.default}"] if key.default else []
        yield from (f"key {path} may be {choice}" for choice in choices_in(key.type))
        if key.attribute in ("origin", "destination"):
            yield f"key {path} is {key.attribute} in Python"
        for inner_path, inner in sections_in(key.type, path):
            yield from _keys(inner, f"{inner_path}.")


def _flows() -> Iterator[str]:
    flows, prefect = import_module("flows.studies"), import_module("prefect")
    for flow in vars(flows).values():
        if isinstance(flow, prefect.Flow):
            yield from _arguments(f"flow {flow.name}", flow.fn)


def _tables() -> Iterator[str]:
    for table in TABLES.values():
        yield from (f"table {table.name}.{column.name} {column.kind}" for column in table.columns)
