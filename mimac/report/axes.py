"""Scales, ticks and labels that all panels share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import (
    FixedLocator,
    Formatter,
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullLocator,
)

from mimac.report.chart import shortened

Scale = Literal["from_zero", "free", "around_zero", "share", "rate"]
LABEL_CHARACTERS = 34
_LOG_SPAN, _LEAST_SPAN, _NEARLY_ZERO, _NOISE = 50, 0.02, 0.25, 1e-6


class Plain(Formatter):
    """Ticks as `12,500` or `1.2M`, never with an offset or in mathtext."""

    def __init__(self, *, factor: float = 1, suffix: str = "", signed: bool = True) -> None:
        self._factor, self._suffix, self._signed = factor, suffix, signed

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        shown = np.asarray(values) * self._factor
        shown = shown if self._signed else np.abs(shown)
        largest = np.abs(shown).max(initial=0)
        size, unit = (1e6, "M") if largest >= 1e6 else (1e3, "k") if largest >= 1e5 else (1, "")
        texts = [f"{round(x / size, 10):,.8g}{unit}" if abs(x) > 1e-12 else "0" for x in shown]
        return [text.replace("-", "−", text[0] == "-") + self._suffix for text in texts]


def plain_axis(axis: Axis, label: str, *, bins: int = 5, **style: Any) -> None:
    """A linear axis of amounts."""
    axis.set_label_text(label)
    axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(Plain(**style))


def time_axis(axis: Axis, label: str) -> None:
    """An axis of ages or years, which take no thousands mark."""
    years = label == "Year"
    axis.set_label_text(label)
    axis.set_major_locator(MaxNLocator(6 if years else 7, steps=[1, 2, 5, 10], integer=years))
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))


def log_axis(axis: Axis, low: float, high: float) -> None:
    """Plain ticks on an axis that is already logarithmic."""
    if high < 12 * low:
        ticks = np.geomspace(low, high, 11)[1::4]
        axis.set_major_locator(
            FixedLocator([float(f"{tick:.{2 if high > 2 * low else 3}g}") for tick in ticks])
        )
    else:
        axis.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 3), numticks=9))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:.8f}".rstrip("0").rstrip(".")))


def value_axis(axes: Axes, label: str, scale: Scale, values: np.ndarray) -> None:
    """The vertical axis. Rates set their own limits, since a thin cell's interval is vast."""
    positive = values[np.isfinite(values) & (values > 0)]
    if scale == "rate" and len(positive) and positive.max() > _LOG_SPAN * positive.min():
        low, high = max(positive.min(), positive.max() / 1e6) / 2, positive.max() * 2
        axes.set_ylim(low, high)
        axes.set_yscale("log")
        for line in axes.lines:
            heights = np.asarray(line.get_ydata(), float)
            line.set_ydata(np.where(heights > 0, heights, np.nan))
        axes.set_ylabel(f"{label} (log scale)")
        log_axis(axes.yaxis, low, high)
        return
    percent: dict[str, Any] = {"factor": 100, "suffix": "%"} if scale == "share" else {}
    plain_axis(axes.yaxis, label, **percent)
    top = axes.get_ylim()[1]
    if scale == "around_zero":
        axes.axhline(0, color="#6b7280", linewidth=0.8, zorder=1)
        # Rounding errors are no differences.
        if np.abs(axes.get_ylim()).max() < _NOISE:
            axes.set_ylim(-1, 1)
    elif scale == "rate" and len(positive):
        axes.set_ylim(0, min(top, 1.6 * positive.max()))
    elif scale == "share":
        axes.set_ylim(0, min(max(top, 0.01), 1.01))
    elif scale == "free":
        # A figure that hardly moves should look flat.
        bottom = axes.get_ylim()[0]
        slack = max(_LEAST_SPAN * abs(top) - (top - bottom), 0) / 2
        # An axis that comes close to zero would be read as reaching it.
        bottom = min(bottom, 0) if bottom < _NEARLY_ZERO * top else bottom - slack
        axes.set_ylim(max(bottom, min(0, np.nanmin(values))), top + slack)
    else:
        axes.set_ylim(0, max(top, 1.08 * positive.max(initial=0)))


def row_axis(axes: Axes, labels: Sequence[str]) -> None:
    """Users' labels down the side, the first at the top."""
    shown = [shortened(label, LABEL_CHARACTERS) for label in labels]
    axes.set_yticks(range(len(labels)), shown, parse_math=False)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")


def row_margin(labels: Sequence[str]) -> float:
    """The inches that those labels need."""
    return 0.22 + 0.068 * min(max(map(len, labels), default=0), LABEL_CHARACTERS)
