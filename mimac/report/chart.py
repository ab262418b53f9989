"""A chart before it is drawn: panels, each with a function that fills one pair of axes.

The report draws each panel on its own, so that they reflow on a phone. Python users get the same
panels side by side in one matplotlib figure.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from matplotlib.axes import Axes

# XML, and so SVG and a workbook, cannot hold these.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


class NothingToDraw(Exception):
    """The results do not hold what a chart or table would show."""


@dataclass(frozen=True)
class Style:
    """How one series looks. `dashes` are lengths of dash and of gap, in line widths."""

    colour: str
    dashes: tuple[float, ...] = ()
    filled: bool = False

    @property
    def line(self) -> dict[str, Any]:
        """As matplotlib's keywords."""
        return {"color": self.colour, "linestyle": (0, self.dashes) if self.dashes else "-"}


@dataclass(frozen=True)
class Subplot:
    """One pair of axes. Sizes are in inches, and the margins hold the ticks and axis labels."""

    title: str
    draw: Callable[[Axes], None]
    width: float = 3.6
    height: float = 2.5
    left: float = 0.78
    right: float = 0.16
    bottom: float = 0.46
    legend: dict[str, Style] = field(default_factory=dict)
    """A legend for this panel alone, where the panels do not share their series."""


@dataclass
class Chart:
    """Panels under one title and one legend."""

    title: str = ""
    caption: str = ""
    panels: list[Subplot] = field(default_factory=list)
    legend: dict[str, Style] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """Sentences on what was left out to keep the chart legible."""

    def __add__(self, other: Chart) -> Chart:
        notes = list(dict.fromkeys(self.notes + other.notes))
        legend = self.legend | other.legend
        return Chart(self.title, self.caption, self.panels + other.panels, legend, notes)

    def titled(self, title: str, caption: str) -> Chart:
        """The chart with its title and caption. Raises `NothingToDraw` if it has no panel."""
        if not self.panels:
            raise NothingToDraw("there are no values to show")
        return Chart(title, caption, self.panels, self.legend, self.notes)


def printable(text: object) -> str:
    """A label with its control characters as spaces."""
    return _UNPRINTABLE.sub(" ", str(text))


def shortened(text: object, limit: int) -> str:
    """A label cut to `limit` characters. Its end is kept, since labels often differ only there."""
    text, tail = printable(text), limit // 3
    return text if len(text) <= limit else f"{text[: limit - tail - 1]}…{text[-tail:]}"


def format_number(value: float) -> str:
    """A number to about three significant digits, with thousands separators."""
    if math.isnan(value):
        return "–"
    text = f"{value:,.0f}" if abs(value) >= 99.95 or not value else f"{value:#.3g}"
    return f"−{text[1:]}" if text[0] == "-" else text
