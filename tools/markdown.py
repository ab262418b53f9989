"""Markdown helpers for the generated pages."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from string import Template


def fill(template: str, **parts: object) -> str:
    """A page from its template in this folder."""
    text = Path(__file__).with_name(template).read_text(encoding="utf-8")
    notice = f"<!-- Written by `make docs`. Edit tools/{template}, or the docstrings in mimac/. -->"
    return f"{notice}\n{Template(text).substitute(parts)}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table whose cells may hold line breaks and bars."""
    lines = [header, ["---"] * len(header), *rows]
    cells = ([" ".join(cell.split()).replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def anchor(heading: str) -> str:
    """The fragment by which GitHub links to a heading."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def link(heading: str) -> str:
    """A link to a heading of the same page."""
    return f"[{heading}](#{anchor(heading)})"
