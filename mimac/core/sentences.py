"""Sentences that keep their figures apart, so that `[publication]` can suppress them."""

from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Count:
    """A number of real persons, or of their events."""

    value: float


@dataclass(frozen=True)
class Confidential:
    """Words that may rest on very few persons, such as the age of the last one at risk."""

    text: str


class Sentence(str):
    """Text made of words and figures. As a string it shows every figure.

    Formatting it into another string loses the marks: make it a part of another `Sentence`.
    """

    parts: tuple[str | Count | Confidential, ...]

    def __new__(cls, *parts: str | Count | Confidential) -> Self:
        sentence = super().__new__(cls, "".join(render_sentence(part, None) for part in parts))
        sentence.parts = parts
        return sentence

    def __getnewargs__(self) -> tuple[str | Count | Confidential, ...]:  # type: ignore[override]
        return self.parts


def render_sentence(part: str | Count | Confidential, min_count: int | None) -> str:
    """Plain text. With a `min_count`, smaller counts and all confidential words are withheld."""
    if isinstance(part, Sentence):
        return "".join(render_sentence(inner, min_count) for inner in part.parts)
    if isinstance(part, Confidential):
        return part.text if min_count is None else ""
    if isinstance(part, Count):
        small = min_count is not None and 0 < round(part.value) < min_count
        return f"fewer than {min_count}" if small else f"{part.value:,.0f}"
    return part
