"""A study file in the making: its keys, and the comments that explain them."""

from __future__ import annotations

import json
import re
import textwrap
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Answers:
    """What the user says where the table cannot."""

    time_unit: str | None = None
    censored: str | None = None


@dataclass
class Draft:
    """Lines of TOML. `keys` holds those that are in force, by section."""

    answers: Answers
    lines: list[str] = field(default_factory=list)
    keys: dict[str, dict[str, Any]] = field(default_factory=dict)
    guesses: list[str] = field(default_factory=list)
    """What the table itself could not settle."""
    questions: list[tuple[str, str]] = field(default_factory=list)
    """What cannot even be guessed, each with the option that answers it."""
    _section: str = ""

    def section(self, name: str, comment: str) -> None:
        """Begin a section."""
        self._section = name
        self.lines += ["", *_comment(comment), f"[{name}]"]

    def set(self, key: str, value: Any, comment: str = "") -> None:
        """Write a key."""
        self.keys.setdefault(self._section, {})[key] = value
        self.lines += [*_comment(comment), f"{_key(key)} = {_value(value)}"]

    def guess(self, key: str, value: Any, doubt: str) -> None:
        """Write a key that the user must check."""
        self.doubt(doubt, key)
        self.set(key, value)

    def doubt(self, doubt: str, key: str | None = None) -> None:
        """Write something that the user must check."""
        self.guesses.append(f"{'.'.join(filter(None, [self._section, key]))}: {doubt}")
        self.lines += _comment(f"Check: {doubt}")

    def offer(self, key: str, value: Any, comment: str) -> None:
        """Write a key that is switched off."""
        self.lines += [*_comment(comment), f"# {_key(key)} = {_value(value)}"]

    def note(self, *lines: str) -> None:
        """Write a comment that stands alone."""
        self.lines += ["", *(f"# {line}" for line in lines)]

    def text(self) -> str:
        """The whole file."""
        return "\n".join(self.lines).lstrip() + "\n"


def _comment(text: str) -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return [f"# {line}" for line in textwrap.wrap(printable, 96, break_on_hyphens=False)]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(key)} = {_value(of)}' for key, of in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
