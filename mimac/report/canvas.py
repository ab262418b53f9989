"""Draw a chart: as one matplotlib figure, or panel by panel for the report."""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mimac.report.chart import Chart, Style, Subplot, printable, shortened
from mimac.report.palette import FAINT, GREY, INK

_TOP_MARGIN = 0.1
_STYLE: dict[Any, Any] = {
    # A label such as "$5 to $10" is text.
    "text.parse_math": False,
    "text.usetex": False,
    "text.color": INK,
    "font.size": 8.5,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.xmargin": 0.02,
    "grid.color": FAINT,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "lines.linewidth": 1.5,
    "legend.frameon": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.bbox": None,
    "svg.fonttype": "none",
    "svg.hashsalt": "mimac",
    "svg.image_inline": True,
}


# Figures that users pickled refer to this name, in this module.
class NotebookFigure(Figure):
    """A figure that a notebook shows although pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        return png(self)


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # The browser draws the text, and its fonts have the glyphs that matplotlib's lack.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def figure(chart: Chart) -> Figure:
    """All the panels, under the title and above the legend."""
    count = len(chart.panels)
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    width = max(columns * max(panel.width for panel in chart.panels), 5.5)
    across = max(1, int(width / (0.7 + 0.07 * max(map(len, chart.legend), default=0))))
    height = rows * (max(p.height + 0.12 * len(p.legend) for p in chart.panels) + 0.3) + 0.4
    height += 0.22 * (-(-len(chart.legend) // across) + len(chart.notes))
    with _styled():
        drawn = NotebookFigure(figsize=(width, height), layout="constrained")
        for number, panel in enumerate(chart.panels, start=1):
            axes = drawn.add_subplot(rows, columns, number)
            panel.draw(axes)
            axes.set_title(textwrap.fill(panel.title, 44))
            if panel.legend:
                entries = _entries(panel.legend, 20)
                axes.legend(*entries, loc="upper center", bbox_to_anchor=(0.5, -0.25), ncols=2)
        drawn.suptitle("\n".join([printable(chart.title), *chart.notes]), fontsize=10)
        if chart.legend:
            drawn.legend(*_entries(chart.legend, 60), loc="outside lower center", ncols=across)
    return drawn


def _entries(legend: dict[str, Style], max_length: int) -> tuple[list[Artist], list[str]]:
    handles: list[Artist] = [
        Patch(facecolor=style.colour) if style.filled else Line2D([], [], **style.line)
        for style in legend.values()
    ]
    return handles, [shortened(label, max_length) for label in legend]


def png(drawn: Figure) -> bytes:
    """A figure as PNG."""
    content = io.BytesIO()
    with _styled():
        drawn.savefig(content, format="png", dpi=110)
    return content.getvalue()


def svg(panel: Subplot) -> bytes:
    """One panel as SVG, without its title. Fixed margins are three times as fast as fitted ones."""
    content, width, height = io.BytesIO(), panel.width, panel.height
    inside = (width - panel.left - panel.right, height - panel.bottom - _TOP_MARGIN)
    box = (panel.left / width, panel.bottom / height, inside[0] / width, inside[1] / height)
    with _styled():
        drawn = Figure(figsize=(width, height))
        panel.draw(drawn.add_axes(box))
        drawn.savefig(content, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return content.getvalue()
