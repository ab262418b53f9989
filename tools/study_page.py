"""docs/study-file.md, from the schema."""

import inspect
from collections.abc import Iterator
from datetime import date
from types import NoneType
from typing import Annotated, Any, Literal, get_args, get_origin

from mimac.study.assumptions import EstimatedRates, RateTable
from mimac.study.bands import Edges
from mimac.study.estimation import Window
from mimac.study.rate_reference import RateReference
from mimac.study.schema import Study
from mimac.study.section import Labels, Section
from mimac.study.source import DatedSource, Source, TimedSource
from tools.markdown import fill, link, table
from tools.study_keys import Key, is_section, keys_of, sections_in

Headings = dict[type[Section], str]

SHARED: Headings = {
    Source: "a file",
    DatedSource: "a file with dates",
    TimedSource: "a file with times",
    RateTable: "a file of rates",
    RateReference: "rates of this run",
    EstimatedRates: "rates of this run for an event",
    Window: "a window",
}
"""Values that several sections take, which the page describes only once."""
GUIDES = {
    "histories.md": ["histories"],
    "rates.md": ["estimate", "life_table", "actuarial", "lexis"],
    "estimators.md": [
        *("kaplan_meier", "nelson_aalen", "aalen_johansen", "turnbull"),
        *("panel", "long_period", "sequences"),
    ],
    "models.md": ["models"],
    "projection-model.md": ["population", "immigration", "net_migration", "events", "scenarios"],
    "projection.md": ["projection", "indicators", "uncertainty"],
    "simulation.md": ["simulation", "alignment", "replay"],
    "clusters.md": ["cluster"],
    "report.md": ["publication"],
}
"""The page that explains each section."""
_NAMES = {bool: "true or false", int: "whole number", float: "number", str: "text", date: "date"}
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def study_page() -> str:
    """The whole page."""
    headings = dict(SHARED)
    for path, section in _walk(Study, ""):
        headings.setdefault(section, f"`[{path}]`")
    plain = [key for key in keys_of(Study) if not any(sections_in(key.type, ""))]
    top_level = {kind: key.name for key in keys_of(Study) for _, kind in sections_in(key.type, "")}
    guides = {name: f"[{page}]({page})" for page, names in GUIDES.items() for name in names}
    contents = [
        (link(headings[section]), _purpose(section).split("\n\n")[0], guides.get(name, ""))
        for section, name in top_level.items()
    ]
    parts = {section: _section(section, headings, section in top_level) for section in headings}
    return fill(
        "study-file.template.md",
        top=_keys_table(plain, headings),
        contents=table(("Section", "What it is for", "Explained in"), contents),
        sections="\n\n".join(part for section, part in parts.items() if section not in SHARED),
        forms="\n\n".join(parts[section] for section in SHARED),
    )


def _walk(section: type[Section], prefix: str) -> Iterator[tuple[str, type[Section]]]:
    for key in keys_of(section):
        for path, inner in sections_in(key.type, prefix + key.name):
            yield path, inner
            yield from _walk(inner, f"{path}.")


def _purpose(section: type[Section]) -> str:
    return inspect.getdoc(section) or ""


def _section(section: type[Section], headings: Headings, first: bool) -> str:
    """A section's heading and keys, without those that it shares with an earlier section."""
    heading, keys = headings[section], keys_of(section)
    lines = [f"{'##' if first else '###'} {heading[0].upper()}{heading[1:]}", _purpose(section)]
    earlier = list(headings)[: list(headings).index(section)]
    for other in reversed(earlier):
        if issubclass(section, other) or issubclass(other, section):
            described = {_entry(key) for key in keys_of(other)}
            if shared := [key for key in keys if _entry(key) in described]:
                names = ", ".join(f"`{key.name}`" for key in shared)
                lines.append(f"It takes {names} as in {link(headings[other])}.")
                keys = [key for key in keys if key not in shared]
    return "\n\n".join([*lines, *([_keys_table(keys, headings)] if keys else [])])


def _entry(key: Key) -> tuple[str, str | None]:
    return key.name, key.field.description


def _keys_table(keys: list[Key], headings: Headings) -> str:
    def default(key: Key) -> str:
        return "required" if key.field.is_required() else f"`{key.default}`" if key.default else ""

    rows = [
        (f"`{key.name}`", _type(key.type, headings), default(key), key.field.description or "")
        for key in keys
    ]
    return table(("Key", "Value", "Default", "Meaning"), rows)


def _type(annotation: Any, headings: Headings) -> str:
    """A type, in the words of somebody who writes TOML."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _annotated(arguments, headings)
    if is_section(annotation):
        return link(headings[annotation])
    if origin is Literal:
        *others, last = (f'`"{choice}"`' for choice in arguments)
        return f"{', '.join(others)} or {last}" if others else last
    if origin is list:
        return f"a list, each {_type(arguments[0], headings)}"
    if origin is tuple:
        return "two numbers"
    if origin is dict:
        return f"{{ name = {_type(arguments[1], headings)} }}"
    if arguments:
        return " or ".join(_type(item, headings) for item in arguments if item is not NoneType)
    return "path" if annotation is Any else _NAMES[annotation]


def _annotated(arguments: tuple[Any, ...], headings: Headings) -> str:
    for word, alias in (("edges", Edges), ("names", Labels)):
        if all(part in arguments for part in get_args(alias)):
            return word
    rules = [rule for extra in arguments[1:] for rule in getattr(extra, "metadata", [extra])]
    bounds = [
        f"{sign} {getattr(rule, name):,.10g}"
        for name, sign in _BOUNDS.items()
        for rule in rules
        if hasattr(rule, name)
    ]
    return f"{_type(arguments[0], headings)} {', '.join(bounds)}".strip()
