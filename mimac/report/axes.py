"""Scales, ticks and labels that all panels share."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from mimac.report.chart import shortened
from mimac.report.palette import GREY

Scale = Literal["from_zero", "free", "around_zero", "share", "rate"]
_MAX_LABEL_LENGTH = 34
_MAX_LINEAR_RATIO, _MIN_SPAN, _NEARLY_ZERO, _ROUNDING_ERROR = 50, 0.02, 0.25, 1e-6


# Figures that users pickled refer to this name.
class Plain(ticker.Formatter):
    """Ticks as `12,500` or `1.2M`, never with an offset or in mathtext."""

    def __init__(self, *, percent: bool, signed: bool) -> None:
        self._factor, self._suffix = (100, "%") if percent else (1, "")
        self._signed = signed

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        shown = np.asarray(values) * self._factor
        shown = shown if self._signed else np.abs(shown)
        largest = np.abs(shown).max(initial=0)
        size, unit = (1e6, "M") if largest >= 1e6 else (1e3, "k") if largest >= 1e5 else (1, "")
        texts = [f"{round(x / size, 10):,.8g}{unit}" if abs(x) > 1e-12 else "0" for x in shown]
        return [text.replace("-", "−", text[0] == "-") + self._suffix for text in texts]


def plain_axis(
    axis: Axis, label: str, *, bins: int = 5, percent: bool = False, signed: bool = True
) -> None:
    """A linear axis of counts, amounts or percentages."""
    axis.set_label_text(label)
    axis.set_major_locator(ticker.MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(Plain(percent=percent, signed=signed))


def time_axis(axis: Axis, label: str) -> None:
    """An axis of ages or years, which take no thousands separator."""
    years = label == "Year"
    bins = 6 if years else 7
    axis.set_label_text(label)
    axis.set_major_locator(ticker.MaxNLocator(bins, steps=[1, 2, 5, 10], integer=years))
    axis.set_major_formatter(lambda x, _: f"{x:g}")


def log_axis(axis: Axis, low: float, high: float) -> None:
    """Plain ticks on an axis that is already logarithmic."""
    if high < 12 * low:
        ticks, digits = np.geomspace(low, high, 11)[1::4], 2 if high > 2 * low else 3
        axis.set_major_locator(ticker.FixedLocator([float(f"{tick:.{digits}g}") for tick in ticks]))
    else:
        multiples = (1,) if high > 300 * low else (1, 3)
        axis.set_major_locator(ticker.LogLocator(subs=multiples, numticks=9))
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(lambda x, _: f"{x:.8f}".rstrip("0").rstrip("."))


def value_axis(axes: Axes, label: str, scale: Scale, values: np.ndarray) -> None:
    """The vertical axis. Its limits ignore the intervals of rates, which can be very wide."""
    positive = values[np.isfinite(values) & (values > 0)]
    if scale == "rate" and len(positive) and positive.max() > _MAX_LINEAR_RATIO * positive.min():
        low, high = max(positive.min(), positive.max() / 1e6) / 2, positive.max() * 2
        axes.set_ylim(low, high)
        axes.set_yscale("log")
        for line in axes.lines:
            heights = np.asarray(line.get_ydata(), float)
            line.set_ydata(np.where(heights > 0, heights, np.nan))
        axes.set_ylabel(f"{label} (log scale)")
        log_axis(axes.yaxis, low, high)
        return
    plain_axis(axes.yaxis, label, percent=scale == "share")
    bottom, top = axes.get_ylim()
    if scale == "around_zero":
        axes.axhline(0, color=GREY, linewidth=0.8, zorder=1)
        # Do not magnify rounding errors until they look like differences.
        if np.abs(axes.get_ylim()).max() < _ROUNDING_ERROR:
            axes.set_ylim(-1, 1)
    elif scale == "rate" and len(positive):
        axes.set_ylim(0, min(top, 1.6 * positive.max()))
    elif scale == "share":
        axes.set_ylim(0, min(max(top, 0.01), 1.01))
    elif scale == "free":
        # A value that hardly changes should look flat.
        padding = max(_MIN_SPAN * abs(top) - (top - bottom), 0) / 2
        # An axis that comes close to zero would be read as reaching it.
        bottom = min(bottom, 0) if bottom < _NEARLY_ZERO * top else bottom - padding
        axes.set_ylim(max(bottom, min(0, np.nanmin(values))), top + padding)
    else:
        axes.set_ylim(0, max(top, 1.08 * positive.max(initial=0)))


def row_axis(axes: Axes, labels: Sequence[str]) -> None:
    """Labels for the rows of a bar chart, the first at the top."""
    shown = [shortened(label, _MAX_LABEL_LENGTH) for label in labels]
    axes.set_yticks(range(len(labels)), shown, parse_math=False)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")


def row_margin(labels: Sequence[str]) -> float:
    """The left margin, in inches, that these row labels need."""
    return 0.22 + 0.068 * min(max(map(len, labels), default=0), _MAX_LABEL_LENGTH)
