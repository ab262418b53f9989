"""The draft of a study file: its keys, and the comments that explain them."""

import json
import re
import textwrap
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Draft:
    """Lines of TOML. `keys` holds the keys that are not commented out, by section."""

    time_unit: str | None = None
    censored: str | None = None
    """The user's two options, for what the table does not show."""
    lines: list[str] = field(default_factory=list)
    keys: dict[str, dict[str, Any]] = field(default_factory=dict)
    guesses: list[str] = field(default_factory=list)
    """What was guessed, for the user to check."""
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

    def guess(self, key: str, value: Any, comment: str) -> None:
        """Write a key that the user must check."""
        self.warn(comment, key)
        self.set(key, value)

    def warn(self, comment: str, key: str | None = None) -> None:
        """Write something that the user must check."""
        self.guesses.append(f"{'.'.join(filter(None, [self._section, key]))}: {comment}")
        self.lines += _comment(f"Check: {comment}")

    def suggest(self, key: str, value: Any, comment: str) -> None:
        """Write a key that is commented out."""
        self.lines += [*_comment(comment), f"# {_key(key)} = {_value(value)}"]

    def comment(self, *lines: str) -> None:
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
        return f"{{ {', '.join(f'{_key(key)} = {_value(item)}' for key, item in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
